/** The deadlines that fall in one millisecond share a timer, which spares a burst of requests one each. */
import { quickNow } from "./clock.ts";
import { scheduleDeadline } from "./deadline.ts";
import { workCanVanish } from "./flight.ts";
import type { Cancel } from "./timers.ts";

let latest: SharedDeadline | undefined;

export class SharedDeadline {
  readonly #ms: number;
  readonly #startedAt: number;
  readonly #members: ((() => void) | undefined)[] = [];
  readonly #cancel: Cancel;
  #waiting = 0;

  private constructor(ms: number, startedAt: number) {
    this.#ms = ms;
    this.#startedAt = startedAt;
    this.#cancel = scheduleDeadline(ms, () => this.#expire(), { keepAlive: true });
  }

  /** The deadline in `ms`, or none for `Infinity`. It keeps the process alive until all that have joined it have left. */
  static after(ms: number): SharedDeadline | undefined {
    if (ms === Infinity) return undefined;
    const time = quickNow();
    const last = latest;
    if (last && last.#ms === ms && last.#startedAt === time) return last;
    const deadline = new SharedDeadline(ms, time);
    // A timer ends with the request that set it, so there nobody may count on another's.
    latest = workCanVanish() ? undefined : deadline;
    return deadline;
  }

  /** Calls `giveUp` when the time is up. Gives the place to pass to `leave`. */
  join(giveUp: () => void): number {
    this.#waiting++;
    return this.#members.push(giveUp) - 1;
  }

  leave(place: number): void {
    this.#members[place] = undefined;
    if (--this.#waiting === 0) this.#close();
  }

  #close(): void {
    if (latest === this) latest = undefined;
    this.#cancel();
  }

  #expire(): void {
    this.#close();
    for (const giveUp of this.#members) giveUp?.();
  }
}
