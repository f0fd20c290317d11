import type { Codec } from "../codec/codec.ts";
import type { StandardSchema } from "../codec/schema.ts";
import type { Key } from "../core/checks.ts";
import type { Duration } from "../core/duration.ts";
import type { LocalOptions } from "../local/options.ts";

/**
 * What a cache reports to `onEvent`, for logs and metrics.
 *
 * - `"hit"`, `"miss"`: a read. A call that falls back on a stale value is a miss and then a stale hit.
 * - `"loaded"`: a loader returned, after `duration` milliseconds.
 * - `"error"`: the store or a loader failed. The source `"value"` is a stored value that is corrupt, or fails the
 *   codec's `decode` or the schema.
 * - `"breaker"`: the circuit breaker has opened, so reads skip the failing store, or has closed again.
 *
 * For a cached function's call, `key` is the function's name, as its arguments may be secret.
 *
 * @example
 * ```ts
 * import { type CacheEvent, createCache, memoryStore } from "oncely";
 *
 * const onEvent = (event: CacheEvent) => event.type === "loaded" && console.log(event.duration);
 * await createCache(memoryStore(), "answers", { onEvent }).fetch("everything", () => 42);
 * ```
 */
export type CacheEvent =
  | { type: "hit"; key: string; source: "local" | "store" | "stale" }
  | { type: "miss"; key: string }
  | { type: "loaded"; key: string; duration: number }
  | { type: "error"; key: string; source: "store" | "loader" | "value"; error: unknown }
  | { type: "breaker"; isOpen: boolean };

/**
 * The hits, misses and loads of one cache object in this process, from `stats()`. `fetchMany` counts each key.
 *
 * @example
 * ```ts
 * import { type CacheStats, createCache, memoryStore } from "oncely";
 *
 * const stats: CacheStats = createCache(memoryStore(), "users").stats();
 * console.log(stats.misses); // 0
 * ```
 */
export interface CacheStats {
  /** Values served from this process's memory, with the `local` option. */
  localHits: number;
  /** Fresh values served from the store. */
  storeHits: number;
  /** Expired values served, under `staleWhileRevalidate` or `staleIfError`. */
  staleHits: number;
  /** Reads that found nothing to serve at once. */
  misses: number;
  /** Loads that began in this process, background refreshes included. */
  loads: number;
  /** Failures of the store, a loader or a stored value. */
  errors: number;
  /** How many entries are in this process's memory now, with the `local` option. */
  localSize: number;
  /** Whether this process is being notified of others' writes. If not, a local copy can be stale for `local.ttl`. */
  isListening: boolean;
}

/**
 * The options of `createCache`.
 *
 * @example
 * ```ts
 * import { type CacheOptions, createCache, memoryStore } from "oncely";
 *
 * const options: CacheOptions<string> = { ttl: "1m", staleWhileRevalidate: "10m", jitter: 0.1 };
 * createCache(memoryStore(), "pages", options);
 * ```
 */
