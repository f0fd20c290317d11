import { nameOn } from "../store/guard.ts";
import type { Store } from "../store/store.ts";
import { anything, check, count, type Key, readOptions, refuse, show } from "../support/checks.ts";
import { WHOLE } from "./gate/requests.ts";
import { GateLock } from "./gate-lock.ts";
import type { LockKind } from "./kind.ts";
import { lockChecks } from "./options.ts";
import type { AcquireOptions, Lock, LockOptions } from "./types.ts";

/**
 * The options of `createSemaphore`.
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
   * The most weight that may be held at once. 0 admits nobody. A negative or infinite limit admits all
   * without asking the store: those leases have fence 0, `holders` does not show them, and `renew` and
   * `release` are true for any id.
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
  /** How much of the limit this holder takes. Default: 1. */
  weight?: number;
  /** The limit that this call goes by, in place of the semaphore's. */
  limit?: number;
}

/**
 * A lock that several can hold at once.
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
  /** The `limit` that it was made with. */
  readonly limit: number;
  /** The weight that is held now, or is being handed over to a waiter. */
  count(): Promise<number>;
}

const capacity = /* @__PURE__ */ check<number>(
  "an integer below 2^31, or Infinity",
  (value: number) =>
    Math.abs(value) === Infinity ? typeof value === "number" : Number.isInteger(value) && value < WHOLE,
  "number",
);

/**
 * A lock that admits holders while their weights fit in `limit`, across every process on the store.
 * Each holder expires alone, and waiters go in order, so light ones cannot starve a heavy one.
 *
 * @example
 * ```ts
 * import { createSemaphore, memoryStore } from "oncely";
 *
 * const mail = createSemaphore(memoryStore(), "mail", { limit: 2 });
 * await Promise.all(["a", "b", "c"].map((to) => mail.run(() => console.log(`sending to ${to}`))));
 * ```
 */
export function createSemaphore(store: Store, key: Key, options: SemaphoreOptions): Semaphore {
  const name = nameOn(store, key, "key", "create a semaphore");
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
      return { weight, limit: limit < 0 ? Infinity : limit };
    },
  };
  const lock = new GateLock(store, { name, kind, settings }, action);
  return Object.assign(lock, {
    limit: ownLimit,
    count: () => GateLock.weightOf(lock),
  });
}
