import { type Key, readOptions, show } from "../core/checks.ts";
import { checkStoreAndName } from "../store/session-of.ts";
import type { Store } from "../store/store.ts";
import { WHOLE } from "./gate/requests.ts";
import { GateLock } from "./gate-lock.ts";
import type { LockKind } from "./kind.ts";
import { lockChecks } from "./options.ts";
import type { Lock, LockOptions } from "./types.ts";

/**
 * The two sides of a read-write lock, each a `Lock`. `holders`, `waiters` and `isLocked` report only their own side,
 * while `renew`, `release` and `forceRelease` act on both.
 *
 * @example
 * ```ts
 * import { createReadWriteLock, memoryStore, type ReadWriteLock } from "oncely";
 *
 * const { read }: ReadWriteLock = createReadWriteLock(memoryStore(), "catalogue");
 * await read.run(() => console.log("reading"));
 * ```
 */
export interface ReadWriteLock {
  /** The shared side. Any number of readers hold it together, while no writer holds the lock or waits ahead of them. */
  readonly read: Lock;
  /** The exclusive side. A writer holds it alone. A reader cannot upgrade to it: release `read` first. */
  readonly write: Lock;
}

/**
 * Creates a distributed read-write lock: many readers or one writer, across all processes that share the store. Both
 * wait in one queue, so a waiting writer holds back later readers and is never starved.
 *
 * @param store Where the lock is kept, such as `redisStore(client)`.
 * @param key What is locked. A mutex with the same key counts as a writer.
 * @param options By default a caller waits up to 30 s (`timeout`), and a holder that dies blocks others for up to 30
 *   s (`ttl`).
 *
 * @example
 * ```ts
 * import { createReadWriteLock, memoryStore } from "oncely";
 *
 * const { read, write } = createReadWriteLock(memoryStore(), "catalogue");
 * const prices = new Map<string, number>();
 * await write.run(() => prices.set("tea", 350));
 * console.log(await read.run(() => prices.get("tea"))); // 350
 * ```
 */
export function createReadWriteLock(store: Store, key: Key, options?: LockOptions): ReadWriteLock {
  const name = checkStoreAndName(store, key, "key", "create a read-write lock");
  const action = `create read-write lock ${show(name)}`;
  const settings = readOptions(action, options, lockChecks);
  const side = (weight: number): Lock => {
    const kind: LockKind = {
      demand: () => ({ weight, limit: WHOLE }),
      shows: (holder) => holder.weight === weight,
    };
    return new GateLock(store, { name, kind, settings }, action);
  };
  return { read: side(1), write: side(WHOLE) };
}
