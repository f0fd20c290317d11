import type { Duration } from "../support/duration.ts";

export type AnyFunction = (...args: never[]) => unknown;

/**
 * The options of `memoize`, `@memo` and `memoizeMethods`.
 *
 * @example
 * ```ts
 * import { type MemoizeOptions, memoize } from "oncely";
 *
 * const options: MemoizeOptions<[{ id: number }], string> = { max: 100, key: (user) => user.id };
 * const labelOf = memoize((user: { id: number }) => `#${user.id}`, options);
 * console.log(labelOf({ id: 7 }), labelOf.has({ id: 7 })); // #7 true
 * ```
 */
export interface MemoizeOptions<Args extends unknown[] = unknown[], Value = unknown> {
  /**
   * The most entries to keep. One more evicts the least recently used (LRU). `Infinity` keeps all.
   * Default: at least the 100,000 that were used last, and at most twice as many.
   */
  max?: number;
  /**
   * How long a result is kept, from when it was returned or its promise fulfilled. A function gives it for each
   * result, and 0 or less for one that is not to be kept. Default: no expiry.
   */
  ttl?: Duration | ((value: Awaited<Value>, ...args: Args) => Duration);
  /**
   * Speeds up hits by reading the clock only this often. A result can then be served that much past its `ttl`, or
   * longer while synchronous work blocks timers. Default: 0, an exact `ttl`.
   */
  ttlResolution?: Duration;
  /**
   * How long an async call may take before its callers get `TimeoutError`, and the next call starts anew. The work is
   * not stopped. Default: no limit. With a `ttl`, a call that is pending for both that and 30 s takes no new callers.
   */
  timeout?: Duration;
  /**
   * How arguments are compared. `"value"` compares plain objects, arrays, Dates, Maps, Sets and URLs by content (deep
   * equality). Default: `"identity"`, as Map keys are compared, so two equal objects are two entries.
   */
  by?: "identity" | "value";
  /** Computes the cache key from the arguments, such as `(user) => user.id`. Default: the arguments themselves. */
  key?: (...args: Args) => unknown;
  /**
   * How many of the arguments make up the key. Set 1 for `ids.map(memoized)`, which also passes an index. The
   * function still gets them all. Default: all.
   */
  length?: number;
  /**
   * Holds object arguments weakly, so that an entry goes when one is garbage collected. Such entries cannot be
   * listed: pass false to use `size`, `entries` or `dump`. Default: true, but false with `max` or `dispose`.
   */
  weak?: boolean;
  /** Records each entry's `age` and `hits` for `inspect`, which slows every call. Default: false. */
  track?: boolean;
  /** A scope from `createScope`. Results are then kept for one `scope.run`, such as a request. Default: none. */
  scope?: Scope;
  /**
   * Cleans up a result that is evicted, expires or is removed, as by closing a connection. It runs once for each,
   * with what a promise resolved to, even if a caller is still using it. Its errors are logged. Default: none.
   */
  dispose?: (value: Awaited<Value>, args: Args, reason: DisposeReason) => unknown;
  /** Called for each hit, miss, store, eviction and expiry. It slows hits. Its errors are logged. Default: none. */
  onEvent?: (event: MemoEvent<Args>) => unknown;
}

/**
 * A lifetime for memoized results, such as one request. Make one with `createScope`, and pass it as `scope`.
 *
 * @example
 * ```ts
 * import { createScope, memoize, type Scope } from "oncely";
 *
 * const request: Scope = createScope();
 * const startedAt = memoize(() => new Date(), { scope: request });
 * console.log(request.run(() => startedAt() === startedAt())); // true
 * ```
 */
export interface Scope {
  /**
   * Runs `work`, and returns its result. The scope's memoized functions start empty, and are cleared when `work`
   * returns or its promise settles. So in middleware, return a promise that lasts until the response has ended.
   *
   * @throws {UnsupportedError} If the runtime has no `AsyncLocalStorage`.
   */
  run<T>(work: () => T): T;
}

/**
 * Why a memoized result was removed, as `dispose` is told. `"evict"` is to stay within `max`, and `"clear"` also
 * covers `resetMemos` and the end of a scope's run.
 *
 * @example
 * ```ts
 * import { type DisposeReason, memoize } from "oncely";
 *
 * const dispose = (_value: number, _args: [number], reason: DisposeReason) => console.log(reason); // evict
 * const root = memoize(Math.sqrt, { max: 1, dispose });
 * root(4);
 * root(9);
 * ```
 */
