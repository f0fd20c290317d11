import { Alarm, settles } from "../core/alarm.ts";
import { Flights } from "../core/flights.ts";

/** A free place rings one waiter, who may be gone by then. So the others look again now and then. */
const LOOK_AGAIN = 1000;

/** Keeps the number of tasks that run at once within a limit. */
export class Pool {
  readonly #limit: number;
  readonly #longestStay: number;
  /** Oldest first. */
  readonly #waiters = new Set<Alarm>();
  readonly #running = new Flights<object, unknown>(() => {
    const [next] = this.#waiters;
    if (!next) return;
    this.#waiters.delete(next);
    next.ring();
  });

  /** A task that runs for longer than `longestStay` gives up its place, so that a few that hang cannot stop the rest. */
  constructor(limit: number, longestStay: number) {
    this.#longestStay = longestStay;
    this.#limit = limit;
  }

  /** Starts `task` once there is a place for it, and resolves then. `ended` settles as the task does. */
  async start(task: () => Promise<void>): Promise<{ ended: Promise<void> }> {
    const alarm = new Alarm();
    while (this.#running.size >= this.#limit) {
      this.#waiters.add(alarm);
      await this.#running.watchDuring(alarm.wait(LOOK_AGAIN));
    }
    this.#waiters.delete(alarm);
    const ended = task();
    this.#running.start({}, () => settles(ended, this.#longestStay, () => true));
    return { ended };
  }
}
