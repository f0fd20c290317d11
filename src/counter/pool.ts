import { Alarm, settles } from "../core/alarm.ts";
import { Flights } from "../core/flights.ts";

/** A free slot wakes one waiter, who may be gone by then. So the others check again at this interval. */
const RECHECK_MS = 1000;

/** Keeps the number of tasks that run at once within a limit. */
export class Pool {
  readonly #limit: number;
  readonly #maxStayMs: number;
  /** Oldest first. */
  readonly #waiters = new Set<Alarm>();
  readonly #running = new Flights<object, unknown>(() => {
    const [next] = this.#waiters;
    if (!next) return;
    this.#waiters.delete(next);
    next.ring();
  });

  /** A task that runs for longer than `maxStayMs` gives up its place, so that a few that hang cannot stop the rest. */
  constructor(limit: number, maxStayMs: number) {
    this.#maxStayMs = maxStayMs;
    this.#limit = limit;
  }

  /** Starts `task` once there is a place for it, and resolves then. `ended` settles as the task does. */
  async start(task: () => Promise<void>): Promise<{ ended: Promise<void> }> {
    const alarm = new Alarm();
    while (this.#running.size >= this.#limit) {
      this.#waiters.add(alarm);
      await this.#running.watchDuring(alarm.wait(RECHECK_MS));
    }
    this.#waiters.delete(alarm);
    const ended = task();
    this.#running.start({}, () => settles(ended, this.#maxStayMs, () => true));
    return { ended };
  }
}
