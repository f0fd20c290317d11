/**
 * A cache's requests on their way to the store.
 *
 * Those of one tick leave together, so that an adapter can gather them. Only so many are in flight at once, as
 * a request's deadline runs while it stands behind others on a connection: 10,000 keys at once would time out
 * on a store that is merely busy, and open the breaker. Here they wait with no deadline running.
 */
import { workCanVanish } from "../support/flight.ts";

/** Enough to hide the round trips. A store that serves 200 requests a second answers them all in 5 s. */
export const MOST_IN_FLIGHT = 1000;

export interface QueuedRequest {
  /** Sends it. Whoever does so must tell the line how it ends. */
  send(): void;
  /** It will not be sent. */
  refuse(): void;
}

export class RequestLine {
  #waiting: QueuedRequest[] = [];
  /** How many at the front of `#waiting` have gone. */
  #gone = 0;
  #inFlight = 0;
  #isAdvanceDue = false;
  /** Whether the last advance left requests behind. */
  #isBackedUp = false;

  /** How many requests have yet to be sent. */
  get length(): number {
    return this.#waiting.length - this.#gone;
  }

  add(request: QueuedRequest): void {
    this.#waiting.push(request);
    this.#advanceSoon();
  }

  onAnswer(): void {
    this.#inFlight--;
    if (this.#isBackedUp) this.#advanceSoon();
  }

  /** With the store down, those in line would each wait out a second deadline, so they are refused. */
  onFailure({ isStoreDown }: { isStoreDown: boolean }): void {
    this.#inFlight--;
    if (!this.#isBackedUp) return;
    if (isStoreDown) for (const request of this.#take(this.length)) request.refuse();
    // The others in flight will tell whether it is.
    else if (this.#inFlight === 0) this.#advanceSoon();
  }

  #advanceSoon(): void {
    if (this.#isAdvanceDue) return;
    this.#isAdvanceDue = true;
    Promise.resolve().then(this.#advance);
  }

  readonly #advance = (): void => {
    this.#isAdvanceDue = false;
    const free = Math.max(0, MOST_IN_FLIGHT - this.#inFlight);
    // A request that vanishes never gives its place back, so where one can, nothing waits.
    const leaving = this.#take(this.length > free && !workCanVanish() ? free : this.length);
    this.#inFlight += leaving.length;
    for (const request of leaving) request.send();
  };

  #take(count: number): QueuedRequest[] {
    const waiting = this.#waiting;
    const from = this.#gone;
    this.#isBackedUp = count < this.length;
    this.#gone += count;
    // Shifting a long array for each request would cost the square of its length.
    if (this.#gone * 2 >= waiting.length) {
      this.#waiting = waiting.slice(this.#gone);
      this.#gone = 0;
    }
    return count === waiting.length ? waiting : waiting.slice(from, from + count);
  }
}
