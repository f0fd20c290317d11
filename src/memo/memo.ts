import { now, quickNow } from "../core/clock.ts";
import { emit } from "../core/events.ts";
import { type Weak, weakly } from "../core/weak.ts";
import type { Entry, Keys } from "./entry.ts";
import { currentEpoch, type Epoch, NO_EPOCH, resetEagerly } from "./epoch.ts";
import { canEnd, Expiry, hasEnded, isSwept } from "./expiry.ts";
import type { Computation, MemoSettings } from "./settings.ts";
import type { Slots } from "./table/slots.ts";
import { Table, usesSlots } from "./table/table.ts";
import type { DisposeReason, MemberEvent } from "./types.ts";

export type MemoListener = (event: object) => unknown;

/** Hears of everything, removals too, and with the values. */
export type Observer = (type: MemberEvent["type"], args: readonly unknown[], value?: unknown) => void;

/** Whose memo it is, if its function uses `this`, and the memos of the other objects. */
interface Receivers {
  readonly owner: Weak<object>;
  readonly memos: WeakMap<object, Memo>;
  readonly others: Set<Weak<Memo>>;
}

const NO_LISTENERS: readonly MemoListener[] = [];

/**
 * One cache of one function, and the life of its entries: storing, eviction, expiry, events and disposal.
 * Users' callbacks run only when the tables are in order, as they may use the memo.
 */
export class Memo {
  /** Its epoch while a hit needs only to be counted. One test rules out a reset, listeners and `track`. */
  declare hitEpoch: Epoch;
  /** Both are only declared, as an optimiser trusts the type of a field that was never `undefined`. */
  declare table: Table;
  hits = 0;
  misses = 0;
  evictions = 0;
  expirations = 0;
  expiry: Expiry | undefined;
  /** The latest ttl that a `ttl` function gave. */
  lastTtl = 0;
  /** How often a user has removed or replaced entries. */
  invalidations = 0;
  receivers: Receivers | undefined;
  readonly fn: Computation;
  readonly settings: MemoSettings;
  /** The memo that has the counts and the listeners: this one, unless it stands in for another. */
  readonly primary: Memo;
  /** After a change to either of these, call `listen`. */
  listeners!: readonly MemoListener[];
  observer: Observer | undefined;
  /** The table before, once one has taken a generation. An entry that is used moves out, so hits keep no order. */
  older: Table | undefined;
  #epoch = currentEpoch();

  constructor(fn: Computation, settings: MemoSettings, primary?: Memo) {
    this.table = new Table(settings);
    this.fn = fn;
    this.settings = settings;
    this.primary = primary ?? this;
    if (settings.dispose) resetEagerly(this);
    this.listen(settings.onEvent ? [settings.onEvent] : NO_LISTENERS);
  }

  get size(): number {
    return this.table.size + (this.older?.size ?? 0);
  }

  /** Whether it has held an entry weakly, so that they cannot all be listed. */
  get hasWeakEntries(): boolean {
    return !!(this.table.weakValues ?? this.older?.weakValues);
  }

  /** The strong entries. */
  entries(): Entry[] {
    return [...(this.older?.entries() ?? []), ...this.table.entries()];
  }

  /** The function's memos for other objects. */
  others(): Memo[] {
    return [...(this.receivers?.others ?? [])].flatMap((reference) => reference.deref() ?? []);
  }

  /** Sets the listeners, and with them whether hits may take the hit path. */
  listen(listeners: readonly MemoListener[]): void {
    this.listeners = listeners;
    const needsSlowPath = this.settings.track || listeners.length > 0 || this.observer;
    const epoch = needsSlowPath ? NO_EPOCH : this.#epoch;
    if (this.hitEpoch !== epoch) this.hitEpoch = epoch;
  }

  report(type: MemberEvent["type"], args: readonly unknown[], value?: unknown): void {
    const { observer, listeners } = this.primary;
    observer?.(type, args, value);
    // `MemoEvent` has neither of these types, and a listener may rely on that.
    if (listeners.length === 0 || type === "delete" || type === "clear") return;
    for (const listener of listeners) emit(listener, { type, args: [...args] });
  }

