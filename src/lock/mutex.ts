import { anything, type Key, readOptions, show } from "../core/checks.ts";
import { checkStoreAndName } from "../store/session-of.ts";
import type { Store } from "../store/store.ts";
import { WHOLE } from "./gate/requests.ts";
import { GateLock } from "./gate-lock.ts";
import type { LockKind } from "./kind.ts";
import { type LockSettings, lockChecks } from "./options.ts";
import type { Lock, MutexOptions } from "./types.ts";

const mutexChecks = /* @__PURE__ */ Object.assign({ parent: anything }, lockChecks);

const exclusive: LockKind = { demand: () => ({ weight: WHOLE, limit: WHOLE }) };

/**
 * Creates a distributed lock (a mutex): one holder at a time, across all processes that share the store. Waiters are
 * served in order of arrival.
 *
 * @param store Where the lock is kept, such as `redisStore(client)`.
 * @param key What is locked. Locks with the same store and key are the same lock.
 * @param options By default a caller waits up to 30 s (`timeout`), and a holder that dies blocks others for up to 30
 *   s (`ttl`).
 *
 * @example
 * ```ts
 * import { createLock, memoryStore } from "oncely";
 *
 * const lock = createLock(memoryStore(), "invoice:42", { timeout: "5s" });
 * const receipt = await lock.run(async () => {
 *   // No other process is in here for invoice 42.
 *   return "sent";
 * });
 * console.log(receipt); // sent
 * ```
 */
export function createLock(store: Store, key: Key, options?: MutexOptions): Lock {
  return mutexWithDefaults(store, checkStoreAndName(store, key, "key", "create a lock"), options, {});
}

/** `createLock`, for a family of locks. */
export function mutexWithDefaults(
  store: Store,
  name: string,
  options: MutexOptions | undefined,
  defaults: LockSettings,
): GateLock {
  const action = `create lock ${show(name)}`;
  const { parent, ...given } = readOptions(action, options, mutexChecks);
  const settings: LockSettings = { ...defaults, ...given };
  if (parent) settings.reentrant ??= true;
  return new GateLock(store, { name, kind: exclusive, settings, parent }, action);
}

/**
 * A mutex on any `key` of the store, for features that keep their locks out of the users' namespace. Their work is
 * not to be repeated within its term, even if its process is cut off as it begins.
 */
export function mutexAt(store: Store, key: string, name: string, given: LockSettings): Lock {
  const settings: LockSettings = { ...given, needsWholeTerm: true };
  return new GateLock(store, { key, name, kind: exclusive, settings }, `create lock ${show(name)}`);
}
