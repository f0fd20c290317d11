import { useStore } from "../../store/guard.ts";
import type { Store } from "../../store/store.ts";
import { callable, count, flag, keyText, list, readOptions, show } from "../../support/checks.ts";
import { stopwatch } from "../../support/clock.ts";
import { type Duration, lifetime, term } from "../../support/duration.ts";
import { LimitError, LockLostError } from "../../support/errors.ts";
import { storeKey, unescapeUnits } from "../../support/escape.ts";
import { uniqueId } from "../../support/ids.ts";
import { ignore } from "../../support/waiting.ts";
import { holding, LEASE_TTL } from "../holding.ts";
import { operate, roomIn, toStored } from "../operations.ts";
import { bytesOf, queueSteps, type Terms } from "./steps.ts";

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
 * A set of strings in arrival order, which one caller at a time handles in batches.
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
    items: readonly string[],
    handle: (items: string[], context: { signal: AbortSignal }) => T | PromiseLike<T>,
    options?: { drain?: boolean },
  ): Promise<BatchResult<T>>;
  /** Adds the items that are not waiting already, and handles nothing. */
  add(items: readonly string[]): Promise<void>;
  /** Every item that is yet to be handled, a batch in flight included, oldest first. */
  peek(): Promise<string[]>;
  /** The items of batches that ran out of attempts. */
  dead(): Promise<string[]>;
  /** Moves these dead items, or all, to the back of the queue, and resolves to how many. */
  requeue(items?: readonly string[]): Promise<number>;
  /** Drops these dead items, or all, and resolves to how many. */
  discard(items?: readonly string[]): Promise<number>;
}

/**
 * Merges expensive work: callers add items, and whoever finds the queue free handles them for all.
 *
 * @example
 * ```ts
 * import { createBatchQueue, memoryStore } from "oncely";
 *
 * const queue = createBatchQueue(memoryStore(), "reindex");
 * await queue.run(["post:1", "post:2"], (ids) => console.log("indexing", ids), { drain: true });
 * ```
 */
export function createBatchQueue(store: Store, name: string, options?: BatchQueueOptions): BatchQueue {
  const action = `use queue ${show(keyText(name, "name", "create a queue"))}`;
  const guarded = useStore(store, action);
  const checks = { batchSize: count, maxAttempts: count, ttl: lifetime, leaseTtl: term };
  const { ttl = 604_800_000, leaseTtl = LEASE_TTL, ...counts } = readOptions(action, options, checks);
  const terms: Terms = {
    ttl: ttl < Infinity ? Math.ceil(ttl) : 0,
    room: roomIn(guarded),
    leaseTtl: Math.ceil(leaseTtl),
    batchSize: 1000,
    maxAttempts: 3,
    ...counts,
  };
  const ask = operate(guarded, queueSteps, storeKey("queue", name));
  const fromStored = (items: string[]): string[] => items.map((item) => unescapeUnits(item));
  const tooMany = (): Error =>
    new LimitError(
      `Cannot ${action}: its items would pass ${terms.room} bytes. Drain it, or discard its dead`,
    );

  function stored(items: readonly string[]): string[] {
    const texts = [...new Set(list(items, "items", action))].map((item) =>
      toStored(keyText(item, "an item", action)),
    );
    if (bytesOf(texts) > terms.room) throw tooMany();
    return texts;
  }

  async function add(items: readonly string[], token: string): Promise<string[] | "enqueued"> {
    const reply = await ask("add", terms, stored(items), token);
    if (reply === "full") throw tooMany();
    return reply;
  }

  const exhume = async (items: readonly string[] | undefined, requeues: boolean): Promise<number> =>
    ask("exhume", terms, items !== undefined && stored(items), requeues);

  return {
    async run(items, handle, call) {
      callable(handle, "handle", action);
      const { drain = false } = readOptions(action, call, { drain: flag });
      const token = uniqueId();
      const renew = (): Promise<boolean> => ask("renew", terms, token);
      let age = stopwatch();
      const first = await add(items, token);
      if (first === "enqueued") return { status: first };

      let batch = first;
      let value: Awaited<ReturnType<typeof handle>> | undefined;
      while (batch.length > 0) {
        try {
          value = await holding(name, terms.leaseTtl, age, renew, ({ signal }) =>
            handle(fromStored(batch), { signal }),
          );
        } catch (error) {
          await ask("fail", terms, token).catch(ignore);
          throw error;
        }
        age = stopwatch();
        const next = await ask("finish", terms, token, drain);
        if (!next) throw new LockLostError(`Cannot ${action}: the lease on its batch was lost`);
        batch = next;
        if (!drain) break;
      }
      return { status: "done", value, remaining: fromStored(batch) };
    },
    add: async (items) => void (await add(items, "")),
    peek: () => ask("peek").then(fromStored),
    dead: () => ask("dead").then(fromStored),
    requeue: (items) => exhume(items, true),
    discard: (items) => exhume(items, false),
  };
}