export type DisposeReason = "evict" | "expire" | "delete" | "replace" | "clear";

/**
 * What a memoized function reports to `onEvent`, for logs and metrics.
 *
 * @example
 * ```ts
 * import { type MemoEvent, memoize } from "oncely";
 *
 * const onEvent = ({ type, args }: MemoEvent<[number]>) => console.log(type, ...args);
 * memoize(Math.sqrt, { onEvent })(4); // miss 4, then store 4
 * ```
 */
export interface MemoEvent<Args extends unknown[] = unknown[]> {
  /** What happened. For an async function, `"store"` comes when the promise fulfils. */
  type: "hit" | "miss" | "store" | "evict" | "expire";
  /** The arguments of the call or the entry. */
  args: Readonly<Args>;
}

/**
 * What an object's memoized methods and getters report to `memoOf(object).onEvent`, for logs and metrics.
 *
 * @example
 * ```ts
 * import { type MemberEvent, memoizeMethods, memoOf } from "oncely";
 *
 * const api = memoizeMethods({ double: (n: number) => n * 2 }, ["double"]);
 * memoOf(api).onEvent(({ type, member, value }: MemberEvent) => console.log(type, member, value));
 * api.double(2); // miss double undefined, then store double 4
 * ```
 */
export interface MemberEvent {
  /** What happened. `"clear"` comes for each entry, and once, without arguments, for all that were held weakly. */
  type: MemoEvent["type"] | "delete" | "clear";
  /** The name of the method or the getter. */
  member: string;
  /** The arguments of the call or the entry. */
  args: readonly unknown[];
  /** The value, or what its promise resolved to. It is `undefined` for a miss, and while a call is pending. */
  value: unknown;
}

/**
 * A memoized function's hits and misses since it was made, from `stats()`.
 *
 * @example
 * ```ts
 * import { type MemoStats, memoize } from "oncely";
 *
 * const root = memoize(Math.sqrt);
 * root(4);
 * const { hits, misses }: MemoStats = root.stats();
 * console.log(hits, misses); // 0 1
 * ```
 */
export interface MemoStats {
  /** Calls answered from memory, or by sharing a pending call's promise. */
  hits: number;
  /** Calls that ran the function. */
  misses: number;
  /** Entries removed to stay within `max`, or its default. */
  evictions: number;
  /** Entries removed because their `ttl` had passed. */
  expirations: number;
}

/**
 * The details of one memoized result, from `inspect`.
 *
 * @example
 * ```ts
 * import { type MemoInspection, memoize } from "oncely";
 *
 * const root = memoize(Math.sqrt, { ttl: "1m", track: true });
 * root(4);
 * const entry: MemoInspection<number> | undefined = root.inspect(4);
 * console.log(entry?.value, entry?.hits); // 2 0
 * ```
 */
export interface MemoInspection<Value = unknown> {
  /** What a call returns: for an async function, a promise. */
  value: Value;
  /** The milliseconds until it expires, or `Infinity`. */
  expiresIn: number;
  /** Whether it has expired. It is then no longer served, and is only waiting to be removed. */
  isStale: boolean;
  /** The milliseconds since it was stored. Only with the `track` option. */
  age?: number;
  /** How many calls it has answered. Only with the `track` option. */
  hits?: number;
  /** Its place in the LRU order: 0 is evicted next. Only with the `max` option. */
  rank?: number;
}

/**
 * A snapshot of a memoized function's results, from `dump()`. Pass it to `load` to warm another, as after a restart.
 *
 * @example
 * ```ts
 * import { type MemoDump, memoize } from "oncely";
 *
 * const dump: MemoDump<[number], number> = { version: 1, entries: [{ args: [4], value: 2, ttl: 60_000 }] };
 * const root = memoize(Math.sqrt);
 * root.load(dump);
 * console.log(root.peek(4)); // 2
 * ```
 */
