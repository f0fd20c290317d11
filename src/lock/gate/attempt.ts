/** One token's requests to a gate, from its first request until it is granted or withdrawn. */

import { abortable } from "../../core/abort.ts";
import { type Stopwatch, stopwatch } from "../../core/clock.ts";
import { hasUnknownOutcome, isTransient } from "../../core/faults.ts";
import { retryInBackground } from "../../core/resend.ts";
import { retryAfter } from "../../core/retry.ts";
import { waitBriefly } from "../../core/undo.ts";
import type { AcquireRequest, GateAnswer, Queueing, Waiting } from "./requests.ts";
import { forUpTo, type Route } from "./route.ts";
import { Waiter } from "./waiter.ts";

export interface AttemptTerms extends Pick<AcquireRequest, "id" | "weight" | "limit" | "ttl" | "maxHold"> {
  key: string;
  /** With 0, it does not join the queue. */
  timeout: number;
  /** Default: as suits the route. */
  heartbeat: number | undefined;
  /** See `LockSettings`. */
  outlastsBlips: boolean | undefined;
  /** Whether its lease may begin on a short term. It has to be one that is renewed for as long as it is held. */
  mayBeginShort: boolean;
  signal: AbortSignal | undefined;
}

const HEARTBEAT_MS = 3000;
const METERED_HEARTBEAT_MS = 15_000;

/** Where requests are counted, heartbeats are few, and the polls between them write nothing. */
function queueingOn(route: Route, given: number | undefined): Queueing {
  const { maxWaiters, isMetered, hasHostWaits } = route;
  const heartbeat = Math.ceil(given ?? (isMetered ? METERED_HEARTBEAT_MS : HEARTBEAT_MS));
  return isMetered
    ? { heartbeat, maxWaiters, slack: heartbeat / 4 }
    : { heartbeat, maxWaiters, canBeWatched: hasHostWaits };
}

/** A direct grant knows nothing of a lease's own terms, so it suits only a lease that one renewal puts right. */
function suitsDirectGrant(
  { mayBeginShort, timeout, ttl, maxHold }: AttemptTerms,
  heartbeat: number,
): boolean {
  return mayBeginShort && timeout > 0 && ttl >= heartbeat && maxHold === Infinity;
}

export class Attempt {
  readonly token: string;
  readonly id: string | undefined;
  /** Started before its latest request. */
  age: Stopwatch;
  readonly #route: Route;
  readonly #terms: AttemptTerms;
  readonly #heartbeat: number;
  readonly #request: AcquireRequest;
  readonly #sinceStart = stopwatch();
  readonly #gapsAtStart: number;
  /** Present once it has had a place in the queue. */
  #waiter: Waiter | undefined;
  #asking: Promise<unknown> | undefined;

  constructor(route: Route, terms: AttemptTerms) {
    const { timeout, weight, limit } = terms;
    const queue = queueingOn(route, terms.heartbeat);
    const token = route.inbox.newToken({
      isDirect: route.whenSent && suitsDirectGrant(terms, queue.heartbeat),
    });
    const ttl = Math.ceil(terms.ttl);
    const maxHold = Math.ceil(terms.maxHold);
    const id = terms.id ?? route.inbox.defaultIdOf(token);
    this.token = token;
    this.id = id;
    this.age = this.#sinceStart;
    this.#route = route;
    this.#terms = terms;
    this.#heartbeat = queue.heartbeat;
    this.#request = {
      op: "acquire",
      token,
      id,
      weight,
      limit,
      ttl,
      maxHold,
      queue: timeout > 0 ? queue : undefined,
    };
    this.#gapsAtStart = route.inbox.gaps;
  }

  get timeLeft(): number {
    // A timer can fire a fraction of a millisecond early, which must not cost another request.
    return this.#terms.timeout - Math.ceil(this.#sinceStart());
  }

  /** Sends its request once. The same request joins the queue, keeps the place, and claims the turn. */
  ask(): GateAnswer | Promise<GateAnswer> {
    if (this.#waiter?.grant) return this.#waiter.grant;
    if (this.#asking) this.age = stopwatch();
    const asking = this.#route.ask(this.#terms.key, this.#request);
    this.#asking = asking;
    return abortable(asking, this.#terms.signal);
  }

  /** After `ask` has failed, sends the request again while the fault is transient and there is time left. */
  askAgain(error: unknown): Promise<GateAnswer> {
    const elapsed = this.age;
    const policy = forUpTo(this.#patience(elapsed()), this.#terms.signal);
    return retryAfter({ error, elapsed }, policy, () => this.ask());
  }

  /** Waits in the queue until there is a reason to ask again. False if its time is up. */
  pause(answer: Waiting): Promise<boolean> {
    const { key, signal } = this.#terms;
    if (!this.#waiter) {
      const terms = {
        key,
        request: this.#request,
        heartbeat: this.#heartbeat,
        timeLeft: () => this.timeLeft,
      };
      this.#waiter = new Waiter(this.#route, terms, this.age());
      if (this.#route.inbox.gaps !== this.#gapsAtStart) this.#waiter.onGap();
    }
    return this.#waiter.pause(answer, this.age, signal);
  }

  stopWaiting(): void {
    this.#waiter?.stopListening();
  }

  /** After this error from the store, whether the token may have a place, a reservation or a grant there. */
  mayHoldAnything(error: unknown): boolean {
    return !!this.#waiter || hasUnknownOutcome(error) || this.#route.stores.length > 1;
  }

  /**
   * Frees whatever the token has, once its latest request has been answered, and waits a moment for that. It never
   * rejects: `onError` hears if the first try fails.
   */
  withdraw(onError: (error: unknown) => void): Promise<unknown> {
    const { key, ttl } = this.#terms;
    let isFreed = false;
    const send = async (): Promise<void> => {
      if (!isFreed) await this.#route.ask(key, { op: "release", holder: { token: this.token } });
      isFreed = true;
    };
    const release = (): Promise<unknown> =>
      send().catch((error) => {
        onError(error);
        // The token may hold a queue place or a lease. Retry for each one's lifetime.
        if (isTransient(error))
          for (const lifetime of [this.#heartbeat, ttl]) retryInBackground(lifetime, send);
      });
    return waitBriefly(Promise.resolve(this.#asking).then(release, release));
  }

  /** For how long to put up with faults, counted from a request that was sent `age` ago. */
  #patience(age: number): number {
    const { timeout, outlastsBlips } = this.#terms;
    const { patience } = this.#route;
    if (timeout === 0) return patience;
    const timeLeft = Math.max(this.timeLeft + age, outlastsBlips ? patience : 0);
    return this.#waiter ? timeLeft : Math.min(timeLeft, patience);
  }
}
