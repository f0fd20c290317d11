import { counterOperations, counterShortCut } from "./counter.ts";
import { operationsScript } from "./operations.ts";
import { queueOperations } from "./queue.ts";
import { sequenceOperations } from "./sequence.ts";

/** The operations of counters, sequences and queues. */
export const workScripts: Record<string, string> = {
  counter: /* @__PURE__ */ operationsScript(counterOperations, counterShortCut),
  sequence: /* @__PURE__ */ operationsScript(sequenceOperations),
  queue: /* @__PURE__ */ operationsScript(queueOperations),
};
