import { Alarm } from "./alarm.ts";
import { Flights } from "./flights.ts";

/** A free place rings one waiter, who may be gone by then. So the others look again now and then. */
const LOOK_AGAIN = 1000;

/** Keeps the number of tasks that run at once within a limit. A task that hangs takes up one place and no more. */
export class Pool {
  readonly #limit: number;
  /** Oldest first. */
  readonly #waiters = new Set<Alarm>();
  readonly #running = new Flights<object, void>(() => {
    const [next] = this.#waiters;
    if (!next) return;
    this.#waiters.delete(next);
    next.ring();
  });

  constructor(limit: number) {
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
    return { ended: this.#running.start({}, task).flight.promise };
  }
}
