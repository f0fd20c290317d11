import { anything, check, count, type Key, readOptions, refuse, show } from "../core/checks.ts";
import { checkStoreAndName } from "../store/session-of.ts";
import type { Store } from "../store/store.ts";
import { WHOLE } from "./gate/requests.ts";
import { GateLock } from "./gate-lock.ts";
import type { LockKind } from "./kind.ts";
import { lockChecks } from "./options.ts";
import type { AcquireOptions, Lock, LockOptions } from "./types.ts";

/**
 * The options of `createSemaphore`: those of every lock, and `limit`.
 *
 * @example
 * ```ts
 * import { createSemaphore, memoryStore, type SemaphoreOptions } from "oncely";
 *
 * const options: SemaphoreOptions = { limit: 5, ttl: "1m" };
 * createSemaphore(memoryStore(), "mail", options);
 * ```
 */
export interface SemaphoreOptions extends LockOptions {
  /**
   * How many may hold the semaphore at once, or their total `weight`. Required. 0 admits nobody, and a negative
   * limit is refused. `Infinity` admits all without asking the store: those leases have a `fence` of 0, `holders` and
   * `count` leave them out, and `renew` and `release` are true for any id.
   */
  limit: number;
}

/**
 * The options of one call on a semaphore.
 *
 * @example
 * ```ts
 * import { createSemaphore, memoryStore, type SemaphoreAcquireOptions } from "oncely";
 *
 * const options: SemaphoreAcquireOptions = { weight: 3 };
 * await createSemaphore(memoryStore(), "mail", { limit: 5 }).acquire(options);
 * ```
 */
export interface SemaphoreAcquireOptions extends AcquireOptions {
  /** How much of the limit this holder takes: a whole number, at most the limit. Default: 1. */
  weight?: number;
  /** The limit for this call, as when it comes from a setting that can change. Default: the semaphore's `limit`. */
  limit?: number;
}

/**
 * A lock that several callers can hold at once, from `createSemaphore`. It has all the methods of a `Lock`.
 *
 * @example
 * ```ts
 * import { createSemaphore, memoryStore, type Semaphore } from "oncely";
 *
 * const semaphore: Semaphore = createSemaphore(memoryStore(), "mail", { limit: 5 });
 * await semaphore.acquire({ weight: 2 });
 * console.log(await semaphore.count()); // 2
 * ```
 */
export interface Semaphore extends Lock<SemaphoreAcquireOptions> {
  /** The `limit` that the semaphore was created with. */
  readonly limit: number;
  /**
   * Resolves to how much of the limit is in use: the total weight that is held, or is being handed to a waiter.
   * Rejects with `StoreError` if the store fails.
   */
  count(): Promise<number>;
}

const capacity = /* @__PURE__ */ check<number>(
  "an integer from 0 (nobody) to 2^31 - 1, or Infinity (no limit)",
  (value: number) => value === Infinity || (Number.isInteger(value) && value >= 0 && value < WHOLE),
  "number",
);

/**
 * Creates a distributed semaphore, to limit concurrency: at most `limit` holders at a time, across all processes that
 * share the store. Waiters go in order, so light callers cannot starve one with a large `weight`.
 *
 * @param store Where the semaphore is kept, such as `redisStore(client)`.
 * @param key What is limited. A mutex or a read-write lock with the same key is the same lock.
 * @param options `limit` is required. By default a caller waits up to 30 s (`timeout`), and a holder that dies keeps
 *   its place for up to 30 s (`ttl`).
 *
 * @example
 * ```ts
 * import { createSemaphore, memoryStore } from "oncely";
 *
 * const renders = createSemaphore(memoryStore(), "renders", { limit: 2 });
 * const render = async (page: string) => `${page}.pdf`;
 * // At most two of the three render at once.
 * const files = await Promise.all(["a", "b", "c"].map((page) => renders.run(() => render(page))));
 * console.log(files.join(" ")); // a.pdf b.pdf c.pdf
 * ```
 */
export function createSemaphore(store: Store, key: Key, options: SemaphoreOptions): Semaphore {
  const name = checkStoreAndName(store, key, "key", "create a semaphore");
  const action = `create semaphore ${show(name)}`;
  const { limit: given, ...settings } = readOptions(action, options, { ...lockChecks, limit: anything });
  const ownLimit = capacity(given, "limit", action);
  const taking = `take semaphore ${show(name)}`;

  const kind: LockKind = {
    callOptions: ["weight", "limit"],
    demand(call) {
      const weight = count(call.weight ?? 1, "weight", taking);
      const limit = capacity(call.limit ?? ownLimit, "limit", taking);
      if (limit > 0 && weight > limit)
        refuse(weight, "weight", taking, `at most the limit, ${limit}`, RangeError);
      return { weight, limit };
    },
  };
  const lock = new GateLock(store, { name, kind, settings }, action);
  return Object.assign(lock, {
    limit: ownLimit,
    count: () => GateLock.weightOf(lock),
  });
}
