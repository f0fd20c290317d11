import { MAX_BATCH } from "../core/batcher.ts";
import { callable, type Key, keyText, readOptions, refuse } from "../core/checks.ts";
import { now } from "../core/clock.ts";
import { LimitError, UnsupportedError } from "../core/errors.ts";
import { inGroups } from "../core/groups.ts";
import { observing, type Site, siteOf } from "../store/monitor.ts";
import type { Store } from "../store/store.ts";
import { routerOf } from "./gate/route.ts";
import { GateLock, LOCKS } from "./gate-lock.ts";
import type { Holder } from "./listing.ts";
import { mutexWithDefaults } from "./mutex.ts";
import { DEFAULTS, lockChecks, readCall } from "./options.ts";
import { trackRuns } from "./reentrancy.ts";
import type { AcquireOptions, Lease, Lock, LockOptions, MutexOptions, TryResult } from "./types.ts";

/**
 * Mutexes by key, with shared default options, from `createLocks`. It can lock several keys at once, and list what is
 * held.
 *
 * @example
 * ```ts
 * import { createLocks, type Locks, memoryStore } from "oncely";
 *
 * const locks: Locks = createLocks(memoryStore());
 * await locks.get("page:7").acquire({ id: "alice" });
 * for (const { key, holders } of await locks.list("page:")) console.log(key, holders[0]?.id); // page:7 alice
 * ```
 */
export interface Locks {
  /** Returns the mutex for `key`, without taking it. `options` override the defaults given to `createLocks`. */
  get(key: Key, options?: MutexOptions): Lock;
  /**
   * Runs `work` while holding the lock on one key, or on each of up to 1,000, and resolves to its result. For an
   * array, `work` gets one lease per key, in the order given. Keys are taken in sorted order, so two calls cannot
   * deadlock, and the earlier keys are held while a later one is awaited.
   *
   * @throws {LockTimeoutError} If it does not have them all within one `timeout` (default: 30 s).
   * @throws {LockLostError} If a lease was lost, once `work` has ended.
   * @throws {StoreError} If the store fails.
   */
  run<T, const Keys extends Key | readonly Key[]>(
    keys: Keys,
    work: (held: Keys extends Key ? Lease : { -readonly [At in keyof Keys]: Lease }) => T | PromiseLike<T>,
    options?: Omit<AcquireOptions, "keepAlive">,
  ): Promise<T>;
  /**
   * Runs `work` as `run` does, but takes all the keys or none, without waiting. Resolves to `{ ran: true, value }`,
   * or to `{ ran: false }` if any is busy.
   *
   * @throws {LockLostError} If a lease was lost, once `work` has ended.
   * @throws {StoreError} If the store fails.
   */
  tryRun<T, const Keys extends Key | readonly Key[]>(
    keys: Keys,
    work: (held: Keys extends Key ? Lease : { -readonly [At in keyof Keys]: Lease }) => T | PromiseLike<T>,
    options?: Omit<AcquireOptions, "keepAlive" | "timeout">,
  ): Promise<TryResult<T>>;
  /**
   * Resolves to the held locks whose keys start with `prefix` (default: all), sorted by key. That covers the whole
   * store, semaphores and read-write locks included.
   *
   * @throws {UnsupportedError} If the store cannot list its keys, as Memcached cannot.
   * @throws {StoreError} If the store fails.
   */
  list(prefix?: string): Promise<{ key: string; holders: Holder[] }[]>;
  /**
   * Frees every lock that `list(prefix)` gives, and resolves to how many. Pass `""` for all. The holders' work is not
   * stopped. It rejects as `list` does.
   */
  forceRelease(prefix: string): Promise<number>;
}

/** What `work` is given for some keys. */
type Held<Keys> = Keys extends Key ? Lease : { -readonly [At in keyof Keys]: Lease };

/** Runs `inside` under one more lock, if it can be had. */
type HoldOne<Result> = (key: string, inside: (lease: Lease) => Promise<Result>) => Promise<Result>;

const TAKING = "take several locks";

function readKeys(given: Key | readonly Key[]): string[] {
  const keys = (Array.isArray(given) ? given : [given]).map((key) => keyText(key, "each key", TAKING));
  if (keys.length > MAX_BATCH)
    refuse(keys.length, "their number", TAKING, `at most ${MAX_BATCH}`, LimitError);
  return keys;
}

