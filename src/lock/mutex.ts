import type { Store } from "../store/store.ts";
import { keyText, readOptions, show } from "../support/checks.ts";
import { WHOLE } from "./gate/machine.ts";
import { routerOf } from "./gate/route.ts";
import { GateLock, type Kind } from "./gate-lock.ts";
import { lockChecks, mutexChecks, plainCalls, type Settings } from "./options.ts";
import type { Lock, LockOptions, MutexOptions } from "./types.ts";

/** The namespace of users' locks, of every kind. */
export const LOCKS = "lock:";

const exclusive: Kind = { calls: plainCalls, share: () => ({ weight: WHOLE, limit: WHOLE }) };

/**
 * A lock that one holder has at a time, across every process on the store. Waiters are served in order.
 *
 * @example
 * ```ts
 * import { createLock, memoryStore } from "oncely";
 *
 * const lock = createLock(memoryStore(), "invoice:42", { ttl: "30s" });
 * await lock.run(async (lease) => console.log(`sending, under fence ${lease.fence}`));
 * ```
 */
export function createLock(store: Store, key: string, options?: MutexOptions): Lock {
  return mutexAt(store, LOCKS + keyText(key, "key", "create a lock"), key, options);
}

/** A mutex on any key of the store, for features that keep their locks out of the users' namespace. */
export function mutexAt(
  store: Store,
  key: string,
  name: string,
  options?: MutexOptions,
  defaults?: Settings,
): Lock {
  const action = `create lock ${show(name)}`;
  const { parent, ...given } = readOptions(action, options, mutexChecks);
  const settings: Settings = { ...defaults, ...given };
  if (parent) settings.reentrant ??= true;
  return new GateLock(
    { router: routerOf(store, action), key, name, kind: exclusive, settings, parent },
    action,
  );
}

/**
 * The two sides of a read-write lock. `holders` and `isLocked` speak of their own side.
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
export function createReadWriteLock(store: Store, key: string, options?: LockOptions): ReadWriteLock {
  const action = `create read-write lock ${show(keyText(key, "key", "create a read-write lock"))}`;
  const settings = readOptions(action, options, lockChecks);
  const side = (weight: number): Lock => {
    const kind: Kind = {
      calls: plainCalls,
      share: () => ({ weight, limit: WHOLE }),
      shows: (holder) => holder.weight === weight,
    };
    return new GateLock(
      { router: routerOf(store, action), key: LOCKS + key, name: key, kind, settings },
      action,
    );
  };
  return { read: side(1), write: side(WHOLE) };
}
