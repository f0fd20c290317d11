import { MAX_BATCH } from "../store/lanes.ts";
import type { Store } from "../store/store.ts";
import { callable, type Key, keyText, readOptions, refuse } from "../support/checks.ts";
import { now } from "../support/clock.ts";
import { LimitError, UnsupportedError } from "../support/errors.ts";
import { inGroups } from "../support/groups.ts";
import type { Holder } from "./gate/requests.ts";
import { routerOf } from "./gate/route.ts";
import { LOCKS } from "./gate-lock.ts";
import { mutexWithDefaults } from "./mutex.ts";
import { DEFAULTS, lockChecks, readCall } from "./options.ts";
import { trackRuns } from "./reentrancy.ts";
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
  get(key: Key, options?: MutexOptions): Lock;
  run<T, const Keys extends Key | readonly Key[]>(
    keys: Keys,
    work: (held: Keys extends Key ? Lease : { -readonly [At in keyof Keys]: Lease }) => T | PromiseLike<T>,
    options?: Omit<AcquireOptions, "keepAlive">,
  ): Promise<T>;
  tryRun<T, const Keys extends Key | readonly Key[]>(
    keys: Keys,
    work: (held: Keys extends Key ? Lease : { -readonly [At in keyof Keys]: Lease }) => T | PromiseLike<T>,
    options?: Omit<AcquireOptions, "keepAlive" | "timeout">,
  ): Promise<TryResult<T>>;
  /** The held locks, of every kind, whose keys start with `prefix`, sorted. It needs a store that lists keys. */
  list(prefix?: string): Promise<{ key: string; holders: Holder[] }[]>;
  /** Forces free the locks that `list(prefix)` gives, and resolves to their number. */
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

/** Takes the locks one inside another, in sorted order, and runs `work` inside them all. */
function holdAll<Keys extends Key | readonly Key[], Result>(
  given: Keys,
  holdOne: HoldOne<Result>,
  work: (held: Held<Keys>) => Promise<Result>,
): Promise<Result> {
  const keys = readKeys(given);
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
  const router = routerOf(store, creating);
  const settings = readOptions(creating, defaults, lockChecks);
  if (settings.reentrant) trackRuns(store, creating);
  const get = (key: Key, options?: MutexOptions): Lock =>
    mutexWithDefaults(store, keyText(key, "key", "get a lock"), options, settings);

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
    async run(keys, work, options) {
      callable(work, "work", TAKING);
      const call = readCall(TAKING, "run", options);
      const deadline = now() + (call.timeout ?? settings.timeout ?? DEFAULTS.timeout);
      const timeLeft = (): number => Math.max(0, Math.round(deadline - now()));
      return holdAll(
        keys,
        (key, inside) => get(key).run(inside, { ...call, timeout: timeLeft() }),
        async (held) => work(held),
      );
    },
    async tryRun<T, const Keys extends Key | readonly Key[]>(
      keys: Keys,
      work: (held: Held<Keys>) => T | PromiseLike<T>,
      options?: AcquireOptions,
    ) {
      callable(work, "work", TAKING);
      const call = readCall(TAKING, "tryRun", options);
      const holdIfFree: HoldOne<TryResult<T>> = async (key, inside) => {
        const result = await get(key).tryRun(inside, call);
        return result.ran ? result.value : result;
      };
      return holdAll(keys, holdIfFree, async (held) => ({ ran: true, value: await work(held) }));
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
