/**
 * Whether a store is worth waiting for. It hears how every read and write ends, whichever feature made it.
 *
 * Only a caller that can do without the store asks it, which is a cache. A lock or a write waits through a blip.
 *
 * A store is down once a few requests in a row have failed. But a client that queues its commands while it reconnects
 * fails nothing for seconds. So a store also counts as silent when it has answered nothing at all for a while, which a
 * store that is only busy does not do. The while is counted in ticks of a timer, so a stall of this process is one.
 */
import { now } from "../core/clock.ts";
import { Deadlines } from "../core/deadline.ts";
import { StoreError } from "../core/errors.ts";
import type { Verb } from "./adapter-error.ts";

const MAX_FAILURES = 3;
const TICK_MS = 100;
const MIN_SILENCE_MS = 800;
/** Whoever raises `requestTimeout` expects a slow store. */
const SILENCE_PER_TIMEOUT = 0.16;

export class Breaker {
  readonly #silence: number;
  readonly #ticks = new Deadlines(TICK_MS);
  #answers = 0;
  #failures = 0;
  #firstFailedAt = 0;
  #triedAt = 0;
  /** The longest silence in each of the last two calls that were answered, one after the other. */
  #lastSilences = [0, 0];

  constructor(requestTimeout: number) {
    this.#silence = Math.max(MIN_SILENCE_MS, requestTimeout * SILENCE_PER_TIMEOUT);
  }

  get isOpen(): boolean {
    return this.#failures >= MAX_FAILURES;
  }

  /**
   * Whether this caller may ask the store. While it is open, one may in each `coolDown`. So may any with `patience`,
   * until the failures have lasted that long.
   */
  admits(coolDown: number, patience = 0): boolean {
    if (!this.isOpen) return true;
    const time = now();
    if (time - this.#firstFailedAt < patience) return true;
    if (time - this.#triedAt < coolDown) return false;
    this.#triedAt = time;
    return true;
  }

  onAnswer(): void {
    this.#answers++;
    this.#failures = 0;
  }

  /** A store that turns a write down, being full or read-only, still serves its reads. */
  onFailure(error: unknown, verb: Verb): void {
    if (!(error instanceof StoreError)) return;
    if (verb === "write" && (error.isPermanent || !error.outcomeUnknown)) return;
    if (this.#failures === 0) this.#firstFailedAt = now();
    if (++this.#failures === MAX_FAILURES) this.#triedAt = now();
  }

  /** Settles as `asking` does, or rejects with `giveUp(ms)` once the store has been silent for too long. */
  unlessSilent<T>(asking: Promise<T>, giveUp: (ms: number) => unknown): Promise<T> {
    if (this.#silence === Infinity) return asking;
    return new Promise((resolve, reject) => {
      const before = this.#lastSilences;
      // A store that is slow each time is not silent, and a cache that never waited for it would store nothing.
      const limit = Math.max(this.#silence, 2 * Math.min(...before));
      let answers = this.#answers;
      let [silence, longest] = [0, 0];
      const tick = (): void => {
        silence = this.#answers === answers ? silence + TICK_MS : 0;
        answers = this.#answers;
        if (silence >= limit && longest < limit) {
          const error = giveUp(silence);
          this.onFailure(error, "read");
          reject(error);
        }
        longest = Math.max(longest, silence);
        cancel = this.#ticks.add(tick);
      };
      let cancel = this.#ticks.add(tick);
      asking.then(
        (result) => {
          cancel();
          if (this.#lastSilences === before) this.#lastSilences = [before[1] ?? 0, longest];
          resolve(result);
        },
        (error) => {
          cancel();
          reject(error);
        },
      );
    });
  }
}