export interface CacheOptions<T = unknown> {
  /**
   * How long a value is fresh, or `Infinity`. A function gives it for each value, and 0 or less for one that is not
   * to be cached. Default: 1 hour.
   */
  ttl?: Duration | ((value: T, key: string) => Duration);
  /**
   * Also keeps values in this process's memory, in front of the store. `true` keeps up to 1,000 for 1 s each. A copy
   * can be served for that long after another process has changed the value. Default: false.
   */
  local?: boolean | LocalOptions;
  /**
   * For this long after expiry, `fetch` returns the old value at once and refreshes it in the background. Default: 0.
   */
  staleWhileRevalidate?: Duration;
  /** For this long after expiry, `fetch` returns the old value if the loader fails. Default: 0. */
  staleIfError?: Duration;
  /**
   * Picks the loader errors that `staleIfError` covers. Return false, as for a 403 or a 404, and the caller gets the
   * error, and the old value is removed. Default: it covers every error.
   */
  // biome-ignore lint/suspicious/noExplicitAny: as in a promise's `catch`, so that `error.status` needs no cast.
  isTransient?(error: any): boolean | PromiseLike<boolean>;
  /**
   * Refreshes a value before it expires: a `fetch` this near to expiry, and in the second half of the ttl, reloads it
   * in the background. Default: 0.
   */
  refreshAhead?: Duration;
  /**
   * Shortens each ttl at random by up to this fraction, so that values cached together do not expire together. 0.1 is
   * up to 10%. Default: 0.
   */
  jitter?: number;
  /**
   * How long a loader may run, or `Infinity`. Then its `signal` aborts, and its callers get `TimeoutError`. If it still
   * returns a value, that is stored, unless the key has been written since. Default: 30 s.
   */
  loadTimeout?: Duration;
  /**
   * How long a caller waits for a slow loader before it takes the old value, while the load goes on. It needs
   * `staleIfError`, which keeps that value. Default: no limit.
   */
  softTimeout?: Duration;
  /**
   * The circuit breaker: how long reads skip a store that has failed three times in a row. 0 always asks it.
   * Default: 5 s.
   */
  coolDown?: Duration;
  /** Serializes values. For class instances, use `createCodec`. Default: `defaultCodec`. */
  codec?: Codec<T> | Codec;
  /**
   * A Standard Schema, such as zod's, that validates each value. Callers get its output, and what it strips is not
   * stored. A stored value that fails it is a miss, and a new one is a `TypeError`. Default: none.
   */
  schema?: StandardSchema<T>;
  /**
   * Called with a promise for each load. On an edge or serverless host, pass its `waitUntil`, so that a background
   * refresh outlives the response, and a miss need not wait for its value to be stored. Default: none.
   */
  waitUntil?(work: Promise<void>): unknown;
  /**
   * Called for each hit, miss, load and failure. Default: none, and an error that no caller gets goes to
   * `console.error`.
   */
  onEvent?(event: CacheEvent): unknown;
}

/**
 * What `fetch` and `fetchMany` pass to your loader.
 *
 * @example
 * ```ts
 * import { createCache, type LoadContext, memoryStore } from "oncely";
 *
 * await createCache(memoryStore(), "search").fetch("cats", ({ skip }: LoadContext) => {
 *   skip();
 *   return "partial results";
 * });
 * ```
 */
export interface LoadContext {
  /**
   * Aborts at the `loadTimeout`, so pass it to your request. A caller that gives up does not abort it. To stop early,
   * throw its reason, as a value that is returned is cached.
   */
  readonly signal: AbortSignal;
  /** Call it to return this result without caching it, as for a partial answer. A stale value stays as it is. */
  skip(): void;
}

/**
 * The options of `fetch` and `fetchMany`. `get` and `has` take `signal`, `local` and `interpolate`; `set` takes `ttl`
 * and `tags`.
 *
 * @example
 * ```ts
 * import { createCache, type FetchOptions, memoryStore } from "oncely";
 *
 * const mail = createCache<string>(memoryStore(), "mail");
 * const options: FetchOptions<string> = { tags: ["templates"], interpolate: { name: "Ada" } };
 * console.log(await mail.fetch("greeting", () => "Hi {{name}}", options)); // Hi Ada
 * ```
 */
export interface FetchOptions<T = unknown> {
  /** How long this value is fresh, or a function of the value that says so. Default: the cache's `ttl`. */
  ttl?: Duration | ((value: T, key: string) => Duration);
  /**
   * Up to 256 names by which `deleteTags` can invalidate the value. For `fetch`, a value that lacks one of them is a
   * miss, and a reload keeps those of the value that it replaces. Default: none.
   */
  tags?: readonly Key[];
  /** Cancels this caller's wait, with the signal's reason. A running loader goes on, and its result is cached. */
  signal?: AbortSignal;
  /** Runs the loader even if a value is cached, and wins over any load that is under way. Default: false. */
  force?: boolean;
  /** False bypasses this process's in-memory copies: it neither reads nor keeps one. Default: true. */
  local?: boolean;
  /**
   * Values for each `{{name}}` in a cached string. They fill the returned string, not the stored one, and HTML is not
   * escaped. Default: none.
   */
  interpolate?: Readonly<Record<string, string | number | bigint>>;
  /** This request's `waitUntil`, for a refresh and for storing a loaded value. Default: the cache's. */
  waitUntil?(work: Promise<void>): unknown;
}

/**
 * The options of `cache.wrap`.
 *
 * @example
 * ```ts
 * import { createCache, memoryStore, type WrapOptions } from "oncely";
 *
 * const options: WrapOptions<[id: number], string> = { ttl: "1m", tags: (id) => [`user:${id}`] };
 * createCache(memoryStore(), "users").wrap("name", (id: number) => `User ${id}`, options);
 * ```
 */
