import { settles } from "./alarm.ts";
import { monotonic } from "./clock.ts";
import { Flight, PULSE_INTERVAL_MS, workCanVanish } from "./flight.ts";

/** Work that is under way, and what its starter noted about it. */
export interface UnderWay<Result, Details> {
  readonly flight: Flight<Result>;
  readonly details: Details;
}

/**
 * The work that is under way in this process, one flight for each key. A flight is forgotten before its
 * callers hear how it ended, and also if it vanishes with its request. So nothing built on this need know
 * that work can vanish.
 */
export class Flights<Key, Result, Details = void> {
  readonly #byKey = new Map<Key, UnderWay<Result, Details>>();
  readonly #onEnd: ((key: Key) => void) | undefined;
  #lookedAt = -Infinity;

  /** `onEnd` hears of each flight that has ended, in any way. It may hear of one twice. */
  constructor(onEnd?: (key: Key) => void) {
    this.#onEnd = onEnd;
  }

  get size(): number {
    return this.#byKey.size;
  }

  find(key: Key): UnderWay<Result, Details> | undefined {
    const found = this.#byKey.get(key);
    return found?.flight.hasVanished ? undefined : found;
  }

  *allDetails(): Generator<Details> {
    for (const { flight, details } of this.#byKey.values()) if (!flight.hasVanished) yield details;
  }

  /** Starts `work`, in place of any flight that the key has. That one goes on for those who joined it. */
  start<T extends Result>(key: Key, work: () => Promise<T>, details: Details): UnderWay<T, Details> {
    this.#forgetVanished();
    const ended = work().finally(() => {
      if (this.#byKey.get(key) === started) this.#byKey.delete(key);
      this.#onEnd?.(key);
    });
    const started = { flight: new Flight(ended), details };
    this.#byKey.set(key, started);
    return started;
  }

  /** Joins the key's flight, or starts `work` if there is none. */
  share(key: Key, work: () => Promise<Result>, details: Details): Promise<Result> {
    const joined = this.find(key)?.flight.join(() => this.share(key, work, details));
    return joined ?? this.start(key, work, details).flight.promise;
  }

  /**
   * Settles as `waiting` does, for a caller that depends on `onEnd`. A flight that vanishes says nothing,
   * so this looks for such flights meanwhile.
   */
  watchDuring<T>(waiting: Promise<T>): Promise<T> {
    if (!workCanVanish()) return waiting;
    const look = (): boolean => {
      this.#forgetVanished();
      return false;
    };
    look();
    return settles(waiting, PULSE_INTERVAL_MS, look).then(() => waiting);
  }

  #forgetVanished(): void {
    // Without this pause, starting many flights would cost the square of their number.
    if (!workCanVanish() || monotonic() - this.#lookedAt < PULSE_INTERVAL_MS) return;
    this.#lookedAt = monotonic();
    for (const [key, { flight }] of this.#byKey) {
      if (!flight.hasVanished) continue;
      this.#byKey.delete(key);
      this.#onEnd?.(key);
    }
  }
}
