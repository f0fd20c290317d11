/**
 * Calling a memo.
 *
 * `call` alone defines what a call means. The hit path, `serve`, answers the calls for which `call` would
 * only have looked, and it allocates nothing: an entry from the trie, one comparison that stands for "no
 * listener, no tracking, no reset since", and a clock reading only if the entry can expire. It returns
 * `undefined` for anything else, a cached `undefined` and a call in flight included, and then `call` runs.
 * So the hit path can skip work, and never decides anything. `plain` repeats these checks for lasting entries.
 */
// biome-ignore-all lint/complexity/noArguments: the hit path is slower with rest parameters
import { now } from "../support/clock.ts";
import { emit } from "../support/events.ts";
import { Flight, workCanVanish } from "../support/flight.ts";
import { isThenable } from "../support/waiting.ts";
import { keysByValue, snapshot } from "./by-value.ts";
import { type Computation, era, holds, live, type Memo, put, remind, report } from "./memo.ts";
import { type Entry, findOne, remove, use } from "./table.ts";
import { findFew } from "./trie.ts";
import type { DisposeReason } from "./types.ts";
import { weakly } from "./weak.ts";

function counted({ settings }: Memo, args: unknown[]): unknown[] {
  return args.length > (settings.length as number) ? args.slice(0, settings.length) : args;
}

export function keysOf(memo: Memo, args: unknown[]): unknown[] {
  const { key, by } = memo.settings;
  const keys = key ? [key(...counted(memo, args))] : counted(memo, args);
  return by === "value" ? keysByValue(keys) : keys;
}

/** Make it before the function runs, as that may change its arguments. Every entry starts with one layout. */
export function entryFor(
  memo: Memo,
  args: unknown[],
  ttl?: number,
  keys: unknown[] = keysOf(memo, args),
): Entry {
  const { key, by } = memo.settings;
  return {
    keys,
    args: by === "value" && !key ? snapshot(counted(memo, args)) : counted(memo, args),
    value: undefined,
    result: undefined,
    newer: undefined,
    older: undefined,
    expires: undefined,
    flight: undefined,
    ttl,
  };
}

export function settle(memo: Memo, entry: Entry, value: unknown, result: unknown): unknown {
  entry.value = value;
  entry.result = result;
  if (memo.settings.track) entry.time = now();
  put(memo, entry);
  report(memo, "store", entry.args);
  return value;
}

/** Stores a value, or shares a promise until it settles. Returns what the caller should get. */
export function store(memo: Memo, entry: Entry, value: unknown): unknown {
  if (!isThenable(value)) return settle(memo, entry, value, value);
  // Callers get the derived promise, so the table is up to date before any of them hears the outcome.
  const promise: Promise<unknown> = Promise.resolve(value).then(
    (result) => {
      const isHeld = holds(memo, entry);
      entry.flight = undefined;
      if (isHeld) settle(memo, entry, promise, result);
      else emit(memo.settings.dispose, result, entry.args, entry.reason as DisposeReason);
      return result;
    },
    (error) => {
      if (holds(memo, entry)) remove(memo, entry);
      throw error;
    },
  );
  entry.flight = new Flight(promise);
  put(memo, entry);
  return promise;
}

/** What a caller gets for an entry. If the call that it joins vanishes, it starts again. */
export function answer(memo: Memo, entry: Entry | undefined, self: unknown, args: unknown[]): unknown {
  return entry?.flight?.join(() => call(memo, self, args)) ?? entry?.value;
}

export function call(memo: Memo, self: unknown, args: unknown[]): unknown {
  const keys = keysOf(memo, args);
  const entry = live(memo, keys);
  memo.quickEra = memo.settings.track || memo.listeners.length ? -1 : era;
  if (!entry) {
    memo.stats.misses++;
    report(memo, "miss", args);
    return store(memo, entryFor(memo, args, undefined, keys), memo.fn.apply(self, args));
  }
  use(memo, entry);
  if (memo.settings.track) entry.hits = (entry.hits ?? 0) + 1;
  memo.stats.hits++;
  report(memo, "hit", args);
  return answer(memo, entry, self, args);
}

function forgetTime(memo: Memo): void {
  memo.time = 0;
}

/** Under `ttlResolution`, this keeps its clock reading where a timer can be relied on to end it. */
function hasPassed(memo: Memo, deadline: number): boolean {
  if (memo.time) return deadline <= memo.time;
  const time = now();
  const { ttlResolution } = memo.settings;
  if (ttlResolution && !workCanVanish() && remind(weakly(memo), ttlResolution, forgetTime)) memo.time = time;
  return deadline <= time;
}

export function serve(memo: Memo, found: unknown): unknown {
  if (found === undefined || memo.quickEra !== era) return;
  const { value, expires } = found as Entry;
  if (value === undefined || (expires !== undefined && hasPassed(memo, expires))) return;
  use(memo, found as Entry);
  memo.stats.hits++;
  return value;
}

/**
 * Chooses the function that users call. There is one for each arity because an optimiser inlines a small
 * function into its caller, and gives up on one that does everything.
 */
export function hitPath(memo: Memo): Computation {
  function any(this: unknown, ...args: unknown[]): unknown {
    return call(memo, this, args);
  }
  function few(this: unknown, a: unknown, b: unknown, c: unknown): unknown {
    const value = arguments.length < 4 ? serve(memo, findFew(memo, arguments.length, a, b, c)) : undefined;
    return value === undefined ? any.apply(this, arguments as never) : value;
  }
  function one(this: unknown, key: unknown): unknown {
    const value = arguments.length === 1 ? serve(memo, findOne(memo, key)) : undefined;
    return value === undefined ? few.apply(this, arguments as never) : value;
  }
  /** For a memo without `max` or `ttl`. With `serve`, an optimiser would inline the code for both. */
  function plain(this: unknown, key: unknown): unknown {
    const isQuick = arguments.length < 2 && memo.quickEra === era;
    const entry = (isQuick ? (arguments.length ? findOne(memo, key) : memo.roots[1]) : undefined) as Entry;
    if (entry === undefined || entry.expires !== undefined || entry.value === undefined)
      return few.apply(this, arguments as never);
    memo.stats.hits++;
    return entry.value;
  }
  const { key, by, length, max, ttl } = memo.settings;
  if (key || by === "value" || length !== undefined) return any;
  return memo.fn.length > 1 ? few : max || ttl ? one : plain;
}