  /** Empties the memo if `resetMemos()` has been called since it was last emptied. */
  clearIfReset(): void {
    if (!this.#epoch.isCurrent) this.clear();
  }

  /** Gives a slot's value and records the hit, if the call needs no more than that. It is part of the hit path. */
  hitSlot(slots: Slots, slot: number): unknown {
    const value = slots.values[slot];
    if (value === undefined || !this.hitEpoch.isCurrent) return undefined;
    if (this.expiry !== undefined && !this.expiry.isAhead(slots.deadlines[slot] ?? Infinity))
      return undefined;
    slots.moveToNewest(slot);
    this.hits++;
    return value;
  }

  /** Finds an entry, even one that has expired. */
  lookUp(keys: Keys): Entry | undefined {
    this.clearIfReset();
    return this.table.get(keys) ?? this.older?.get(keys);
  }

  /** Finds an entry that can be served, and removes one that cannot. */
  lookUpLive(keys: Keys): Entry | undefined {
    const entry = this.lookUp(keys);
    if (!entry || !hasEnded(entry, this)) return entry;
    if (entry.flight) entry.flight.invalidationsAtExpiry = this.invalidations;
    this.drop(entry, "expire");
    return undefined;
  }

  /** Makes an entry that was just found the last to be evicted. */
  markUsed(entry: Entry): void {
    if (this.older?.get(entry.keys)) {
      this.older.delete(entry);
      this.#add(entry);
    } else if (this.settings.max) this.table.slots?.moveToNewest(entry.slot);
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

  /** `put` for a new plain value, if there is nothing to tell, time or evict. Says whether it could. */
  putValue(keys: Keys, value: unknown): boolean {
    const { table, settings } = this;
    const hasRoom = table.size + 1 < settings.generation;
    const isUnobserved = this.hitEpoch.isCurrent && this.primary === this && !usesSlots(settings);
    return hasRoom && isUnobserved && !this.older?.get(keys) && table.addValue(keys, value);
  }

  /** Removes an entry that was just found, and tells nobody. */
  delete(entry: Entry): void {
    (this.older?.get(entry.keys) ? this.older : this.table).delete(entry);
  }

  /** Removes an entry that was just found. */
  drop(entry: Entry, reason: "delete" | "evict" | "expire"): void {
    this.delete(entry);
    this.dispose(entry, reason);
    if (reason === "evict") this.primary.evictions++;
    else if (reason === "expire") this.primary.expirations++;
    this.report(reason, entry.args, entry.result);
  }

  /** Disposes of an entry that has left the table. One in flight is disposed of when it lands. */
  dispose(entry: Entry, reason: DisposeReason): void {
    if (entry.flight) entry.flight.reason = reason;
    else if (this.settings.dispose) emit(this.settings.dispose, entry.result, entry.args, reason);
  }

  clear(): void {
    const { table, hasWeakEntries } = this;
    const older = this.older;
    this.table = new Table(this.settings);
    this.older = undefined;
    this.expiry?.cancel?.();
    this.expiry = undefined;
    this.#epoch = currentEpoch();
    this.listen(this.listeners);
    this.invalidations++;
    for (const other of this.others()) other.clear();
    this.#discard(older, "clear");
    this.#discard(table, "clear");
    if (hasWeakEntries) this.report("clear", []);
  }

  /** Removes every entry that has expired or vanished. */
  sweep(): void {
    this.clearIfReset();
    const { expiry } = this;
    if (!expiry) return;
    const held = [...new Set(expiry.weak.map((reference) => reference.deref()))].filter(
      (entry): entry is Entry => !!entry && this.lookUp(entry.keys) === entry,
    );
    const entries = [...this.entries(), ...held];
    const time = now();
    expiry.weak = held.map(weakly);
    expiry.noteSweep(entries.filter((entry) => entry.deadline > time));
    for (const entry of entries) if (isSwept(entry, time)) this.lookUpLive(entry.keys);
  }

  #insert(entry: Entry, ttl: number): void {
    if (canEnd(entry, ttl)) {
      this.expiry ??= new Expiry(this, this.settings.ttlResolution);
      if (this.table.isWeak(entry.keys)) this.expiry.weak.push(weakly(entry));
    }
    entry.deadline = deadlineAfter(ttl);
    this.#add(entry);
  }

  #add(entry: Entry): void {
    const { table } = this;
    const { max, generation } = this.settings;
    table.add(entry);
    if (max) {
      if (table.slots && table.size > max) this.drop(table.slots.at(table.slots.oldest), "evict");
    } else if (table.size >= generation) {
      const oldest = this.older;
      this.older = table;
      this.table = new Table(this.settings);
      this.primary.evictions += oldest?.size ?? 0;
      this.#discard(oldest, "evict");
    }
  }

  /** Tells of the entries of a table that has been let go, if anyone is to hear. */
  #discard(table: Table | undefined, reason: "clear" | "evict"): void {
    if (!this.settings.dispose && this.primary.hitEpoch !== NO_EPOCH) return;
    for (const entry of table?.entries() ?? []) {
      this.dispose(entry, reason);
      this.report(reason, entry.args, entry.result);
    }
  }
}

/** The clock is not read for an entry that never expires. */
export function deadlineAfter(ttl: number): number {
  return ttl < Infinity ? quickNow() + ttl : Infinity;
}
