import { MAX_BATCH } from "../store/lanes.ts";
import type { Store } from "../store/store.ts";
import { callable, keyText, readOptions, refuse } from "../support/checks.ts";
import { now } from "../support/clock.ts";
import { LimitError, UnsupportedError } from "../support/errors.ts";
import type { Holder } from "./gate/machine.ts";
import { routerOf } from "./gate/route.ts";
import { LOCKS, mutexAt } from "./mutex.ts";
import { type Call, DEFAULTS, lockChecks, plainCalls } from "./options.ts";
import { track } from "./reentrancy.ts";
import type { AcquireOptions, Lease, Lock, LockOptions, MutexOptions, TryResult } from "./types.ts";

/**
 * Mutexes that share their defaults. Given several keys, `run` and `tryRun` take all or none, in sorted
 * order so that no two callers deadlock, and pass `work` one lease per key in the order given.
 *
 * @example
 * ```ts
 * import { createLocks, type Locks, memoryStore } from "oncely";
 *
 * const locks: Locks = createLocks(memoryStore());
 * await locks.get("page:7").acquire({ id: "alice" });
 * console.log(await locks.list("page:"));
 * ```
 */
export interface Locks {
  get(key: string, options?: MutexOptions): Lock;
  run<T, const Keys extends string | readonly string[]>(
    keys: Keys,
    work: (held: Keys extends string ? Lease : { -readonly [At in keyof Keys]: Lease }) => T | PromiseLike<T>,
    options?: Omit<AcquireOptions, "keepAlive">,
  ): Promise<T>;
  tryRun<T, const Keys extends string | readonly string[]>(
    keys: Keys,
    work: (held: Keys extends string ? Lease : { -readonly [At in keyof Keys]: Lease }) => T | PromiseLike<T>,
    options?: Omit<AcquireOptions, "keepAlive" | "timeout">,
  ): Promise<TryResult<T>>;
  /** The held locks, of every kind, whose keys start with `prefix`, sorted. It needs a store that lists keys. */
  list(prefix?: string): Promise<{ key: string; holders: Holder[] }[]>;
  /** Forces free the locks that `list(prefix)` gives, and resolves to their number. */
  forceRelease(prefix: string): Promise<number>;
}

const REQUESTS_AT_ONCE = 64;

async function inGroups<T, R>(items: T[], each: (item: T) => Promise<R>): Promise<R[]> {
  const results: R[] = [];
  for (let at = 0; at < items.length; at += REQUESTS_AT_ONCE) {
    results.push(...(await Promise.all(items.slice(at, at + REQUESTS_AT_ONCE).map(each))));
  }
  return results;
}

/**
 * A family of locks on one store.
 *
 * @example
 * ```ts
 * import { createLocks, memoryStore } from "oncely";
 *
 * const locks = createLocks(memoryStore(), { ttl: "10s" });
 * await locks.run(["account:2", "account:1"], ([from, to]) => console.log(from.fence, to.fence));
 * ```
 */
export function createLocks(store: Store, defaults?: LockOptions): Locks {
  const creating = "create a family of locks";
  const settings = readOptions(creating, defaults, lockChecks);
  const router = routerOf(store, creating);
  if (settings.reentrant) track(router, creating);
  const get = (key: string, options?: MutexOptions): Lock =>
    mutexAt(store, LOCKS + keyText(key, "key", "get a lock"), key, options, settings);

  const runAll = async <T>(
    method: "run" | "tryRun",
    given: string | readonly string[],
    work: (held: never) => T | PromiseLike<T>,
    options: AcquireOptions | undefined,
  ): Promise<TryResult<T>> => {
    const action = "take several locks";
    const keys = (Array.isArray(given) ? given : [given]).map((key) => keyText(key, "each key", action));
    if (keys.length > MAX_BATCH)
      refuse(keys.length, "their number", action, `at most ${MAX_BATCH}`, LimitError);
    callable(work, "work", action);
    const call = readOptions(action, options, plainCalls[method]) as Call;
    const deadline = now() + (call.timeout ?? settings.timeout ?? DEFAULTS.timeout);
    const sorted = [...new Set(keys)].sort();
    const leases = new Map<string, Lease>();

    const takeNext = async (): Promise<TryResult<T>> => {
      const key = sorted[leases.size];
      if (key === undefined) {
        for (const lease of leases.values()) lease.assertHeld();
        const held = keys.map((each) => leases.get(each));
        return { ran: true, value: await work((typeof given === "string" ? held[0] : held) as never) };
      }
      const inside = (lease: Lease): Promise<TryResult<T>> => leases.set(key, lease) && takeNext();
      if (method === "run")
        return get(key).run(inside, { ...call, timeout: Math.max(0, Math.round(deadline - now())) });
      const result = await get(key).tryRun(inside, call);
      return result.ran ? result.value : result;
    };
    return takeNext();
  };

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
    const found = await inGroups([...keys].sort(), async (key) => ({
      key,
      holders: await get(key).holders(),
    }));
    return found.filter(({ holders }) => holders.length > 0);
  };

  return {
    get,
    list,
    run: async (keys, work, options) =>
      ((await runAll("run", keys, work, options)) as { value: unknown }).value as never,
    tryRun: (keys, work, options) => runAll("tryRun", keys, work, options),
    async forceRelease(prefix) {
      // A forgotten argument must not free every lock.
      if (prefix === undefined) refuse(prefix, "prefix", "force locks free", 'a string ("" for all)');
      return (await inGroups(await list(prefix), ({ key }) => get(key).forceRelease())).filter(Boolean)
        .length;
    },
  };
}
