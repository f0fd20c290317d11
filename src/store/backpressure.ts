/**
 * Keeps a flood of requests from timing itself out.
 *
 * A request's deadline runs while it stands behind others on a connection. So 10,000 at once would time out on a store
 * that is merely busy, open the breaker, and hold up every lock's renewal. Here they wait with no deadline running.
 */
import { show } from "../core/checks.ts";
import { StoreError } from "../core/errors.ts";
import { workCanVanish } from "../core/flight.ts";
import type { Breaker } from "./breaker.ts";

/** Enough to hide the round trips. A store that serves 200 requests a second answers them all in 5 s. */
export const MAX_IN_FLIGHT = 1000;

export function notAsked(verb: "read" | "write", key: string): StoreError {
  return new StoreError(`Cannot ${verb} ${show(key)}: the store has been failing, and was not asked`);
}

export class Backpressure {
  readonly #breaker: Breaker;
  /** Oldest first. Each is told whether it may be sent. */
  #queue: ((isAdmitted: boolean) => void)[] = [];
  /** How many at its front have gone. */
  #gone = 0;
  /** The reads among them, by key. Later reads share one, as it has not left. */
  readonly #reads = new Map<string, Promise<unknown>>();
  #inFlight = 0;

  constructor(breaker: Breaker) {
    this.#breaker = breaker;
  }

  /** How many requests have yet to be sent. */
  get waiting(): number {
    return this.#queue.length - this.#gone;
  }

  /** Calls `send`, which must not throw, now or when there is room. */
  run<T>(verb: "read" | "write", key: string, send: () => Promise<T>): Promise<T> {
    const hasRoom = this.#inFlight < MAX_IN_FLIGHT && this.waiting === 0;
    // A request that vanishes never gives its place back, so where one can, nothing waits.
    if (hasRoom || workCanVanish()) return this.#send(send);
    const shared = verb === "read" && this.#reads.get(key);
    if (shared) return shared as Promise<T>;
    const waiting = new Promise<T>((resolve, reject) => {
      this.#queue.push((isAdmitted) => {
        if (verb === "read") this.#reads.delete(key);
        if (isAdmitted) resolve(this.#send(send));
        else reject(notAsked(verb, key));
      });
    });
    if (verb === "read") this.#reads.set(key, waiting);
    return waiting;
  }

  #send<T>(send: () => Promise<T>): Promise<T> {
    this.#inFlight++;
    const sending = send();
    sending.then(this.#onAnswer, this.#onFailure);
    return sending;
  }

  readonly #onAnswer = (): void => {
    this.#inFlight--;
    this.#advance();
  };

  /** With the store down, those that wait would each wait out a second deadline. The others in flight will tell. */
  readonly #onFailure = (): void => {
    if (--this.#inFlight === 0 || this.#breaker.isOpen) this.#advance(!this.#breaker.isOpen);
  };

  #advance(areAdmitted = true): void {
    while (this.waiting > 0 && (!areAdmitted || this.#inFlight < MAX_IN_FLIGHT)) {
      this.#queue[this.#gone++]?.(areAdmitted);
    }
    // Shifting a long array for each request would cost the square of its length.
    if (this.#gone <= this.waiting) return;
    this.#queue = this.#queue.slice(this.#gone);
    this.#gone = 0;
  }
}
