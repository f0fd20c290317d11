/** How a caller waits for another process to change a record: it is woken by a notification, or else it polls. */
import { Alarm, type WaitOptions } from "../core/alarm.ts";
import { now } from "../core/clock.ts";

export const MIN_POLL_MS = 10;
/** A waiter that sees no progress polls about 15 times in its first 2.5 s. */
const SHARE_OF_EXPECTED_WAIT = 0.4;

/** Where requests are counted, a waiter gets one poll every 3 s beyond its first few. */
const MIN_METERED_POLL_MS = 50;
const METERED_BURST = 8;
const METERED_INTERVAL_MS = 3000;

export interface PauseOptions extends WaitOptions {
  /** Whether it can count on being rung, and so need not poll. */
  isHeard?: boolean;
  /** How many stand before it in a queue. Default: none. */
  ahead?: number;
  /** The bounds of the pause, in milliseconds. If they cross, `atLeast` holds. */
  atLeast?: number;
  atMost?: number;
}

/** One caller's pauses between its looks at a record. Ring it when the record may have changed. */
export class Watch extends Alarm {
  readonly #isMetered: boolean;
  readonly #startedAt = now();
  #polls = 0;
  #lastAhead: number | undefined;
  #movedAt = this.#startedAt;
  /** How long each one ahead has taken. */
  #pace = 0;

  constructor({ isMetered = false }: { isMetered?: boolean } = {}) {
    super();
    this.#isMetered = isMetered;
  }

  /** Waits until it is rung, or its next poll is due. */
  pause(options: PauseOptions = {}): Promise<unknown> {
    const { isHeard, ahead = 0, atLeast = 0, atMost = Infinity } = options;
    return this.wait(
      Math.max(atLeast, Math.min(isHeard ? Infinity : this.untilPoll(ahead), atMost)),
      options,
    );
  }

  /** Books a poll, after a share of how long those ahead should take at the pace last seen. */
  untilPoll(ahead: number): number {
    const since = now() - this.#movedAt;
    if (this.#lastAhead !== undefined && ahead < this.#lastAhead) {
      this.#pace = since / (this.#lastAhead - ahead);
      this.#movedAt += since;
    } else this.#pace = Math.max(this.#pace, since);
    this.#lastAhead = ahead;
    const expected = Math.max(MIN_POLL_MS, this.#pace * SHARE_OF_EXPECTED_WAIT) * (ahead + 1);
    if (!this.#isMetered) return expected;
    const untilAllowed = this.#startedAt + (++this.#polls - METERED_BURST) * METERED_INTERVAL_MS - now();
    return Math.max(MIN_METERED_POLL_MS, Math.min(expected, METERED_INTERVAL_MS), untilAllowed);
  }
}
