/**
 * All that a feature sees of its store. Each store has one session, which all its features share.
 *
 * A feature describes its record as a `Machine`, and steps it with `run`, in run.ts. Every request then goes through
 * request.ts, which has the deadline, translates the error, and tells the breaker. For a new feature, start from
 * work/operations.ts, which does most of that for you.
 */

import { Batcher, succeeded } from "../core/batcher.ts";
import { retry, type Tries } from "../core/retry.ts";
import { ignore } from "../core/waiting.ts";
import { translate } from "./adapter-error.ts";
import type { Backend, Port } from "./backend.ts";
import { Backpressure } from "./backpressure.ts";
import { Breaker } from "./breaker.ts";
import { guard } from "./guard.ts";
import { type Monitor, monitorOf } from "./monitor.ts";
import { horizonOf, newWriter, type Writer } from "./receipts.ts";
import { REQUEST_TIMEOUT_MS, Requests, unanswered } from "./request.ts";
import type { ClockBounds, Store, Traits } from "./store.ts";
import { type Swap, swapOn } from "./swap.ts";
import { Search } from "./wrapped.ts";

export class Session {
  /** For single requests, each of which is sent once. */
  readonly store: Store;
  readonly port: Port | undefined;
  readonly requests: Requests;
  readonly breaker: Breaker;
  readonly backpressure: Backpressure;
  readonly search: Search;
  /** For how many milliseconds a call tries again after transient faults: as long as one request may take. */
  readonly patience: number;
  /** See `horizonOf`. */
  readonly horizon: number;
  /** The calls of a lane go in their order, one request at a time. `run` has a lane for each key. */
  readonly lanes: Batcher = new Batcher(this);
  /** Whether the store is known to evict nothing, or has been allowed to: see durable.ts. */
  isEvictionSettled: boolean;
  #writer: Writer | undefined;

  /** Its requests are reported to `monitor`, or else to the backend's own. */
  constructor(backend: Backend, traits: Traits | undefined, port?: Port, monitor?: Monitor) {
    const { requestTimeout = REQUEST_TIMEOUT_MS } = backend;
    this.port = port;
    this.patience = requestTimeout < Infinity ? requestTimeout : REQUEST_TIMEOUT_MS;
    this.horizon = horizonOf(backend);
    this.search = new Search(traits);
    this.breaker = new Breaker(requestTimeout);
    this.backpressure = new Backpressure(this.breaker, port?.kind === "script" && !port.readsByScript);
    this.requests = new Requests(backend, this.breaker, monitor);
    this.store = {
      ...guard(backend, this.requests, this.search),
      oncelyTraits: traits,
      oncelyMonitor: monitorOf(backend),
    };
    this.isEvictionSettled = !!backend.allowEviction || (!!traits && !traits.refuseIfEvicting);
  }

  /** Those of the store, or of the one that it wraps, as far as that is known yet. */
  get traits(): Traits {
    return this.search.traits ?? {};
  }

  /** Its id is drawn at the first use, as a Worker's module scope has no random numbers. */
  get writer(): Writer {
    this.#writer ??= newWriter();
    return this.#writer;
  }

  /**
   * Reads a key and the clock, and resolves to what `parse` makes of them. Only so many reads and swaps are in flight at
   * once, and the reads of a key that wait together share a request, and the first one's `parse`.
   */
  read<T>(key: string, parse: (key: string, text: string | undefined, now: ClockBounds) => T): Promise<T> {
    // Every cache hit comes through here, and `Promise.all` would cost it more than all of this does.
    return this.backpressure.add<T>("read", key, (resolve, reject) => {
      const reading = this.store.get(key);
      let known = this.port?.kind === "script" ? this.port.clockOf(key)?.recent() : undefined;
      let hasFailed = false;
      const fail = (error: unknown): void => {
        if (!hasFailed) reject(error);
        hasFailed = true;
      };
      const clock = known ? undefined : this.store.now(key);
      clock?.then((now) => {
        known = now;
      }, fail);
      const finish = (text: string | undefined): void => {
        try {
          if (known) resolve(parse(key, text, known));
          else clock?.then(() => finish(text), ignore);
        } catch (error) {
          fail(error);
        }
      };
      reading.then(finish, fail);
    });
  }

  /** Resolves to whether the key was as expected. */
  swap(write: Swap): Promise<boolean> {
    return this.backpressure.add("write", write.key, (resolve, reject) =>
      swapOn(this.store, write).then(resolve, reject),
    );
  }

  /** For a caller that can do without the store: it rejects if the store falls silent before `asking` has settled. */
  unlessSilent<T>(verb: "read" | "write", key: string, asking: Promise<T>): Promise<T> {
    // A server in this process cannot be cut off, though it may take seconds to start.
    if (this.traits.sharesClock) return asking;
    return this.breaker.unlessSilent(asking, (ms) => translate(unanswered(ms), this.store, verb, key));
  }

  /** Calls `attempt` again after each transient fault, so that a blip costs only time. It must be safe to repeat. */
  withRetries<T>(attempt: (tries: Tries) => Promise<T>): Promise<T> {
    return retry({ faults: { timeout: this.patience } }, attempt);
  }

  /** Waits until `ready` has settled, and so has that of each earlier call in the lane. */
  inOrder(lane: string, ready: unknown): Promise<unknown> {
    return this.lanes.add(lane, ready, (readies) => Promise.allSettled(readies).then(succeeded));
  }

  /** Under load, the requests about `key` go ahead of new work until `step` has settled. */
  hurry(key: string, purpose: "keep" | "free" | "finish", step: Promise<unknown>): void {
    this.traits.hurry?.(key, purpose, step);
  }
}
