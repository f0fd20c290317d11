import { callKey } from "../codec/call-key.ts";
import { useStore } from "../store/guard.ts";
import { EVERYTHING } from "../store/local-tier.ts";
import type { Store } from "../store/store.ts";
import { abortable } from "../support/abort.ts";
import { callable, keyText, readOptions, refuse, show } from "../support/checks.ts";
import { allWrites } from "../support/writes.ts";
import { Batch } from "./batch.ts";
import { Fetcher } from "./fetcher.ts";
import { idOf } from "./ids.ts";
import type { Found } from "./lookup.ts";
import {
  type CallSettings,
  distinctNames,
  fetchChecks,
  getChecks,
  readCall,
  readSettings,
  setChecks,
  wrapChecks,
} from "./options.ts";
import type { Cache, CacheOptions, LoadContext, WrapOptions } from "./types.ts";

function interpolate(template: unknown, values: Record<string, unknown>, action: string): string {
  if (typeof template !== "string") {
    refuse(typeof template, "the type of a value to interpolate", action, '"string"');
  }
  return template.replace(/\{\{([^{}]+)\}\}/g, (whole, name) =>
    Object.hasOwn(values, name) ? `${values[name]}` : whole,
  );
}

/**
 * A cache on a store, with an optional tier in this process. One loader runs per key in the whole fleet, a
 * delete wins over a load that is under way, and with the store down `fetch` still loads.
 *
 * @example
 * ```ts
 * import { createCache, memoryStore } from "oncely";
 *
 * const users = createCache<{ name: string }>(memoryStore(), "users", { ttl: "10m", local: true });
 * console.log(await users.fetch("42", async () => ({ name: "Ada" })));
 * await users.delete("42");
 * ```
 */
export function createCache<T = unknown>(store: Store, name: string, options?: CacheOptions<T>): Cache<T> {
  const creating = `create cache ${show(keyText(name, "name", "create a cache"))}`;
  const settings = readSettings(creating, options);
  const fetcher = new Fetcher(useStore(store, creating), name, settings);
  const { tiers } = fetcher;
  const action = `use cache ${show(name)}`;

  const idFor = (key: string): string => idOf(keyText(key, "key", action));

  /** The value as one caller gets it. Its type is the caller's claim. */
  const valueFor = <Value>({ value, text }: Found, call: CallSettings): Value => {
    const own = settings.local?.clone && text !== undefined ? settings.codec.decode(text) : value;
    return (call.interpolate ? interpolate(own, call.interpolate, action) : own) as Value;
  };

  const fetchId = <Value>(
    id: string,
    loader: (context: LoadContext) => unknown,
    call: CallSettings,
  ): Promise<Value> => {
    const copy = tiers.fromLocal(id, call);
    // A local hit skips the async functions, which would cost more than the rest of it.
    if (copy) return Promise.resolve(valueFor(copy, call));
    const watched = (context: LoadContext): unknown => fetcher.callLoader([id], () => loader(context));
    return fetcher.fetch({ id, call, loader: watched }).then((found) => valueFor(found, call));
  };

  const peek = async (key: string, call: CallSettings): Promise<Found | undefined> => {
    const id = idFor(key);
    const copy = tiers.fromLocal(id, call);
    if (copy) return copy;
    const { hit } = await abortable(tiers.lookUp(id, call), call.signal);
    if (hit) tiers.report.hit(id, "store");
    else tiers.report.miss(id);
    return hit?.found;
  };

  const deleteId = (id: string): Promise<void> => tiers.delete({ kind: "key", name: id });
  const deleteTag = (tag: string): Promise<void> => tiers.delete({ kind: "tag", name: tag });

  return {
    fetch(key, loader, given) {
      try {
        const id = idFor(key);
        const call = readCall(action, given, fetchChecks);
        return fetchId(id, callable(loader, "loader", action), call);
      } catch (error) {
        return Promise.reject(error);
      }
    },
    async fetchMany(keys, loader, given) {
      const distinct = distinctNames(keys, "keys", action);
      const call = readCall(action, given, fetchChecks);
      const batch = new Batch(fetcher, distinct, callable(loader, "loader", action));
      const values = new Map<string, T>();
      for (const [key, found] of await batch.fetch(call)) values.set(key, valueFor(found, call));
      return values;
    },
    async get(key, given) {
      const call = readCall(action, given, getChecks);
      const found = await peek(key, call);
      return found && valueFor<T>(found, call);
    },
    has: async (key, given) => !!(await peek(key, readCall(action, given, getChecks))),
    set: async (key, value, given) => tiers.set(idFor(key), value, readCall(action, given, setChecks)),
    delete: async (key) => deleteId(idFor(key)),
    async deleteMany(keys) {
      await allWrites(distinctNames(keys, "keys", action).map(idOf).map(deleteId));
    },
    async deleteTags(tags) {
      await allWrites(distinctNames(tags, "tags", action).map(deleteTag));
    },
    clear: () => tiers.delete(EVERYTHING),
    forget: (key) => tiers.local.drop(key === undefined ? EVERYTHING : { kind: "key", name: idFor(key) }),
    stats: () => ({
      ...tiers.report.counts,
      localSize: tiers.local.size,
      isListening: tiers.local.listener.isActive,
    }),

    wrap<Args extends unknown[], Result>(
      label: string,
      fn: (...args: Args) => unknown,
      given?: WrapOptions<Args, Result>,
    ) {
      const calling = `call ${show(keyText(label, "name", action))}`;
      const { ttl, tags }: WrapOptions<Args, Result> = readOptions(action, given, wrapChecks);
      callable(fn, "fn", action);
      const wrapped = async (...args: Args): Promise<Result> => {
        const id = callKey(label, args, calling);
        const call = readCall(
          action,
          { ttl, tags: typeof tags === "function" ? tags(...args) : tags },
          setChecks,
        );
        // Waiting for a key that is at hand would hide a cycle.
        return fetchId(typeof id === "string" ? id : await id, () => fn(...args), call);
      };
      wrapped.delete = async (...args: Args) => deleteId(await callKey(label, args, calling));
      return wrapped;
    },
  };
}
