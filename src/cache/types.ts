import type { Codec } from "../codec/codec.ts";
import type { StandardSchema } from "../codec/schema.ts";
import type { LocalOptions } from "../store/local-options.ts";
import type { Key } from "../support/checks.ts";
import type { Duration } from "../support/duration.ts";

/**
 * What a cache reports to `onEvent`. A call that falls back on a stale value is a miss and then a stale hit.
 * An error's source is `"value"` for a stored value that is corrupt, for any value that fails the codec's
 * `decode` or the schema, and for a class that needs a `cacheName`.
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
 * What one cache object has done in this process. The counts are of keys, as the events are.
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
  /** Values served from the local tier. */
  localHits: number;
  /** Fresh values served from the store. */
  storeHits: number;
  /** Expired values served. */
  staleHits: number;
  /** Reads that found nothing to serve at once. */
  misses: number;
  /** Loads that began here, refreshes included. */
  loads: number;
  /** Failures of the store, a loader or a stored value. */
  errors: number;
  /** The entries in the local tier. */
  localSize: number;
  /** Whether other processes' changes are being heard now. If not, only `local.ttl` bounds staleness. */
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
  /** How long a value is fresh, or a function of the value that says so, and 0 or less for none. Default: 1 hour. */
  ttl?: Duration | ((value: T, key: string) => Duration);
  /** Keeps copies in this process too. Default: false. */
  local?: boolean | LocalOptions;
  /** For this long after expiry, `fetch` serves the old value and refreshes it in the background. */
  staleWhileRevalidate?: Duration;
  /** For this long after expiry, `fetch` serves the old value if the loader fails. */
  staleIfError?: Duration;
  /** Whether `staleIfError` covers a loader's error. If not, the caller gets the error. Default: it covers all. */
  // biome-ignore lint/suspicious/noExplicitAny: as in a promise's `catch`, so that `error.status` needs no cast.
  isTransient?(error: any): boolean | PromiseLike<boolean>;
  /** A `fetch` this near to expiry, and in the second half of the ttl, refreshes in the background. */
  refreshAhead?: Duration;
  /** Shortens each ttl by a random share of it, up to this one: 0.1 is up to 10%. Default: 0. */
  jitter?: number;
  /** How long a loader may run before a `TimeoutError`. Default: 30 s. */
  loadTimeout?: Duration;
  /** How long a caller waits for a load before it takes the value that `staleIfError` keeps. */
  softTimeout?: Duration;
  /** How long a store that failed three times in a row is left alone. 0 always asks it. Default: 5 s. */
  coolDown?: Duration;
  /** Default: `defaultCodec`. */
  codec?: Codec<T> | Codec;
  /** Checks each value, and gives the one that callers get. A stored value that fails it is a reported miss. */
  schema?: StandardSchema<T>;
  /** Is handed each load, for a host that would end it with the response. */
  waitUntil?(work: Promise<void>): unknown;
  /** Hears of hits, misses, loads and failures. */
  onEvent?(event: CacheEvent): unknown;
}

/**
 * What a loader is given.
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
  /** Aborts at the `loadTimeout`. A caller that gives up does not abort it. */
  readonly signal: AbortSignal;
  /** Returns this result to its callers without caching it. */
  skip(): void;
}

/**
 * The options of one call. `get` and `has` take `signal`, `local` and `interpolate`; `set` takes `ttl` and `tags`.
 *
 * @example
 * ```ts
 * import { createCache, type FetchOptions, memoryStore } from "oncely";
 *
 * const options: FetchOptions<string> = { tags: ["mail"], interpolate: { name: "Ada" } };
 * console.log(await createCache<string>(memoryStore(), "mail").fetch("hi", () => "Hi {{name}}", options));
 * ```
 */
export interface FetchOptions<T = unknown> {
  /** Default: the cache's. */
  ttl?: Duration | ((value: T, key: string) => Duration);
  /** Names by which `deleteTags` can delete the value, up to 256. */
  tags?: readonly Key[];
  /** Stops this caller's wait. A loader that is running goes on, and its result is cached. */
  signal?: AbortSignal;
  /** Loads even if there is a value, and wins over any load that is under way. */
  force?: boolean;
  /** False neither reads nor fills the local tier. */
  local?: boolean;
  /** Fills each `{{name}}` in the returned string, without escaping. The stored string stays as it is. */
  interpolate?: Readonly<Record<string, string | number | bigint>>;
  /** Default: the cache's. */
  waitUntil?(work: Promise<void>): unknown;
}

