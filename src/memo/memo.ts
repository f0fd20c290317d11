/**
 * One cache of one function, and the life of its entries: storing, expiry, events and disposal.
 *
 * A memo is a record with functions over it, not a class: there is one for each object of a class with
 * `@memo`, so it should be light, and a minifier can shorten a function's name but not a method's.
 *
 * An entry's deadline is checked whenever it is read, so expiry needs no timer. Sweeps give the memory
 * back: one after every so many stores, and one from a timer for a memo that has gone quiet. Users'
 * callbacks run only when the table is in order, as they may use the memo.
 */
import { type Cancel, now, schedule } from "../support/clock.ts";
import { emit } from "../support/events.ts";
import type { Listener, Settings } from "./settings.ts";
import { add, type Entry, empty, entriesOf, PlainEntry, remove, type Table } from "./table.ts";
import { find } from "./trie.ts";
import type { DisposeReason, MemoEvent, MemoStats } from "./types.ts";
import { enlist, type Weak, weakly } from "./weak.ts";

export type Computation = (this: unknown, ...args: unknown[]) => unknown;

export interface Memo extends Table {
  readonly fn: Computation;
  readonly settings: Settings;
  stats: MemoStats;
  listeners: Listener[];
  /** The era in which it was last emptied. */
  era: number;
  /** The current era while hits need no bookkeeping, and -1 otherwise. */
  quickEra: number;
  /** The clock reading that hits share under `ttlResolution`, or 0. */
  time: number;
  /** No entry expires before this. */
  expires: number;
  /** Stores left until the next sweep. */
  stores: number;
  /** Stops the timer for the next sweep. */
  cancel: Cancel | undefined;
}

/**
 * `resetMemos()` reaches every memo without keeping any alive: it starts a new era, and a memo from an
 * earlier one empties itself when it is next used. Only memos with a `dispose` are listed, to be told at once.
 */
export let era = 0;
const disposing = /* @__PURE__ */ new Set<Weak<Memo>>();

export function clearAll(): void {
  era++;
  for (const reference of [...disposing]) {
    const memo = reference.deref();
    if (memo) clear(memo);
  }
}

export function createMemo(fn: Computation, settings: Settings): Memo {
  const { weak, max, onEvent } = settings;
  const memo = {
    fn,
    settings,
    weak,
    max,
    stats: { hits: 0, misses: 0, evictions: 0, expirations: 0 },
    listeners: onEvent ? [onEvent] : [],
    quickEra: -1,
    time: 0,
  } as Memo;
  clear(memo);
  if (settings.dispose) enlist(disposing, weakly(memo));
  return memo;
}

export function clear(memo: Memo): void {
  const entries = memo.size && memo.settings.dispose ? entriesOf(memo) : [];
  empty(memo);
  memo.era = era;
  memo.stores = 0;
  sweepAt(memo, Infinity);
  for (const entry of entries) release(memo, entry, "clear");
}

/** Sets a timer that does not keep the memo alive. Module scope in workerd has no timers. */
export function remind(reference: Weak<Memo>, ms: number, action: (memo: Memo) => void): Cancel | undefined {
  try {
    return schedule(ms, () => reference.deref() && action(reference.deref() as Memo));
  } catch {
    return undefined;
  }
}

export function report(memo: Memo, type: MemoEvent["type"], args: unknown[]): void {
  for (const listener of memo.listeners) emit(listener, { type, args: [...args] });
}

/** Disposes of an entry that has left the table. One in flight is disposed of when it lands. */
function release(memo: Memo, entry: Entry, reason: DisposeReason): void {
  if (entry.flight) entry.reason = reason;
  else emit(memo.settings.dispose, entry.result, entry.args, reason);
}

export function drop(memo: Memo, entry: Entry, reason: "delete" | "evict" | "expire"): void {
  remove(memo, entry);
  release(memo, entry, reason);
  if (reason === "delete") return;
  memo.stats[reason === "evict" ? "evictions" : "expirations"]++;
  report(memo, reason, entry.args);
}

export function lookUp(memo: Memo, keys: unknown[]): Entry | undefined {
  if (memo.era !== era) clear(memo);
  return find(memo, keys) as Entry | undefined;
}

export function holds(memo: Memo, entry: Entry): boolean {
  return lookUp(memo, entry.keys) === entry;
}

function isDead(entry: Entry, time?: number): boolean | undefined {
  return entry.expires ? entry.expires <= (time ?? now()) : entry.flight?.hasVanished;
}

/** Finds an entry that can be served, and removes one that cannot. */
export function live(memo: Memo, keys: unknown[]): Entry | undefined {
  const entry = lookUp(memo, keys);
  if (!entry || !isDead(entry)) return entry;
  drop(memo, entry, "expire");
  return undefined;
}

/** Writes an entry and, unless it is in flight, starts its ttl. */
export function put(memo: Memo, entry: Entry): void {
  const { keys, value, flight, ttl = memo.settings.ttl } = entry;
  const old = lookUp(memo, keys);
  if (old) remove(memo, old);
  if (ttl && !flight) {
    entry.expires = now() + ttl;
    if (entry.expires < memo.expires) sweepAt(memo, entry.expires);
  }
  const isPlain = keys.length === 1 && keys === entry.args && value === entry.result;
  add(memo, isPlain && !ttl && !flight && !memo.settings.track ? new PlainEntry(keys[0], value) : entry);
  if (memo.size > (memo.max as number)) drop(memo, memo.ring.newer as Entry, "evict");
  if (old && old !== entry && (old.flight || flight || old.result !== entry.result))
    release(memo, old, "replace");
  if ((ttl || flight) && --memo.stores < 0) sweep(memo);
}

function sweepAt(memo: Memo, time: number, leastDelay = 0): void {
  memo.expires = time;
  memo.cancel?.();
  memo.cancel = time < Infinity ? remind(weakly(memo), Math.max(time - now(), leastDelay), sweep) : undefined;
}

export function sweep(memo: Memo): void {
  const entries = entriesOf(memo);
  for (const reference of memo.mortal ?? []) {
    const entry = reference.deref();
    if (entry && holds(memo, entry)) entries.push(entry);
    else memo.mortal?.delete(reference);
  }
  const time = now();
  const next = entries.reduce(
    (next, { expires = 0 }) => (expires > time && expires < next ? expires : next),
    Infinity,
  );
  // Both paces keep the cost of sweeping in proportion to the work that it follows.
  memo.stores = 16 + (entries.length >> 1);
  sweepAt(memo, next, entries.length / 50);
  for (const entry of entries) if (isDead(entry, time)) live(memo, entry.keys);
}