export interface WrapOptions<Args extends unknown[], Result> {
  /** How long each result is fresh, or a function of the result that says so. Default: the cache's `ttl`. */
  ttl?: Duration | ((value: Result, key: string) => Duration);
  /**
   * Names by which `deleteTags` can invalidate a result, or a function of the arguments that gives them.
   * Default: none.
   */
  tags?: readonly Key[] | ((...args: Args) => readonly Key[]);
  /**
   * Computes the cache key from the arguments, as to leave out a secret or a signal. It may return a key or any plain
   * data, but no promise. Default: all the arguments.
   */
  key?(...args: Args): unknown;
}

/**
 * A cached function, from `cache.wrap`. All processes that share the store share its results.
 *
 * @example
 * ```ts
 * import { createCache, memoryStore, type Wrapped } from "oncely";
 *
 * const cache = createCache(memoryStore(), "users");
 * const nameOf: Wrapped<[id: number], string> = cache.wrap("name", async (id: number) => `User ${id}`);
 * console.log(await nameOf(7)); // User 7
 * await nameOf.delete(7);
 * ```
 */
export interface Wrapped<Args extends unknown[], Result> {
  /** Resolves to the cached result for these arguments, or calls the function. It rejects as `cache.fetch` does. */
  (...args: Args): Promise<Result>;
  /** Invalidates the result for these arguments. Rejects with `StoreError` if the store fails. */
  delete(...args: Args): Promise<void>;
  /** Tells what the store has for these arguments, as `cache.inspect` does for a key. */
  inspect(...args: Args): Promise<CacheEntryInfo>;
  /** Invalidates every result of this function, and nothing else. Rejects with `StoreError` if the store fails. */
  clear(): Promise<void>;
}

/**
 * One key of a cache as the store has it, from `inspect(key)`. Only `state` and `tags` are there without a value.
 *
 * @example
 * ```ts
 * import { type CacheEntryInfo, createCache, memoryStore } from "oncely";
 *
 * const users = createCache(memoryStore(), "users");
 * await users.set(7, "Ada", { tags: ["team:1"] });
 * const { state, tags }: CacheEntryInfo = await users.inspect(7);
 * console.log(state, tags[0]); // fresh team:1
 * ```
 */
export interface CacheEntryInfo {
  /**
   * `"stale"` has expired, and is kept for `staleWhileRevalidate` or `staleIfError`. `"loading"` has no fresh value, and
   * a process is running its loader. A value that has been invalidated is `"missing"`.
   */
  state: "fresh" | "stale" | "loading" | "missing";
  /** The milliseconds since the value was stored. Absent for a `ttl` of `Infinity`, which keeps no such time. */
  age?: number;
  /** The milliseconds for which the value stays fresh. It is negative once it has expired. */
  expiresIn?: number;
  /** The tags of the value or of its load. */
  tags: string[];
  /** The size of the encoded value, in UTF-8. */
  bytes?: number;
}

type BatchLoader<Given, T> = (
  missing: Given[],
  context: LoadContext,
) => ReadonlyMap<Key, T> | PromiseLike<ReadonlyMap<Key, T>>;

/** So that the result for `[1, 2]` can be asked for any number. */
type AnyLike<Given> = Given extends number ? number : Given extends bigint ? bigint : string;

type ReadOptions = Pick<FetchOptions, "signal" | "local" | "interpolate">;

/**
 * A cache that processes share, from `createCache`. Start with `fetch`. While the store is down, reads miss, `fetch`
 * runs its loader, and writes reject with `StoreError`.
 *
 * @example
 * ```ts
 * import { type Cache, createCache, memoryStore } from "oncely";
 *
 * const cache: Cache<Date> = createCache(memoryStore(), "logins");
 * await cache.set("ada", new Date());
 * console.log((await cache.get("ada")) instanceof Date); // true
 * ```
 */
