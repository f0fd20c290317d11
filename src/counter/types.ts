import type { Key } from "../core/checks.ts";
import type { Duration } from "../core/duration.ts";

/**
 * What a counter passes to your `flush`: the sum of one key's adds since its last batch.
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
  /** The key that was added to, as a string. */
  readonly key: string;
  /** The amount to add in your database. It may be negative, and is never zero. */
  readonly delta: number;
  /**
   * Unique to this batch. After a failure or a crash the batch comes again, with the same id and `delta`, so record
   * the id to count it exactly once.
   */
  readonly batchId: string;
}

/**
 * What a counter reports to `onEvent`: a failure of `flush`, `afterFlush` or the store, during a timed flush,
 * `flushDue` or `flushAll`, or a failure to keep the lease on any batch.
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
  /** The kind of event. */
  type: "error";
  /** The key that was being flushed, or `undefined` if the failure came before one was picked. */
  key: string | undefined;
  /** What was thrown. */
  error: unknown;
}

/**
 * The options of `createCounter`. Leave out `flush` in a process that only adds, while another one flushes.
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
  /**
   * Saves a batch, as by adding `delta` to a column. If it throws, the batch comes again. To count exactly once,
   * record `batchId` in the same transaction and skip an id seen before. Default: none, so this counter only adds.
   */
  flush(batch: CounterBatch): unknown;
  /**
   * Called once a batch is saved and has left `pending`, as to invalidate a cache. It runs at most once: a crash can
   * skip it. Default: none.
   */
  afterFlush?(batch: CounterBatch): unknown;
  /**
   * How long adds build up before they are flushed, and how long a failed batch waits for its retry. With `Infinity`,
   * only `flush(key)` and `flushAll()` start a batch. Default: 10 s.
   */
  delay?: Duration;
  /**
   * How long a key stays blocked if the process that flushes it dies. A live process renews its lease, so this does
   * not limit `flush`. Default: 30 s.
   */
  leaseTtl?: Duration;
  /**
   * Called with a promise for each timed flush. On an edge or serverless host, pass its `waitUntil`, so that the
   * flush outlives the response. Default: none.
   */
  waitUntil?(work: Promise<unknown>): unknown;
  /**
   * Called for each failure of a timed flush, `flushDue` or `flushAll`, and for a lease that fails. Default: none, so
   * errors that no caller gets go to `console.error`.
   */
  onEvent?(event: CounterEvent): unknown;
}

/**
 * A write-behind counter with any number of keys, from `createCounter`. It holds only what is yet to be flushed: the
 * totals are in your database.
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
  /**
   * Adds `delta` to the key: an integer, which may be negative, and is 1 by default. Resolves once the store has it.
   *
   * @throws {RangeError} If `delta` is a fraction, or the sum would pass the safe integers.
   * @throws {LimitError} If too many keys are waiting to be flushed.
   * @throws {StoreError} If the store fails. With `outcomeUnknown`, adding again may count twice.
   */
  add(key: Key, delta?: number | bigint): Promise<void>;
  /**
   * Resolves to the sum that is not yet known to be saved, a batch under way included. Add it to your database's
   * figure for a live total. Rejects with `StoreError` if the store fails.
   */
  pending(key: Key): Promise<number>;
  /**
   * Flushes the key now, without waiting for `delay`. Resolves to false if it has nothing to flush, or is being
   * flushed already. Rejects if your `flush` throws or is missing, or if the store fails.
   */
  flush(key: Key): Promise<boolean>;
  /**
   * Flushes every key whose `delay` has passed, whichever process added to it, and resolves to the number of batches.
   * Call it from a cron where no process lives long enough for its timers. If a batch fails, it still tries the
   * others, and then rejects with the first error.
   */
  flushDue(): Promise<number>;
  /**
   * Flushes every key, due or not, and resolves to the number of batches. Call it before the process exits. It waits
   * for this counter's own flushes that are under way, and up to 5 s for another's that has adds behind it. If a
   * batch fails, it still tries the others, and then rejects with the first error.
   */
  flushAll(): Promise<number>;
  /**
   * Discards what is pending for the key, and resolves to false if there was nothing. A running `flush` is not
   * stopped. Rejects with `StoreError` if the store fails.
   */
  clear(key: Key): Promise<boolean>;
}
