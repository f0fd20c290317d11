import { abortable } from "../core/abort.ts";
import { callable, type Key, keyText, refuse, show } from "../core/checks.ts";
import { allWrites } from "../core/faults.ts";
import { EVERYTHING } from "../local/tier.ts";
import { observed, observing } from "../store/monitor.ts";
import { checkStoreAndName, sessionOf } from "../store/session-of.ts";
import type { Store } from "../store/store.ts";
import { Batch } from "./batch.ts";
import { Fetcher } from "./fetcher.ts";
import type { Found } from "./found.ts";
import { idOf, labelOf } from "./ids.ts";
import { inspect } from "./inspect.ts";
import {
  type CallSettings,
  distinctNames,
  fetchChecks,
  getChecks,
  readCall,
  readSettings,
  setChecks,
} from "./options.ts";
import { loadNameOf } from "./signature.ts";
import { userTag } from "./tags.ts";
import type { Cache, CacheOptions, FetchOptions, LoadContext } from "./types.ts";
import { RefusedCopy } from "./values.ts";
import { wrap } from "./wrap.ts";

type Loader = (context: LoadContext) => unknown;

async function interpolate(value: unknown, values: Record<string, unknown>, action: string): Promise<string> {
  const template = await value;
  if (typeof template !== "string") {
    refuse(typeof template, "the type of a value to interpolate", action, '"string"');
  }
  return template.replace(/\{\{([^{}]+)\}\}/g, (whole, name) =>
    Object.hasOwn(values, name) ? `${values[name]}` : whole,
  );
}

/**
 * Creates a cache that processes share, with stampede protection: however many callers miss a key at once, one loader
 * runs. A delete wins over a load that is under way, and with the store down `fetch` still loads.
 *
 * @param store Where values are kept, such as `redisStore(client)`.
 * @param name Keeps this cache's keys apart. Caches with the same store and name share their values.
 * @param options By default a value is fresh for 1 hour (`ttl`), a loader may take 30 s (`loadTimeout`), nothing
 *   stale is served, and no copies are kept in memory (`local`).
 *
 * @example
 * ```ts
 * import { createCache, memoryStore } from "oncely";
 *
 * const users = createCache<{ name: string }>(memoryStore(), "users", { ttl: "10m" });
 * const findUser = async (id: number) => ({ name: `User ${id}` }); // Your database query.
 *
 * const user = await users.fetch(42, () => findUser(42));
 * console.log(user.name); // User 42
 * await users.delete(42); // When the user has changed.
 * ```
 */
