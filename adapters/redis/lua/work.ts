import { counterOperations, counterShortCut } from "./counter.ts";
import { onceOperations } from "./once.ts";
import { operationsScript } from "./operations.ts";
import { queueOperations } from "./queue.ts";
import { sequenceOperations } from "./sequence.ts";

/** The operations of counters, sequences, queues and onces. */
export const workScripts: Record<string, string> = {
  counter: /* @__PURE__ */ operationsScript(counterOperations, counterShortCut),
  sequence: /* @__PURE__ */ operationsScript(sequenceOperations),
  once: /* @__PURE__ */ operationsScript(onceOperations),
  queue: /* @__PURE__ */ operationsScript(queueOperations),
};
