/**
 * The one way from a feature to its store. Each store has one session, which all its features share.
 *
 * A feature describes its record as a `Machine`, and calls `run`. The session batches the calls on a key, and gives each
 * batch an id. step.ts picks the store's quickest way to step it, and retries through a blip. Every request then goes
 * through request.ts, which has the deadline, translates the error, and tells the breaker.
 */
import { abortable } from "../core/abort.ts";
import { Batcher, type Outcome, type Send, succeeded } from "../core/batcher.ts";
import { retry, type Tries } from "../core/retry.ts";
import { translate } from "./adapter-error.ts";
import type { Backend, Port } from "./backend.ts";
import { Backpressure } from "./backpressure.ts";
import type { StoreAccess } from "./batch.ts";
import { Breaker } from "./breaker.ts";
import { Durability } from "./durable.ts";
import { guard } from "./guard.ts";
import { Guesses } from "./guesses.ts";
import { effectOf, type Machine } from "./machine.ts";
import { horizonOf, newWriter, type Writer, withWriter } from "./receipts.ts";
import { REQUEST_TIMEOUT, Requests, unanswered } from "./request.ts";
import { resultOfOnly, runScript, stepBatch } from "./step.ts";
import type { ClockBounds, Store, Traits } from "./store.ts";
import { type Swap, swapOn } from "./swap.ts";
import { Search } from "./wrapped.ts";

/** A key's text, and the store's time when it was read. */
export interface Reading {
  text: string | undefined;
  now: ClockBounds;
}

export class Session implements StoreAccess {
  readonly store: Store;
  readonly port: Port | undefined;
  readonly requests: Requests;
  readonly breaker: Breaker;
  readonly backpressure: Backpressure;
  readonly durability: Durability;
  readonly search: Search;
  readonly guesses: Guesses = new Guesses();
  readonly patience: number;
  readonly horizon: number;
  readonly #inTurns: Batcher = new Batcher(this);
  readonly #byTick = new Batcher();
  #writer: Writer | undefined;

  constructor(backend: Backend, traits: Traits | undefined, port?: Port) {
    const { requestTimeout = REQUEST_TIMEOUT } = backend;
    this.port = port;
    this.patience = requestTimeout < Infinity ? requestTimeout : REQUEST_TIMEOUT;
    this.horizon = horizonOf(backend);
    this.search = new Search(traits);
    this.breaker = new Breaker(requestTimeout);
    this.backpressure = new Backpressure(this.breaker);
    this.requests = new Requests(backend, this.breaker);
    this.store = { ...guard(backend, this.requests, this.search), oncelyTraits: traits };
    this.durability = new Durability(this.store, this.search);
  }

  /** Those of the store, or of the one that it wraps, as far as that is known yet. */
  get traits(): Traits {
    return this.search.traits ?? {};
  }

  /** Steps the machine at `key` exactly once, or rejects with a `StoreError` that says whether it may have. */
  run<State, Input, Result>(
    machine: Machine<State, Input, Result>,
    key: string,
    input: Input,
  ): Promise<Result> {
    const { port } = this;
    if (port?.kind === "in place") return new Promise((resolve) => resolve(port.step(machine, key, input)));
    const lua = this.store.native && machine.lua;
    if (lua?.goesAlone)
      return runScript(this, lua, { machine, key, inputs: [input], writer: this.#ownWriter() }, resultOfOnly);
    const send = (inputs: Input[]): Promise<Outcome<Result>[]> =>
      // A record has a receipt for each writer. One can serve every key, if each key has one request at a time.
      lua && this.#inTurns.takesTurns
        ? stepBatch(this, { machine, key, inputs, writer: this.#ownWriter() })
        : withWriter((writer) => stepBatch(this, { machine, key, inputs, writer }));
    const stepping = this.#inTurns.add(key, input, send, { failsFast: machine.failsFast?.(input) });
    const effect = effectOf(machine, input);
    if (effect !== "grow") this.hurry(key, effect, stepping);
    return stepping;
  }

  /** Reads a key and the clock. The reads of one tick leave together, and those of one key share a request. */
  read(key: string): Promise<Reading> {
    return this.#byTick.add("", key, this.#sendReads, { weight: 0 }) as Promise<unknown> as Promise<Reading>;
  }

  /** Resolves to whether the key was as expected. As with `read`, only so many are in flight at once. */
  swap(write: Swap): Promise<boolean> {
    return this.backpressure.run("write", write.key, () => swapOn(this.store, write));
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

  /** Batches a feature's own calls as `run` does: those of a lane go in their order, one request at a time. */
  batch<Input, Result>(lane: string, input: Input, send: Send<Input, Result>): Promise<Result> {
    return this.#inTurns.add(lane, input, send);
  }

  /** Shares one run of `work` among the calls that wait in a lane together. */
  share<Result>(lane: string, work: () => Promise<Result>): Promise<Result> {
    return this.#inTurns.share(lane, work);
  }

  /** Waits until `ready` has settled, and so has that of each earlier call in the lane. */
  inOrder(lane: string, ready: unknown): Promise<unknown> {
    return this.batch(lane, ready, (readies) => Promise.allSettled(readies).then(succeeded));
  }

  /**
   * For a call of a durable feature that is about to take a lock, which any store would grant. It rejects if the store
   * evicts, and gives nothing once that is known not to be so.
   */
  checkDurable(key: string, signal?: AbortSignal): Promise<unknown> | undefined {
    if (this.durability.isSettled) return undefined;
    return abortable(
      this.withRetries(() => this.durability.check("read", key, this.store.now(key))),
      signal,
    );
  }

  /** Under load, the requests about `key` go ahead of new work until `step` has settled. */
  hurry(key: string, purpose: "keep" | "free" | "finish", step: Promise<unknown>): void {
    this.search.traits?.hurry?.(key, purpose, step);
  }

  /** Each call gets the promise of its own key, and so does not wait for a slower one. */
  readonly #sendReads: Send<string, Promise<Reading>> = async (keys) => {
    const byKey = new Map<string, Promise<Reading>>();
    return keys.map((key) => {
      const result = byKey.get(key) ?? this.backpressure.run("read", key, () => this.#readNow(key));
      byKey.set(key, result);
      return { result };
    });
  };

  /** Every cache hit comes through here, and `Promise.all` would cost it more than all of this does. */
  #readNow(key: string): Promise<Reading> {
    return new Promise((resolve, reject) => {
      const reading = this.store.get(key);
      reading.catch(reject);
      this.store.now(key).then((now) => reading.then((text) => resolve({ text, now }), reject), reject);
    });
  }

  /** Drawn at the first use, as a Worker's module scope has no random numbers. */
  #ownWriter(): Writer {
    this.#writer ??= newWriter();
    return this.#writer;
  }
}
