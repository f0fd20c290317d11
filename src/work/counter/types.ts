import type { Key } from "../../support/checks.ts";
import type { Duration } from "../../support/duration.ts";

/**
 * One key's sum, on its way to the database.
 *
 * @example
 * ```ts
 * import { type CounterBatch, createCounter, memoryStore } from "oncely";
 *
 * const flush = ({ key, delta, batchId }: CounterBatch) => console.log(key, delta, batchId);
 * createCounter(memoryStore(), "views", { flush });
 * ```
 */
export interface CounterBatch {
  readonly key: string;
  /** Never zero. */
  readonly delta: number;
  /** Unique to this batch. If the batch comes again, so does this id, with the same delta. */
  readonly batchId: string;
}

/**
 * A failure of `flush`, of `afterFlush` or of the store, met by the timer, by `flushDue` or by `flushAll`.
 *
 * @example
 * ```ts
 * import { type CounterEvent, createCounter, memoryStore } from "oncely";
 *
 * const onEvent = (event: CounterEvent) => event.type === "error" && console.error(event.key, event.error);
 * createCounter(memoryStore(), "views", { flush: console.log, onEvent });
 * ```
 */
export interface CounterEvent {
  type: "error";
  /** The key that was being flushed, if it got that far. */
  key: string | undefined;
  error: unknown;
}

/**
 * The options of a counter that flushes. `createCounter` also takes them without `flush`, for a handle that only adds.
 *
 * @example
 * ```ts
 * import { type CounterOptions, createCounter, memoryStore } from "oncely";
 *
 * const options: CounterOptions = { flush: console.log, delay: "1m" };
 * createCounter(memoryStore(), "views", options);
 * ```
 */
export interface CounterOptions {
  /** Saves a batch. To count exactly once, record `batchId` in the same transaction and skip an id seen before. */
  flush(batch: CounterBatch): unknown;
  /** Called at most once per batch, when it has been saved and `pending` no longer includes it. */
  afterFlush?(batch: CounterBatch): unknown;
  /** How long a sum builds up, and how long a failed batch waits. `Infinity`: until `flush` or `flushAll`. Default: 10 s. */
  delay?: Duration;
  /** How long a flusher that died holds up its key. A live one renews. Default: 30 s. */
  leaseTtl?: Duration;
  /** Is handed the wait for each timed flush, on a platform that would otherwise end it with the request. */
  waitUntil?(work: Promise<unknown>): unknown;
  /** Hears of failures in the background. */
  onEvent?(event: CounterEvent): unknown;
}

/**
 * A buffered counter with any number of keys.
 *
 * @example
 * ```ts
 * import { type Counter, createCounter, memoryStore } from "oncely";
 *
 * const views: Counter = createCounter(memoryStore(), "views", { flush: console.log });
 * await views.add("post:1", 5);
 * console.log(await views.pending("post:1")); // 5
 * ```
 */
export interface Counter {
  /** Adds an integer, by default 1, and resolves once the store has it. */
  add(key: Key, delta?: number | bigint): Promise<void>;
  /** What has been added and is not yet known to be saved, a batch in flight included. */
  pending(key: Key): Promise<number>;
  /** Flushes the key now, due or not. False if it has nothing to flush, or is being flushed already. */
  flush(key: Key): Promise<boolean>;
  /**
   * Flushes every key that is due, whichever process added to it, and resolves to the number of batches.
   * If any fails, it still tries the others, then rejects with the first error.
   */
  flushDue(): Promise<number>;
  /**
   * As `flushDue`, for every key, due or not: call it before the process exits. It waits for this handle's
   * own flushes that are under way, and up to 5 s for another's that has adds behind it.
   */
  flushAll(): Promise<number>;
  /** Drops all that is pending for the key. False if there was nothing. A running `flush` is not stopped. */
  clear(key: Key): Promise<boolean>;
}
