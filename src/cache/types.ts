import type { Codec } from "../codec/codec.ts";
import type { LocalOptions } from "../store/local-options.ts";
import type { Duration } from "../support/duration.ts";

/**
 * A validator that implements Standard Schema, as those of zod, Valibot and ArkType do.
 *
 * @example
 * ```ts
 * import { createCache, memoryStore, type StandardSchema } from "oncely";
 *
 * const validate = (value: unknown) => (typeof value === "number" ? { value } : { issues: ["not a number"] });
 * const schema: StandardSchema<number> = { "~standard": { validate } };
 * createCache(memoryStore(), "prices", { schema });
 * ```
 */
export interface StandardSchema<T> {
  readonly "~standard": { validate(value: unknown): Verdict<T> | Promise<Verdict<T>> };
}

type Verdict<T> =
  { readonly value: T; readonly issues?: undefined } | { readonly issues: readonly unknown[] };

/**
 * What a cache reports to `onEvent`. A call that falls back on a stale value is a miss and then a stale hit.
 * An error's source is `"value"` for a stored value that is corrupt or fails the codec or the schema.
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
  /** How long a value is fresh, or a function of the value that says so. Default: 1 hour. */
  ttl?: Duration | ((value: T, key: string) => Duration);
  /** Keeps copies in this process too. Default: false. */
  local?: boolean | LocalOptions;
  /** For this long after expiry, `fetch` serves the old value and refreshes it in the background. */
  staleWhileRevalidate?: Duration;
  /** For this long after expiry, `fetch` serves the old value if the loader fails. */
  staleIfError?: Duration;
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
  /** Checks each value that is read from the store. One that fails is a reported miss. */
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
  tags?: readonly string[];
  /** Stops this caller's wait. A loader that is running goes on, and its result is cached. */
  signal?: AbortSignal;
  /** Loads even if there is a value, and wins over any load that is under way. */
  force?: boolean;
  /** False neither reads nor fills the local tier. */
  local?: boolean;
  /** Fills each `{{name}}` in the returned string, without escaping. The stored string stays as it is. */
  interpolate?: Readonly<Record<string, string | number>>;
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
  tags?: readonly string[] | ((...args: Args) => readonly string[]);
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
}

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
    key: string,
    loader: (context: LoadContext) => Value | PromiseLike<Value>,
    options?: FetchOptions<T>,
  ): Promise<unknown extends T ? Value : T>;
  /** As `fetch` for up to 10,000 keys, with one call of `loader`. A key that it leaves out is left out. */
  fetchMany(
    keys: readonly string[],
    loader: (
      missing: string[],
      context: LoadContext,
    ) => ReadonlyMap<string, T> | PromiseLike<ReadonlyMap<string, T>>,
    options?: FetchOptions<T>,
  ): Promise<Map<string, T>>;
  /** The value, if there is a fresh one. It never loads or waits for a load. */
  get(key: string, options?: ReadOptions): Promise<T | undefined>;
  /** Whether there is a fresh value, which may be `undefined`. */
  has(key: string, options?: ReadOptions): Promise<boolean>;
  /** Stores a value, and wins over any load that is under way. */
  set(key: string, value: T, options?: Pick<FetchOptions<T>, "ttl" | "tags">): Promise<void>;
  /** Deletes the value, a stale one too, and wins over any load that is under way. */
  delete(key: string): Promise<void>;
  /** As `delete` for up to 10,000 keys. */
  deleteMany(keys: readonly string[]): Promise<void>;
  /** As `delete` for every value that has one of these tags. */
  deleteTags(tags: readonly string[]): Promise<void>;
  /** As `delete` for every value of this cache. */
  clear(): Promise<void>;
  /** Drops this process's copy of one key, or of all. The store is not touched. */
  forget(key?: string): void;
  /** Shares `fn`'s results under keys made of `name` and the values of its arguments. */
  wrap<Args extends unknown[], Result extends T>(
    name: string,
    fn: (...args: Args) => Result | PromiseLike<Result>,
    options?: WrapOptions<NoInfer<Args>, NoInfer<Result>>,
  ): Wrapped<Args, Result>;
  /** The counts so far. */
  stats(): CacheStats;
}
