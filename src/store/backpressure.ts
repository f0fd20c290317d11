/**
 * Keeps a flood of requests from timing itself out.
 *
 * A request's deadline runs while it stands behind others on a connection. So 10,000 at once would time out on a store
 * that is merely busy, open the breaker, and hold up every lock's renewal. Here they wait with no deadline running.
 * Those of one tick leave together, so that an adapter can gather them.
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

interface Waiting<T = unknown> {
  verb: "read" | "write";
  key: string;
  /** Reads of one name share a request. */
  name: string;
  /** It calls one of its two arguments, once, and never throws. */
  send(resolve: (result: T) => void, reject: (error: unknown) => void): void;
  resolve(result: T): void;
  reject(error: unknown): void;
}

export class Backpressure {
  readonly #breaker: Breaker;
  readonly #sendsFirstAtOnce: boolean;
  /** Oldest first. */
  #queue: Waiting[] = [];
  /** How many at its front have gone. */
  #gone = 0;
  /** The reads among them. Nobody joins one that has left: it could miss a write that has since resolved. */
  #reads = new Map<string, Promise<unknown>>();
  #inFlight = 0;
  #isAdvanceDue = false;
  /** Whether some had to stay behind when requests last left. */
  #isBackedUp = false;

  /** `sendsFirstAtOnce` is for an adapter that would send a request alone anyway, if it finds no other under way. */
  constructor(breaker: Breaker, sendsFirstAtOnce = false) {
    this.#sendsFirstAtOnce = sendsFirstAtOnce;
    this.#breaker = breaker;
  }

  /** How many requests have yet to be sent. */
  get waiting(): number {
    return this.#queue.length - this.#gone;
  }

  /** Calls `send` once there is room. A read shares an earlier one of its name that is still waiting. */
  add<T>(verb: Waiting["verb"], key: string, send: Waiting<T>["send"], name: string = key): Promise<T> {
    if (this.#sendsFirstAtOnce && this.#inFlight === 0 && this.waiting === 0)
      return new Promise<T>((resolve, reject) => this.#send(send, resolve, reject));
    const shared = verb === "read" && this.#reads.get(name);
    if (shared) return shared as Promise<T>;
    const request = new Promise<T>((resolve, reject) => {
      this.#queue.push({ verb, key, name, send, resolve, reject });
    });
    if (verb === "read") this.#reads.set(name, request);
    this.#advanceSoon();
    return request;
  }

  #advanceSoon(): void {
    if (this.#isAdvanceDue || this.waiting === 0) return;
    this.#isAdvanceDue = true;
    Promise.resolve().then(() => {
      this.#isAdvanceDue = false;
      // A request that vanishes never gives its place back, so where one can, nothing waits.
      const room = workCanVanish() ? Infinity : MAX_IN_FLIGHT - this.#inFlight;
      for (const { send, resolve, reject } of this.#take(room)) this.#send(send, resolve, reject);
    });
  }

  #send<T>(send: Waiting<T>["send"], resolve: (result: T) => void, reject: (error: unknown) => void): void {
    this.#inFlight++;
    const onAnswer = (result: T): void => {
      resolve(result);
      this.#inFlight--;
      this.#advanceSoon();
    };
    send(onAnswer, (error) => {
      reject(error);
      this.#inFlight--;
      // With the store down, those that wait would each wait out a second deadline. The others in flight will tell.
      if (this.#breaker.isOpen && this.#isBackedUp) this.#refuseAll();
      else if (this.#inFlight === 0) this.#advanceSoon();
    });
  }

  #refuseAll(): void {
    for (const { verb, key, reject } of this.#take(Infinity)) reject(notAsked(verb, key));
  }

  #take(most: number): Waiting[] {
    const taken = this.#queue.slice(this.#gone, this.#gone + Math.max(0, most));
    this.#gone += taken.length;
    this.#isBackedUp = this.waiting > 0;
    // When all are leaving, a new Map costs less than deleting from this one.
    if (this.waiting === 0) this.#reads = new Map();
    else for (const { verb, name } of taken) if (verb === "read") this.#reads.delete(name);
    // Shifting a long array for each request would cost the square of its length.
    if (this.#gone >= this.waiting) {
      this.#queue = this.#queue.slice(this.#gone);
      this.#gone = 0;
    }
    return taken;
  }
}