export interface Cache<T = unknown> {
  /**
   * Resolves to the cached value, or runs `loader` and caches its result. Concurrent callers, in all processes that
   * share the store, wait for one load, so there is no stampede. If the store is down, it loads anyway.
   *
   * Rejects with the loader's error, which is not cached, unless `staleIfError` has an old value to serve.
   *
   * @throws {TimeoutError} If the loader runs past `loadTimeout` (default: 30 s).
   * @throws {TypeError} If the result fails the schema or the codec, as a class instance does the default one.
   */
  fetch<Value extends T = T>(
    key: Key,
    loader: (context: LoadContext) => Value | PromiseLike<Value>,
    options?: FetchOptions<T>,
  ): Promise<unknown extends T ? Value : T>;
  /**
   * Fetches up to 10,000 keys, and resolves to a Map of their values. `loader` is called once, with the keys that are
   * not cached, and returns a Map. A key that it leaves out is not in the result and is not cached, so return `null`
   * to cache "not found". It rejects as `fetch` does.
   */
  fetchMany(
    keys: readonly string[],
    loader: BatchLoader<string, T>,
    options?: FetchOptions<T>,
  ): Promise<Map<string, T>>;
  /**
   * Fetches up to 10,000 keys, and resolves to a Map of their values. `loader` is called once, with the keys that are
   * not cached, and returns a Map. A key that it leaves out is not in the result and is not cached. Numeric keys stay
   * numbers for the loader and in the result; the loader's Map may use either form. It rejects as `fetch` does.
   */
  fetchMany<Given extends Key>(
    keys: readonly Given[],
    loader: BatchLoader<NoInfer<Given>, T>,
    options?: FetchOptions<T>,
  ): Promise<Map<AnyLike<Given>, T>>;
  /**
   * Resolves to the cached value, or to `undefined` if it is missing or expired, or the store is down. It never
   * loads, or waits for a load.
   */
  get(key: Key, options?: ReadOptions): Promise<T | undefined>;
  /** Resolves to whether a fresh value is cached, even if that value is `undefined`. False if the store is down. */
  has(key: Key, options?: ReadOptions): Promise<boolean>;
  /**
   * Resolves to what the store has for a key: its `state`, and its value's `age`, `expiresIn`, `tags` and `bytes`. It
   * looks past any local copy, and changes nothing.
   *
   * @throws {StoreError} If the store fails, or the record is corrupt.
   */
  inspect(key: Key): Promise<CacheEntryInfo>;
  /**
   * Stores a value. A load that is under way cannot overwrite it.
   *
   * @throws {TypeError} If the value fails the schema or the codec, as a class instance does the default one.
   * @throws {LimitError} If the value is too large for the store.
   * @throws {StoreError} If the store fails. After an outage, the old value is then deleted, as by `delete`.
   */
  set(key: Key, value: T, options?: Pick<FetchOptions<T>, "ttl" | "tags">): Promise<void>;
  /**
   * Invalidates a key: deletes its value, even a stale one, and keeps a load that is under way from caching its
   * result. With `local`, other processes may serve their copy for up to `local.ttl`.
   *
   * @throws {StoreError} If the store fails. The delete is then sent again until it lands, and meanwhile this process
   *   does not serve the value.
   */
  delete(key: Key): Promise<void>;
  /** Invalidates up to 10,000 keys, as `delete` does. Rejects with `StoreError` if the store fails. */
  deleteMany(keys: readonly Key[]): Promise<void>;
  /** Invalidates every value that has any of these tags, as `delete` does. Rejects with `StoreError` as that does. */
  deleteTags(tags: readonly Key[]): Promise<void>;
  /**
   * Invalidates every value of this cache, as `delete` does. Entries that would take up room for over a week more are
   * also removed, if the store can list its keys. Rejects with `StoreError` if the store fails.
   */
  clear(): Promise<void>;
  /** Drops this process's in-memory copy of one key, or of all. The store keeps the value: to remove it, `delete`. */
  forget(key?: Key): void;
  /**
   * Returns a cached version of `fn`, like `memoize` but shared between processes. The key is made of `name` and the
   * values of the arguments, or what the `key` option makes of them. An argument that is a class instance needs a
   * `cacheKey` property or method. `this` is not passed on.
   */
  wrap<Args extends unknown[], Result extends T>(
    name: Key,
    fn: (...args: Args) => Result | PromiseLike<Result>,
    options?: WrapOptions<NoInfer<Args>, NoInfer<Result>>,
  ): Wrapped<Args, Result>;
  /** Returns the counts of hits, misses, loads and errors of this cache object so far. */
  stats(): CacheStats;
}
