import { nameOn } from "../store/guard.ts";
import type { Store } from "../store/store.ts";
import { type Key, readOptions, show } from "../support/checks.ts";
import { WHOLE } from "./gate/requests.ts";
import { GateLock } from "./gate-lock.ts";
import type { LockKind } from "./kind.ts";
import { lockChecks } from "./options.ts";
import type { Lock, LockOptions } from "./types.ts";

/**
 * The two sides of a read-write lock. `holders` and `isLocked` speak of their own side, while `renew`,
 * `release` and `forceRelease` act on either.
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
  readonly read: Lock;
  readonly write: Lock;
}

/**
 * A lock for many readers or one writer. They share one queue, so a waiting writer holds back later readers.
 *
 * @example
 * ```ts
 * import { createReadWriteLock, memoryStore } from "oncely";
 *
 * const { read, write } = createReadWriteLock(memoryStore(), "catalogue");
 * await Promise.all([read.run(() => "together"), read.run(() => "together"), write.run(() => "alone")]);
 * ```
 */
export function createReadWriteLock(store: Store, key: Key, options?: LockOptions): ReadWriteLock {
  const name = nameOn(store, key, "key", "create a read-write lock");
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
