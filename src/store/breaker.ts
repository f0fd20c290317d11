/**
 * Whether a store is worth waiting for. It hears how every read and write ends, whichever feature made it.
 *
 * Only a caller that can do without the store asks it, which is a cache. A lock or a write waits through a blip.
 *
 * A store is down once a few requests in a row have failed. But a client that queues its commands while it reconnects
 * fails nothing for seconds. So a store also counts as silent when it has answered nothing at all for a while, which a
 * store that is only busy does not do.
 *
 * One that is always slow looks the same at first, and a cache that never waited for it would store nothing. The request
 * that follows a late answer tells the two apart: after a blip it is quick.
 */
import { lastKnownTime, monotonic, now } from "../core/clock.ts";
import { Deadlines } from "../core/deadline.ts";
import { isTransient } from "../core/faults.ts";
import { ignore } from "../core/waiting.ts";
import type { Verb } from "./adapter-error.ts";

const MAX_FAILURES = 3;
const MIN_SILENCE_MS = 800;
/** Whoever raises `requestTimeout` expects a slow store. */
const SILENCE_PER_TIMEOUT = 0.16;
/** Silence is added up tick by tick. A late tick counts for no more than this, as the process may have been stalled. */
const TICK_MS = 100;
const MAX_TICK_MS = 300;
/** How much longer than a measured request a call may take, as it can need a connection or a second request. */
const SLOW_MARGIN = 3;
/** After this many calls in a row that needed no more time, a store is no longer taken to be slow. */
const QUICK_CALLS = 100;

export class Breaker {
  readonly #usualSilence: number;
  /** The deadline of the request that is awaited keeps the process alive. */
  readonly #ticks = new Deadlines(TICK_MS, { withoutContext: true });
  #answers = 0;
  #failures = 0;
  #firstFailedAt = 0;
  #lastFailedAt = 0;
  #triedAt = 0;
  /** The silence that a slow store is allowed, or 0. */
  #slowSilence = 0;
  #quickCalls = 0;
  #isMeasuring = false;

  constructor(requestTimeout: number) {
    this.#usualSilence = Math.max(MIN_SILENCE_MS, requestTimeout * SILENCE_PER_TIMEOUT);
  }

  get isOpen(): boolean {
    return this.#failures >= MAX_FAILURES;
  }

  /**
   * Whether this caller may ask the store. While it is open, one may in each `coolDown`. So may any with `patience`,
   * until the failures have lasted that long, and anyone once they are too old to go by.
   */
  admits(coolDown: number, patience = 0): boolean {
    if (!this.isOpen) return true;
    const time = now();
    const areOld = time - this.#lastFailedAt >= (patience > 0 ? coolDown : 2 * coolDown);
    if (areOld || time - this.#firstFailedAt < patience) return true;
    if (time - this.#triedAt < coolDown) return false;
    this.#triedAt = time;
    return true;
  }

  onAnswer(): void {
    this.#answers++;
    this.#failures = 0;
  }

  /** A refusal for good may be of one key alone. And a store that turns a write down still serves its reads. */
  onFailure(error: unknown, verb: Verb): void {
    if (!isTransient(error) || (verb === "write" && !error.outcomeUnknown)) return;
    this.#lastFailedAt = now();
    if (this.#failures === 0) this.#firstFailedAt = this.#lastFailedAt;
    if (++this.#failures === MAX_FAILURES) this.#triedAt = this.#lastFailedAt;
  }

  /** Settles as `asking` does, or rejects with `giveUp(ms)` once the store has been silent for too long. */
  unlessSilent<T>(asking: Promise<T>, giveUp: (ms: number) => unknown): Promise<T> {
    if (this.#usualSilence === Infinity) return asking;
    return new Promise((resolve, reject) => {
      let answers = this.#answers;
      let silence = 0;
      const tick = (): void => {
        const limit = Math.round(Math.max(this.#usualSilence, this.#slowSilence));
        const time = now();
        const length = Math.min(Math.max(time - tickedAt, TICK_MS), MAX_TICK_MS);
        silence = this.#answers === answers ? silence + length : 0;
        answers = this.#answers;
        tickedAt = time;
        if (silence >= this.#usualSilence) this.#quickCalls = 0;
        if (silence < limit) cancel = this.#ticks.add(tick);
        else {
          const error = giveUp(limit);
          this.onFailure(error, "read");
          reject(error);
        }
      };
      let cancel = this.#ticks.add(tick);
      let tickedAt = lastKnownTime();
      const onAnswer = (result: T): void => {
        cancel();
        if (++this.#quickCalls > QUICK_CALLS) this.#slowSilence = 0;
        resolve(result);
      };
      asking.then(onAnswer, (error) => {
        cancel();
        reject(error);
      });
    });
  }

  /** Call it when an answer has come too late. It times one more request, unless it is timing another. */
  measure(send: () => Promise<unknown>): void {
    if (this.#isMeasuring) return;
    this.#isMeasuring = true;
    const sentAt = monotonic();
    const learn = (): void => {
      this.#slowSilence = Math.max(this.#slowSilence, SLOW_MARGIN * (monotonic() - sentAt));
    };
    send()
      .then(learn, ignore)
      .then(() => {
        this.#isMeasuring = false;
      });
  }
}
