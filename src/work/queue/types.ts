import type { Key } from "../../support/checks.ts";
import type { Duration } from "../../support/duration.ts";

/**
 * The options of `createBatchQueue`.
 *
 * @example
 * ```ts
 * import { type BatchQueueOptions, createBatchQueue, memoryStore } from "oncely";
 *
 * const options: BatchQueueOptions = { batchSize: 100, maxAttempts: 5, ttl: "1d" };
 * createBatchQueue(memoryStore(), "reindex", options);
 * ```
 */
export interface BatchQueueOptions {
  /** The most items that a handler gets at once. Default: 1,000. */
  batchSize?: number;
  /** How often a batch is tried before its items go to `dead()`. Default: 3. */
  maxAttempts?: number;
  /** How long a queue lasts, dead items included, once nothing writes to it. Default: 7 days. */
  ttl?: Duration;
  /** How long a handler that died holds up the queue. A live one renews. Default: 30 s. */
  leaseTtl?: Duration;
}

/**
 * The outcome of a queue's `run`. `value` is the handler's last result, or `undefined` if the queue was empty.
 * `remaining` is what still waits: nobody handles it until `run` is called again.
 *
 * @example
 * ```ts
 * import { type BatchResult, createBatchQueue, memoryStore } from "oncely";
 *
 * const queue = createBatchQueue(memoryStore(), "reindex", { batchSize: 1 });
 * const result: BatchResult<number> = await queue.run(["a", "b"], (items) => items.length);
 * if (result.status === "done") console.log(result.remaining); // ["b"]
 * ```
 */
export type BatchResult<T> =
  { status: "enqueued" } | { status: "done"; value: T | undefined; remaining: string[] };

/**
 * A set of items in arrival order, which one caller at a time handles in batches. A number comes back as a string.
 *
 * @example
 * ```ts
 * import { type BatchQueue, createBatchQueue, memoryStore } from "oncely";
 *
 * const queue: BatchQueue = createBatchQueue(memoryStore(), "reindex");
 * await queue.add(["a", "b", "a"]);
 * console.log(await queue.peek()); // ["a", "b"]
 * ```
 */
export interface BatchQueue {
  /**
   * Adds the items and, unless another caller is handling, handles one batch, or with `drain` all of them.
   * If `handle` throws, so does this, and the next call is offered the same batch. `signal` aborts if the
   * lease on the batch is lost.
   */
  run<T>(
    items: readonly Key[],
    handle: (items: string[], context: { signal: AbortSignal }) => T | PromiseLike<T>,
    options?: { drain?: boolean },
  ): Promise<BatchResult<T>>;
  /** Adds the items that are not waiting already, and handles nothing. */
  add(items: readonly Key[]): Promise<void>;
  /** Every item that is yet to be handled, a batch in flight included, oldest first. */
  peek(): Promise<string[]>;
  /** The items of batches that ran out of attempts. */
  dead(): Promise<string[]>;
  /** Moves these dead items, or all, to the back of the queue, and resolves to how many. */
  requeue(items?: readonly Key[]): Promise<number>;
  /** Drops these dead items, or all, and resolves to how many. */
  discard(items?: readonly Key[]): Promise<number>;
}