/** Takes the locks one inside another, in sorted order, and runs `work` inside them all. `keys` is `given`, read. */
function holdAll<Keys extends Key | readonly Key[], Result>(
  given: Keys,
  keys: string[],
  holdOne: HoldOne<Result>,
  work: (held: Held<Keys>) => Promise<Result>,
): Promise<Result> {
  const sorted = [...new Set(keys)].sort();
  const leases = new Map<string, Lease>();
  const holdRest = (): Promise<Result> => {
    const key = sorted[leases.size];
    if (key !== undefined) {
      return holdOne(key, (lease) => {
        leases.set(key, lease);
        return holdRest();
      });
    }
    for (const lease of leases.values()) lease.assertHeld();
    const held = keys.map((each) => leases.get(each));
    return work((Array.isArray(given) ? held : held[0]) as Held<Keys>);
  };
  return holdRest();
}

/**
 * Creates a set of distributed locks by key, such as one for each account. Use it to share options between mutexes,
 * to lock several keys at once without deadlock, or to list the locks that are held.
 *
 * @param store Where the locks are kept, such as `redisStore(client)`.
 * @param defaults The options of each lock, as for `createLock`. `timeout` and `ttl` are 30 s unless set.
 *
 * @example
 * ```ts
 * import { createLocks, memoryStore } from "oncely";
 *
 * const locks = createLocks(memoryStore(), { ttl: "10s" });
 * const transfer = (from: number, to: number) =>
 *   locks.run([`account:${from}`, `account:${to}`], () => console.log(`paying from ${from} to ${to}`));
 * await Promise.all([transfer(1, 2), transfer(2, 1)]); // One after the other, with no deadlock.
 * ```
 */
export function createLocks(store: Store, defaults?: LockOptions): Locks {
  const creating = "create locks";
  const router = routerOf(store, creating);
  const settings = readOptions(creating, defaults, lockChecks);
  if (settings.reentrant) trackRuns(store, creating);
  const get = (key: Key, options?: MutexOptions): GateLock =>
    mutexWithDefaults(store, keyText(key, "key", "get a lock"), options, settings);
  const part = (key: string): Pick<Lock, "run" | "tryRun"> => GateLock.unobserved(get(key));
  /** Taking several locks is reported once, under the first key. */
  const siteFor = ([first = ""]: string[]): Site => siteOf(store, "lock", first);

  const list: Locks["list"] = async (prefix = "") => {
    if (typeof prefix !== "string") refuse(prefix, "prefix", "list locks", "a string");
    const keys = new Set<string>();
    for (const each of (await router()).stores) {
      if (!each.list) {
        throw new UnsupportedError(
          `Cannot list locks: ${each.name ?? "the store"} cannot list its keys. Ask each lock for its holders()`,
        );
      }
      for await (const key of each.list(LOCKS + prefix)) keys.add(key.slice(LOCKS.length));
    }
    const describe = async (key: string) => ({ key, holders: await get(key).holders() });
    const held = [];
    for await (const locks of inGroups([...keys].sort(), describe)) {
      held.push(...locks.filter(({ holders }) => holders.length > 0));
    }
    return held;
  };

  return {
    get,
    list,
    async run<T, const Keys extends Key | readonly Key[]>(
      given: Keys,
      work: (held: Held<Keys>) => T | PromiseLike<T>,
      options?: AcquireOptions,
    ) {
      callable(work, "work", TAKING);
      const call = readCall(TAKING, "run", options);
      const deadline = now() + (call.timeout ?? settings.timeout ?? DEFAULTS.timeout);
      const timeLeft = (): number => Math.max(0, Math.round(deadline - now()));
      const keys = readKeys(given);
      const run = (observedWork: typeof work): Promise<T> =>
        holdAll(
          given,
          keys,
          (key, inside) => part(key).run(inside, { ...call, timeout: timeLeft() }),
          async (held) => observedWork(held),
        );
      return observing(siteFor(keys), "run", run)(work);
    },
    async tryRun<T, const Keys extends Key | readonly Key[]>(
      given: Keys,
      work: (held: Held<Keys>) => T | PromiseLike<T>,
      options?: AcquireOptions,
    ) {
      callable(work, "work", TAKING);
      const call = readCall(TAKING, "tryRun", options);
      const holdIfFree: HoldOne<TryResult<T>> = async (key, inside) => {
        const result = await part(key).tryRun(inside, call);
        return result.ran ? result.value : result;
      };
      const keys = readKeys(given);
      const tryRun = (observedWork: typeof work): Promise<TryResult<T>> =>
        holdAll(given, keys, holdIfFree, async (held) => ({ ran: true, value: await observedWork(held) }));
      return observing(siteFor(keys), "tryRun", tryRun)(work);
    },
    async forceRelease(prefix) {
      // A forgotten argument must not free every lock.
      if (prefix === undefined) refuse(prefix, "prefix", "force locks free", 'a string ("" for all)');
      let freed = 0;
      for await (const results of inGroups(await list(prefix), ({ key }) => get(key).forceRelease())) {
        freed += results.filter(Boolean).length;
      }
      return freed;
    },
  };
}
