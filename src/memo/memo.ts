import { now, quickNow } from "../support/clock.ts";
import { sharedByCopies } from "../support/copies.ts";
import { emit } from "../support/events.ts";
import { enlist, type Weak, weakly } from "../support/weak.ts";
import { type Entry, type Keys, NO_SLOT } from "./entry.ts";
import { canEnd, Expiry, hasEnded } from "./expiry.ts";
import { keysAreArguments } from "./keys.ts";
import type { Computation, MemoSettings } from "./settings.ts";
import { Table } from "./table/table.ts";
import type { DisposeReason, MemberEvent } from "./types.ts";

/**
 * `resetMemos()` reaches every memo without keeping any alive: it starts a new era, and a memo from an
 * earlier one empties itself when it is next used.
 */
export let currentEra = 0;
const NO_ERA = -1;

/** The memos that are emptied at once instead, as a `dispose` or a listener is to hear of it. */
const watched = /* @__PURE__ */ new Set<Weak<Memo>>();

/** Has `resetMemos()` empty a memo at once. */
export function watch(memo: Memo): void {
  enlist(watched, weakly(memo));
}

function startEra(): void {
  currentEra++;
  for (const reference of [...watched]) reference.deref()?.catchUp();
}

/** The `startEra` of each copy of oncely that has made a memo. */
const eraStarters = /* @__PURE__ */ sharedByCopies("memo resets", /* @__PURE__ */ new Set<() => void>());

export function clearEveryMemo(): void {
  for (const start of eraStarters) start();
}

export type MemoListener = (event: object) => unknown;

/** Hears of everything, removals too, and with the values. */
export type Observer = (type: MemberEvent["type"], args: readonly unknown[], value?: unknown) => void;

/**
 * One cache of one function, and the life of its entries: storing, eviction, expiry, events and disposal.
 * Users' callbacks run only when the table is in order, as they may use the memo.
 */
export class Memo extends Table {
  /** Its era while a hit needs only to be counted. One comparison rules out a reset, listeners and `track`. */
  quickEra: number = NO_ERA;
  hits = 0;
  misses = 0;
  evictions = 0;
  expirations = 0;
  expiry: Expiry | undefined;
  readonly fn: Computation;
  /** The memo that has the counts and the listeners: this one, unless it stands in for another in a scope's run. */
  readonly home: Memo;
  /** After a change to either of these, call `listen`. */
  listeners!: readonly MemoListener[];
  observer: Observer | undefined;
  #era = currentEra;

  constructor(fn: Computation, settings: MemoSettings, home?: Memo) {
    super(settings, fn.length === 1 && keysAreArguments(settings));
    this.fn = fn;
    this.home = home ?? this;
    eraStarters.add(startEra);
    if (settings.dispose) watch(this);
    this.listen(settings.onEvent ? [settings.onEvent] : []);
  }

  /** Sets the listeners, and with them whether hits may take the hit path. */
  listen(listeners: readonly MemoListener[]): void {
    this.listeners = listeners;
    const needsMore = this.settings.track || listeners.length > 0 || this.observer;
    this.quickEra = needsMore ? NO_ERA : this.#era;
  }

  report(type: MemberEvent["type"], args: readonly unknown[], value?: unknown): void {
    this.home.observer?.(type, args, value);
    // `MemoEvent` has neither of these types, and a listener may rely on that.
    if (type === "delete" || type === "clear") return;
    for (const listener of this.home.listeners) emit(listener, { type, args: [...args] });
  }

  /** Empties the memo if `resetMemos()` has been called since it was last emptied. */
  catchUp(): void {
    if (this.#era !== currentEra) this.clear();
  }

  /** Finds an entry, even one that has expired. */
  lookUp(keys: Keys): Entry | undefined {
    this.catchUp();
    return this.get(keys);
  }

  /** Finds an entry that can be served, and removes one that cannot. */
  lookUpLive(keys: Keys): Entry | undefined {
    const entry = this.lookUp(keys);
    if (!entry || !hasEnded(entry)) return entry;
    this.drop(entry, "expire");
    return undefined;
  }

  /** Writes an entry as the newest, in place of any with its keys. With a `ttl` of 0, neither of them stays. */
  put(entry: Entry, ttl: number): void {
    const old = this.lookUp(entry.keys);
    if (old) this.delete(old);
    if (ttl > 0) this.#insert(entry, ttl);
    // An entry that is written again, or gives way to the same result, has not left.
    if (old && old !== entry && (old.flight || entry.flight || !Object.is(old.result, entry.result))) {
      this.dispose(old, "replace");
    }
    if (ttl === 0) this.dispose(entry, "expire");
    else this.expiry?.noteStore(entry.deadline);
  }

  /** Removes an entry that was just found. */
  drop(entry: Entry, reason: "delete" | "evict" | "expire"): void {
    this.delete(entry);
    this.dispose(entry, reason);
    if (reason === "evict") this.home.evictions++;
    else if (reason === "expire") this.home.expirations++;
    this.report(reason, entry.args, entry.result);
  }

  /** Disposes of an entry that has left the table. One in flight is disposed of when it lands. */
  dispose(entry: Entry, reason: DisposeReason): void {
    if (entry.flight) entry.reason = reason;
    else emit(this.settings.dispose, entry.result, entry.args, reason);
  }

  override clear(): void {
    const entries = this.settings.dispose || this.home.observer ? this.entries() : [];
    const hadWeakEntries = this.weakValues;
    super.clear();
    this.expiry?.cancel?.();
    this.expiry = undefined;
    this.#era = currentEra;
    this.listen(this.listeners);
    for (const entry of entries) {
      this.dispose(entry, "clear");
      this.report("clear", entry.args, entry.result);
    }
    if (hadWeakEntries) this.report("clear", []);
  }

  /** Removes every entry that has ended. */
  sweep(): void {
    const { expiry } = this;
    if (!expiry) return;
    const held = [...new Set(expiry.weak.map((reference) => reference.deref()))].filter(
      (entry): entry is Entry => !!entry && this.get(entry.keys) === entry,
    );
    const entries = [...this.entries(), ...held];
    const time = now();
    expiry.weak = held.map(weakly);
    expiry.noteSweep(entries.filter((entry) => entry.deadline > time));
    for (const entry of entries) if (entry.flight || entry.deadline <= time) this.lookUpLive(entry.keys);
  }

  #insert(entry: Entry, ttl: number): void {
    if (canEnd(entry, ttl)) {
      this.expiry ??= new Expiry(this, this.settings.ttlResolution);
      if (this.isWeak(entry.keys)) this.expiry.weak.push(weakly(entry));
    }
    entry.deadline = deadlineAfter(ttl);
    this.add(entry);
    if (this.slots && this.size > this.slots.max)
      this.drop(this.slots.at(this.slots.order.next(NO_SLOT)), "evict");
  }
}

/** The clock is not read for an entry that never expires. */
export function deadlineAfter(ttl: number): number {
  return ttl < Infinity ? quickNow() + ttl : Infinity;
}
