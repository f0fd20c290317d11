/** Last work for a process that has run out of things to do. One listener serves all, and only while any is due. */
import { LimitError } from "../core/errors.ts";
import { workCanVanish } from "../core/flight.ts";
import { logError } from "../core/log.ts";

/** It must not reject. */
type LastWork = () => Promise<unknown>;

interface Host {
  process?: Partial<Record<"on" | "off", (event: "beforeExit", listener: () => void) => unknown>>;
}

/** One counter's `flush` may add to another, which takes a further round. Those that add in a circle have to stop. */
const MAX_ROUNDS = 10;

const due = /* @__PURE__ */ new Set<LastWork>();
let rounds = 0;

async function runAll(): Promise<void> {
  if (due.size === 0) return;
  const round = [...due];
  for (const work of round) cancelBeforeExit(work);
  if (++rounds > MAX_ROUNDS) {
    const error = new LimitError(`Cannot flush at exit: new adds still came after ${MAX_ROUNDS} rounds`);
    return logError(due, "A counter's last adds are lost", error);
  }
  await Promise.all(round.map((work) => work()));
  // The event comes again only after work that needed the event loop.
  await runAll();
}

/** Calls `work` once if the process is about to end by itself. On a runtime that does not tell, it does nothing. */
export function runBeforeExit(work: LastWork): void {
  const { process } = globalThis as Host;
  if (due.has(work) || workCanVanish() || !process?.on) return;
  if (due.size === 0) process.on("beforeExit", runAll);
  due.add(work);
}

export function cancelBeforeExit(work: LastWork): void {
  if (due.delete(work) && due.size === 0) (globalThis as Host).process?.off?.("beforeExit", runAll);
}