export interface MemoDump<Args extends unknown[] = unknown[], Value = unknown> {
  /** The version of this format. */
  version: 1;
  /**
   * The results. `ttl` is the milliseconds that were left, and `expiresAt` the `Date.now()` at which they end. Without
   * them, the loading function's `ttl` applies. `async` marks a value that calls return as a promise.
   */
  entries: { args: Args; value: Awaited<Value>; ttl?: number; expiresAt?: number; async?: boolean }[];
}

/**
 * The methods that inspect and invalidate memoized results. A function from `memoize` has them, and
 * `memoOf(object, name)` returns them for a `@memo` member.
 *
 * @example
 * ```ts
 * import { type MemoControls, memoize } from "oncely";
 *
 * const root: MemoControls<[number], number> = memoize(Math.sqrt);
 * root.preset([4], 2);
 * console.log(root.has(4), root.size); // true 1
 * ```
 */
export interface MemoControls<Args extends unknown[] = unknown[], Value = unknown> {
  /** Returns whether a result is cached or pending for these arguments. It does not change the LRU order. */
  has(...args: Args): boolean;
  /** Returns the cached result, or `undefined`, without calling the function or changing the LRU order. */
  peek(...args: Args): Value | undefined;
  /**
   * Invalidates the result for these arguments, and returns whether there was one. A pending call still answers its
   * callers, and is not kept.
   */
  delete(...args: Args): boolean;
  /** Invalidates every result. Pending calls still answer their callers, and are not kept. */
  clear(): void;
  /** Stores a result for an array of arguments, without calling the function. For an async one, give a promise. */
  preset(
    args: Readonly<Args>,
    value: Value,
    options?: {
      /** How long this result is kept. Default: the memoized function's `ttl`. */
      ttl?: Duration;
    },
  ): void;
  /**
   * Warms the cache by calling the function with each array of arguments. Resolves when the async calls have, and
   * rejects if one does. A synchronous call's error is thrown at once.
   */
  preload(argumentLists: Iterable<Readonly<Args>>): Promise<void>;
  /**
   * Calls the function again, and caches and returns the new result. A throw keeps the old one. A promise replaces it
   * at once, so a rejection leaves none.
   */
  refresh(...args: Args): Value;
  /**
   * Restarts the `ttl` of the result for an array of arguments, and marks it as recently used. Returns false if it is
   * missing or has expired.
   */
  touch(
    args: Readonly<Args>,
    options?: {
      /** How long to keep it from now. Default: the `ttl` that it had. */
      ttl?: Duration;
    },
  ): boolean;
  /**
   * The number of cached results. Throws `TypeError` once an object argument has been held weakly: pass `weak: false`
   * to count those.
   */
  readonly size: number;
  /**
   * Returns `[args, value]` for each result; with `max`, from the least recently used. Throws `TypeError` once an
   * object argument has been held weakly: pass `weak: false` to list those.
   */
  entries(): [args: Args, value: Value][];
  /** Returns the counts of hits, misses, evictions and expirations so far. `clear` does not reset them. */
  stats(): MemoStats;
  /** Returns the value and the expiry of the result for these arguments, or `undefined`. It changes nothing. */
  inspect(...args: Args): MemoInspection<Value> | undefined;
  /**
   * Returns a snapshot for `load`: the results that are neither pending nor expired, with the time that each has
   * left. Throws `TypeError` once an object argument has been held weakly: pass `weak: false` to dump those.
   */
  dump(): MemoDump<Args, Value>;
  /**
   * Adds the results of a `dump()`, replacing those with the same arguments. If the dump is malformed or of a newer
   * version, it throws and loads nothing.
   */
  load(dump: MemoDump<Args, Value>): void;
  /** Adds a listener for hits, misses, stores, evictions and expiries. Returns a function that removes it. */
  onEvent(listener: (event: MemoEvent<Args>) => unknown): () => void;
}

/**
 * What `memoize` returns: a function of the same type, with `delete`, `clear`, `has` and the other `MemoControls`.
 *
 * @example
 * ```ts
 * import { type Memoized, memoize } from "oncely";
 *
 * const root: Memoized<(n: number) => number> = memoize(Math.sqrt);
 * console.log(root(4), root.has(4)); // 2 true
 * ```
 */
export type Memoized<F extends AnyFunction> = F & MemoControls<Parameters<F>, ReturnType<F>>;
