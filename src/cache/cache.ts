import { callKey } from "../codec/call-key.ts";
import { useStore } from "../store/guard.ts";
import type { Store } from "../store/store.ts";
import { type Check, callable, keyText, readOptions, refuse, show } from "../support/checks.ts";
import { abortable } from "../support/waiting.ts";
import { fetchBatch } from "./batch.ts";
import { ABSENT, Fetcher } from "./fetcher.ts";
import { type Call, fetchChecks, getChecks, names, readSettings, setChecks, wrapChecks } from "./options.ts";
import { type Found, idOf } from "./tiers.ts";
import { ALL } from "./tokens.ts";
import type { Cache, CacheOptions, LoadContext, WrapOptions } from "./types.ts";

const PLAIN: Call = {};

function fill(template: unknown, values: Record<string, unknown>, action: string): string {
  if (typeof template !== "string")
    refuse(typeof template, "the type of a value to interpolate", action, '"string"');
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
  const readCall = (given: object | undefined, checks: Record<string, Check<unknown>>): Call => {
    if (given === undefined) return PLAIN;
    const call = readOptions(action, given, checks) as Call;
    call.signal?.throwIfAborted();
    return call;
  };
  const present = ({ value, text }: Found, { interpolate }: Call): never => {
    const own = settings.local?.clone && text !== undefined ? settings.codec.decode(text) : value;
    return (interpolate ? fill(own, interpolate, action) : own) as never;
  };

  const fetchId = async (id: string, loader: (context: LoadContext) => unknown, call: Call): Promise<never> =>
    present(
      await fetcher.fetch({ id, call, loader: (context) => fetcher.enter([id], () => loader(context)) }),
      call,
    );

  const peek = async (key: string, call: Call): Promise<Found | undefined> => {
    const id = idFor(key);
    const copy = call.local !== false && tiers.fromLocal(id);
    if (copy) return copy;
    const { found } = await abortable(tiers.look(id, call), call.signal);
    if (found) tiers.hit(id, "store");
    else tiers.miss(id);
    return found;
  };

  /** Waits for all of the deletes, also after one has failed. */
  const deleteAll = async (topic: "key" | "tag", ids: string[]): Promise<void> => {
    const deletes = ids.map((id) => tiers.delete(topic, id));
    await Promise.allSettled(deletes);
    await Promise.all(deletes);
  };

  return {
    fetch(key, loader, given) {
      try {
        const id = idFor(key);
        const call = readCall(given, fetchChecks);
        callable(loader, "loader", action);
        // A local hit skips the async functions, which would cost more than the rest of it.
        const copy = !call.force && call.local !== false && tiers.fromLocal(id);
        return copy ? Promise.resolve(present(copy, call)) : fetchId(id, loader, call);
      } catch (error) {
        return Promise.reject(error);
      }
    },
    async fetchMany(keys, loader, given) {
      const unique = names(keys, "keys", action);
      const call = readCall(given, fetchChecks);
      const values = new Map<string, T>();
      (await fetchBatch(fetcher, unique, callable(loader, "loader", action), call)).forEach((found, at) => {
        if (found.value !== ABSENT) values.set(unique[at] as string, present(found, call));
      });
      return values;
    },
    async get(key, given) {
      const call = readCall(given, getChecks);
      const found = await peek(key, call);
      return found && present(found, call);
    },
    has: async (key, given) => !!(await peek(key, readCall(given, getChecks))),
    set: async (key, value, given) => tiers.set(idFor(key), value, readCall(given, setChecks)),
    delete: async (key) => tiers.delete("key", idFor(key)),
    deleteMany: async (keys) => deleteAll("key", names(keys, "keys", action).map(idOf)),
    deleteTags: async (tags) => deleteAll("tag", names(tags, "tags", action)),
    clear: () => tiers.delete("tag", ALL),
    forget: (key) => (key === undefined ? tiers.local.drop("tag", ALL) : tiers.local.drop("key", idFor(key))),
    stats: () => ({
      ...tiers.counts,
      localSize: tiers.local.size,
      isListening: tiers.local.listener.isActive,
    }),

    wrap<Args extends unknown[], Result>(
      label: string,
      fn: (...args: Args) => unknown,
      given?: WrapOptions<Args, Result>,
    ) {
      const calling = `call ${show(keyText(label, "name", action))}`;
      const { ttl, tags } = readCall(given, wrapChecks) as WrapOptions<Args, Result>;
      callable(fn, "fn", action);
      const wrapped = async (...args: Args): Promise<Result> => {
        const id = callKey(label, args, calling);
        const call = readCall({ ttl, tags: typeof tags === "function" ? tags(...args) : tags }, setChecks);
        // Waiting for a key that is at hand would hide a cycle.
        return fetchId(typeof id === "string" ? id : await id, () => fn(...args), call);
      };
      wrapped.delete = async (...args: Args) => tiers.delete("key", await callKey(label, args, calling));
      return wrapped;
    },
  };
}
