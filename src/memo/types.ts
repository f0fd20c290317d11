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
 * console.log(memoize((user: { id: number }) => `#${user.id}`, options)({ id: 7 }));
 * ```
 */
export interface MemoizeOptions<Args extends unknown[] = unknown[], Value = unknown> {
  /** The most entries to keep. One more evicts the least recently used. Default: no limit. */
  max?: number;
  /**
   * How long a value is served, from when it was returned or its promise fulfilled. A function gives it for
   * each value, and 0 or less for one that is not to be kept. Default: for ever.
   */
  ttl?: Duration | ((value: Awaited<Value>, ...args: Args) => Duration);
  /** Lets hits share a clock reading until a timer of this length fires. Default: 0, an exact `ttl`. */
  ttlResolution?: Duration;
  /** How long an async call may take, before its callers get `TimeoutError`. Default: no limit. */
  timeout?: Duration;
  /** `"value"` compares plain data by content. Default: `"identity"`, as Map keys are compared. */
  by?: "identity" | "value";
  /** Gives the key to compare in place of the arguments. */
  key?: (...args: Args) => unknown;
  /** How many arguments count. The function still gets them all. Default: all. */
  length?: number;
  /** Whether an entry goes when an object in its key is collected. Default: true, without `max` or `dispose`. */
  weak?: boolean;
  /** Records each entry's `age` and `hits` for `inspect`, which slows every call. Default: false. */
  track?: boolean;
  /** Keeps values only for the current `scope.run`. */
  scope?: Scope;
  /** Runs once for each value that leaves. For a promise, it gets what that resolved to. */
  dispose?: (value: Awaited<Value>, args: Args, reason: DisposeReason) => unknown;
  /** Hears of each hit, miss, store, eviction and expiry. */
  onEvent?: (event: MemoEvent<Args>) => unknown;
}

/**
 * A lifetime for memos, such as one request.
 *
 * @example
 * ```ts
 * import { createScope, type Scope } from "oncely";
 *
 * const request: Scope = createScope();
 * console.log(request.run(() => "done"));
 * ```
 */
export interface Scope {
  /** Runs `work` with empty memos, which last until it returns or its promise settles. */
  run<T>(work: () => T): T;
}

/**
 * Why a value left a memo. `"clear"` also covers `resetMemos` and the end of a scope's run.
 *
 * @example
 * ```ts
 * import { type DisposeReason, memoize } from "oncely";
 *
 * const reasons: DisposeReason[] = [];
 * const root = memoize(Math.sqrt, { max: 1, dispose: (_value, _args, reason) => reasons.push(reason) });
 * console.log(root(4), root(9), reasons); // 2 3 ["evict"]
 * ```
 */
export type DisposeReason = "evict" | "expire" | "delete" | "replace" | "clear";

/**
 * Something that happened in a memo.
 *
 * @example
 * ```ts
 * import { type MemoEvent, memoize } from "oncely";
 *
 * const onEvent = ({ type, args }: MemoEvent<[number]>) => console.log(type, args);
 * memoize(Math.sqrt, { onEvent })(4); // miss [4], store [4]
 * ```
 */
export interface MemoEvent<Args extends unknown[] = unknown[]> {
  /** For a promise, `"store"` comes when it fulfils. */
  type: "hit" | "miss" | "store" | "evict" | "expire";
  /** The arguments of the call or the entry. */
  args: Readonly<Args>;
}

/**
 * Something that happened in one of an object's memoized members.
 *
 * @example
 * ```ts
 * import { type MemberEvent, memoizeMethods, memoOf } from "oncely";
 *
 * const api = memoizeMethods({ double: (n: number) => n * 2 }, ["double"]);
 * memoOf(api).onEvent(({ type, member, value }: MemberEvent) => console.log(type, member, value));
 * api.double(2); // miss double undefined, store double 4
 * ```
 */
export interface MemberEvent {
  /** A `"clear"` comes for each entry, and once, without arguments, for all that were held weakly. */
  type: MemoEvent["type"] | "delete" | "clear";
  /** The member's name, as `entries` gives it. */
  member: string;
  /** The arguments of the call or the entry. */
  args: readonly unknown[];
  /** The value, or what its promise resolved to. It is `undefined` for a miss, and while a call is pending. */
  value: unknown;
}

/**
 * A memo's counts since it was made.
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
  /** Calls answered from memory, or by joining a call in flight. */
  hits: number;
  /** Calls that ran the function. */
  misses: number;
  /** Entries removed to stay within `max`. */
  evictions: number;
  /** Entries removed because their time was up. */
  expirations: number;
}

/**
 * One entry, as `inspect` sees it.
 *
 * @example
 * ```ts
 * import { type MemoInspection, memoize } from "oncely";
 *
 * const root = memoize(Math.sqrt, { ttl: "1m", track: true });
 * root(4);
 * const entry: MemoInspection<number> | undefined = root.inspect(4);
 * console.log(entry?.expiresIn, entry?.hits);
 * ```
 */
export interface MemoInspection<Value = unknown> {
  /** What a call returns. */
  value: Value;
  /** Milliseconds left, or `Infinity`. */
  expiresIn: number;
  /** Whether it has expired, and is only waiting to be reclaimed. */
  isStale: boolean;
  /** Milliseconds since it was stored. Needs `track`. */
  age?: number;
  /** The calls that it has answered. Needs `track`. */
  hits?: number;
  /** Its place in the eviction order: 0 goes next. Needs `max`. */
  rank?: number;
}

/**
 * A memo's entries as plain data, for `load`.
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
  /** `ttl` is the milliseconds left, if the entry expires. `async` marks a value that a promise resolved to. */
  entries: { args: Args; value: Awaited<Value>; ttl?: number; async?: boolean }[];
}

/**
 * What can be done with a memo besides calling it.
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
  /** Whether a call would be a hit. It does not count as a use. */
  has(...args: Args): boolean;
  /** What a hit would return, or `undefined`. It does not count as a use. */
  peek(...args: Args): Value | undefined;
  /** Removes an entry, and says whether there was one. A call in flight still answers its callers. */
  delete(...args: Args): boolean;
  /** Removes every entry. */
  clear(): void;
  /** Stores a value without calling the function. For an async function, give a promise. */
  preset(args: Readonly<Args>, value: Value, options?: { ttl?: Duration }): void;
  /** Makes each call now. The promise is for the async ones. */
  preload(argumentLists: Iterable<Readonly<Args>>): Promise<void>;
  /** Calls the function again, and replaces the entry with what it returns. */
  refresh(...args: Args): Value;
  /** Restarts an entry's ttl, or gives it a new one, and counts as a use. False if it has expired or is absent. */
  touch(args: Readonly<Args>, options?: { ttl?: Duration }): boolean;
  /** The number of entries. Throws once an argument has been held weakly. */
  readonly size: number;
  /** Arguments and values; with `max`, from the least recently used. Throws as `size` does. */
  entries(): [args: Args, value: Value][];
  /** Counts of hits, misses, evictions and expirations. */
  stats(): MemoStats;
  /** Describes an entry, and changes nothing. */
  inspect(...args: Args): MemoInspection<Value> | undefined;
  /** The settled entries as plain data, with the time that each has left. Throws as `size` does. */
  dump(): MemoDump<Args, Value>;
  /** Adds a dump's entries, replacing those with the same arguments. */
  load(dump: MemoDump<Args, Value>): void;
  /** Adds a listener, and returns a function that removes it. */
  onEvent(listener: (event: MemoEvent<Args>) => unknown): () => void;
}

/**
 * A memoized function: the function's own type, with the controls.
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