/**
 * The options of `wrap`.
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
  /** Default: the cache's. */
  ttl?: Duration | ((value: Result, key: string) => Duration);
  /** The tags of each result, or a function of the arguments that gives them. */
  tags?: readonly Key[] | ((...args: Args) => readonly Key[]);
}

/**
 * A function whose results the fleet shares.
 *
 * @example
 * ```ts
 * import { createCache, memoryStore, type Wrapped } from "oncely";
 *
 * const square: Wrapped<[number], number> = createCache(memoryStore(), "math").wrap("square", (n: number) => n * n);
 * await square(12);
 * await square.delete(12);
 * ```
 */
export interface Wrapped<Args extends unknown[], Result> {
  (...args: Args): Promise<Result>;
  /** Deletes the result for these arguments. */
  delete(...args: Args): Promise<void>;
  /** Deletes every result of this function, and no other entry of the cache. */
  clear(): Promise<void>;
}

type BatchLoader<Given, T> = (
  missing: Given[],
  context: LoadContext,
) => ReadonlyMap<Key, T> | PromiseLike<ReadonlyMap<Key, T>>;

/** So that the result for `[1, 2]` can be asked for any number. */
type AnyLike<Given> = Given extends number ? number : Given extends bigint ? bigint : string;

type ReadOptions = Pick<FetchOptions, "signal" | "local" | "interpolate">;

/**
 * A two-tier cache. With the store down, reads miss and `fetch` loads; writes reject with a `StoreError`.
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
  /** The cached value, or the result of one load that the whole fleet shares. A failure is not cached. */
  fetch<Value extends T = T>(
    key: Key,
    loader: (context: LoadContext) => Value | PromiseLike<Value>,
    options?: FetchOptions<T>,
  ): Promise<unknown extends T ? Value : T>;
  /** As `fetch` for up to 10,000 keys, with one call of `loader`. A key that it leaves out is left out. */
  fetchMany(
    keys: readonly string[],
    loader: BatchLoader<string, T>,
    options?: FetchOptions<T>,
  ): Promise<Map<string, T>>;
  /** The loader and the result have the keys as they were given. The loader's own Map may have them in any form. */
  fetchMany<Given extends Key>(
    keys: readonly Given[],
    loader: BatchLoader<NoInfer<Given>, T>,
    options?: FetchOptions<T>,
  ): Promise<Map<AnyLike<Given>, T>>;
  /** The value, if there is a fresh one. It never loads or waits for a load. */
  get(key: Key, options?: ReadOptions): Promise<T | undefined>;
  /** Whether there is a fresh value, which may be `undefined`. */
  has(key: Key, options?: ReadOptions): Promise<boolean>;
  /** Stores a value, and wins over any load that is under way. */
  set(key: Key, value: T, options?: Pick<FetchOptions<T>, "ttl" | "tags">): Promise<void>;
  /** Deletes the value, a stale one too, and wins over any load that is under way. */
  delete(key: Key): Promise<void>;
  /** As `delete` for up to 10,000 keys. */
  deleteMany(keys: readonly Key[]): Promise<void>;
  /** As `delete` for every value that has one of these tags. */
  deleteTags(tags: readonly Key[]): Promise<void>;
  /** As `delete` for every value of this cache. */
  clear(): Promise<void>;
  /** Drops this process's copy of one key, or of all. The store is not touched. */
  forget(key?: Key): void;
  /** Shares `fn`'s results under keys made of `name` and the values of its arguments. */
  wrap<Args extends unknown[], Result extends T>(
    name: Key,
    fn: (...args: Args) => Result | PromiseLike<Result>,
    options?: WrapOptions<NoInfer<Args>, NoInfer<Result>>,
  ): Wrapped<Args, Result>;
  /** The counts so far. */
  stats(): CacheStats;
}