export function createCache<T = unknown>(store: Store, name: Key, options?: CacheOptions<T>): Cache<T> {
  const ownName = checkStoreAndName(store, name, "name", "create a cache");
  const creating = `create cache ${show(ownName)}`;
  const settings = readSettings(creating, options);
  const fetcher = new Fetcher(sessionOf(store, creating), ownName, settings);
  const { tiers, writes } = fetcher;
  const { site } = tiers.report;
  const action = `use cache ${show(ownName)}`;

  const idFor = (key: Key): string => idOf(keyText(key, "key", action));

  /** The value as one caller gets it, or a promise of that. Its type is the caller's claim. */
  const valueFor = <Value>(found: Found, { interpolate: values }: CallSettings): Value | Promise<Value> =>
    (values ? interpolate(found.take(), values, action) : found.take()) as Value | Promise<Value>;

  /** Reads again, past the local copies, if the schema refuses the caller's own copy of a value. */
  const unlessRefused = <Value>(
    call: CallSettings,
    read: (call: CallSettings) => Promise<Value>,
  ): Promise<Value> =>
    read(call).catch((error) => {
      if (!(error instanceof RefusedCopy)) throw error;
      tiers.local.drop(EVERYTHING);
      return unlessRefused({ ...call, local: false }, read);
    });

  const fetchShared = <Value>(id: string, loader: Loader, call: CallSettings): Promise<Value> => {
    const guarded: Loader = (context) =>
      fetcher.callLoader([loadNameOf(id, call.signature)], () => loader(context));
    return fetcher.fetch({ id, call, loader: guarded }, (found) => valueFor<Value>(found, call));
  };

  /** A local hit skips the async functions and their closures, which would cost more than the rest of it. */
  const fetchOnce = <Value>(id: string, loader: Loader, call: CallSettings): Promise<Value> => {
    const copy = tiers.fromLocal(id, call);
    return copy ? Promise.resolve(valueFor<Value>(copy, call)) : fetchShared(id, loader, call);
  };

  const fetchChecked = <Value>(id: string, loader: Loader, call: CallSettings): Promise<Value> =>
    unlessRefused(call, (each) => fetchOnce<Value>(id, loader, each));
  const fetchId = settings.schema ? fetchChecked : fetchOnce;

  const fetchWrapped = <Value>(id: string, loader: Loader, call: CallSettings): Promise<Value> =>
    observing(site, "wrapped", fetchId<Value>)(id, loader, call);

  const peek = async (key: Key, call: CallSettings): Promise<Found | undefined> => {
    const id = idFor(key);
    const copy = tiers.fromLocal(id, call);
    if (copy) return copy;
    const { hit } = await abortable(tiers.lookUp(id, call), call.signal);
    if (hit) tiers.report.hit(labelOf(id), "store");
    else tiers.report.miss(labelOf(id));
    return hit?.found;
  };

  const getOnce = async (key: Key, call: CallSettings): Promise<T | undefined> => {
    const found = await peek(key, call);
    return found && valueFor<T>(found, call);
  };

  async function fetchMany<Given extends Key>(
    keys: readonly Given[],
    loader: (missing: Given[], context: LoadContext) => unknown,
    given?: FetchOptions<T>,
  ): Promise<Map<Given, T>> {
    const distinct = distinctNames(keys, "keys", action);
    const call = readCall(action, given, fetchChecks);
    callable(loader, "loader", action);
    // The loader and the caller get each key as it was given, which for `7` and `"7"` may be both ways.
    const asked = [...new Set(keys)];
    const asGiven = new Map<string, Given>(asked.map((key) => [`${key}`, key] as const).reverse());
    const load = (missing: string[], context: LoadContext): unknown =>
      loader(
        missing.map((key) => asGiven.get(key) as Given),
        context,
      );
    return unlessRefused(call, async (each) => {
      const results = await new Batch(fetcher, distinct, load).fetch(each);
      const values = new Map<Given, T>();
      for (const key of asked) {
        const found = results.get(`${key}`);
        if (found) values.set(key, await valueFor<T>(found, call));
      }
      return values;
    });
  }

  return observed<Cache<T>>(site, {
    fetch(key, loader, given) {
      try {
        const id = idFor(key);
        const call = readCall(action, given, fetchChecks);
        return fetchId(id, callable(loader, "loader", action), call);
      } catch (error) {
        return Promise.reject(error);
      }
    },
    fetchMany,
    async get(key, given) {
      const call = readCall(action, given, getChecks);
      if (settings.schema) return unlessRefused(call, (each) => getOnce(key, each));
      return await getOnce(key, call);
    },
    has: async (key, given) => !!(await peek(key, readCall(action, given, getChecks))),
    inspect: async (key) => inspect(tiers, idFor(key)),
    set: async (key, value, given) => writes.set(idFor(key), value, readCall(action, given, setChecks)),
    delete: async (key) => writes.delete(idFor(key)),
    async deleteMany(keys) {
      await allWrites(distinctNames(keys, "keys", action).map((key) => writes.delete(idOf(key))));
    },
    deleteTags: async (tags) => writes.deleteTags(distinctNames(tags, "tags", action).map(userTag)),
    clear: () => writes.clear(),
    forget: (key) => tiers.local.drop(key === undefined ? EVERYTHING : { kind: "key", name: idFor(key) }),
    stats: () => ({
      ...tiers.report.counts,
      localSize: tiers.local.size,
      isListening: tiers.local.listener.isActive,
    }),

    wrap: (label, fn, given) => wrap({ tiers, writes, action, fetchId: fetchWrapped }, label, fn, given),
  });
}
