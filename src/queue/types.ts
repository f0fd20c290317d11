import type { Key } from "../core/checks.ts";
import type { Duration } from "../core/duration.ts";

/**
 * The options of `createBatchQueue`.
 *
 * @example
 * ```ts
 * import { type BatchQueueOptions, createBatchQueue, memoryStore } from "oncely";
 *
 * const options: BatchQueueOptions = { batchSize: 100, maxAttempts: 5 };
 * createBatchQueue(memoryStore(), "reindex", options);
 * ```
 */
export interface BatchQueueOptions {
  /** The most items that a handler gets at once. Default: 1,000. */
  batchSize?: number;
  /** How many times a batch is tried before all its items go to the dead-letter list, `dead()`. Default: 3. */
  maxAttempts?: number;
  /** Drops all the items, dead or not, once the queue has had no write for this long. Default: they never expire. */
  ttl?: Duration;
  /**
   * How long the queue stays blocked if a handler's process dies. A live process renews its lease, so this does not
   * limit the handler. Default: 30 s.
   */
  leaseTtl?: Duration;
}

/**
 * The result of a batch queue's `run`. Its `status` is `"enqueued"` if the items were only added, because another
 * caller is handling the queue, and `"done"` if this call handled it.
 *
 * @example
 * ```ts
 * import { type BatchResult, createBatchQueue, memoryStore } from "oncely";
 *
 * const queue = createBatchQueue(memoryStore(), "reindex", { batchSize: 1 });
 * const result: BatchResult<number> = await queue.run(["a", "b"], (items) => items.length, { drain: false });
 * if (result.status === "done") console.log(...result.remaining); // b
 * ```
 */
export type BatchResult<T> =
  | { status: "enqueued" }
  | {
      status: "done";
      /** What the handler returned for the last batch, or `undefined` if the queue was empty. */
      value: T | undefined;
      /** With `drain: false`, the items that still wait. Nobody handles them until `run` is called again. */
      remaining: string[];
    };

/**
 * A queue of distinct items, which one caller at a time handles in batches, oldest first. From `createBatchQueue`.
 * Items are keys, such as ids, and come back as strings.
 *
 * @example
 * ```ts
 * import { type BatchQueue, createBatchQueue, memoryStore } from "oncely";
 *
 * const queue: BatchQueue = createBatchQueue(memoryStore(), "reindex");
 * await queue.add(["a", "b", "a"]);
 * console.log(...(await queue.peek())); // a b
 * ```
 */
export interface BatchQueue {
  /**
   * Adds the items, and passes the queue to `handle`, a batch at a time, until it is empty. Resolves to
   * `{ status: "done", value, remaining }`, or to `{ status: "enqueued" }` if another caller is handling the queue.
   * If `handle` throws, so does this, and the next call gets the same batch, so make it safe to repeat.
   *
   * @throws {LimitError} If the queue is full. `run([], handle)` still drains it.
   * @throws {LockLostError} If the lease expired, and the batch passed to another caller or to `dead()`.
   * @throws {StoreError} If the store fails.
   */
  run<T>(
    items: readonly Key[],
    handle: (
      items: string[],
      context: {
        /** Aborts if the lease on the batch is lost, as another caller may then handle it. */
        signal: AbortSignal;
      },
    ) => T | PromiseLike<T>,
    options?: {
      /** False handles one batch only, and lists the rest in `remaining`. Default: true, until the queue is empty. */
      drain?: boolean;
    },
  ): Promise<BatchResult<T>>;
  /**
   * Adds items for a later `run`. One that is waiting already is not added twice.
   *
   * @throws {LimitError} If the queue is full.
   * @throws {StoreError} If the store fails.
   */
  add(items: readonly Key[]): Promise<void>;
  /**
   * Resolves to every item that is yet to be handled, oldest first, the batch under way included. Rejects with
   * `StoreError` if the store fails.
   */
  peek(): Promise<string[]>;
  /**
   * Resolves to the dead-letter list: the items of batches that failed `maxAttempts` times. Rejects with `StoreError`
   * if the store fails.
   */
  dead(): Promise<string[]>;
  /**
   * Moves these dead items, or all, to the back of the queue, and resolves to how many. To find the item that fails a
   * batch, requeue them one at a time. Rejects with `StoreError` if the store fails.
   */
  requeue(items?: readonly Key[]): Promise<number>;
  /** Drops these dead items, or all, and resolves to how many. Rejects with `StoreError` if the store fails. */
  discard(items?: readonly Key[]): Promise<number>;
}
