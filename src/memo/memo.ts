import { now } from "../support/clock.ts";
import { emit } from "../support/events.ts";
import { workCanVanish } from "../support/flight.ts";
import { enlist, type Weak, weakly } from "../support/weak.ts";
import { type Entry, type Keys, NO_SLOT } from "./entry.ts";
import { Expiry } from "./expiry.ts";
import type { Computation, Settings } from "./settings.ts";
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

export function clearEveryMemo(): void {
  currentEra++;
  for (const reference of [...watched]) reference.deref()?.catchUp();
}

export interface Subscription {
  readonly listener: (event: object) => unknown;
  /** The member's name, for a listener to a whole object. */
  readonly member?: string;
}

const NOBODY: readonly Subscription[] = [];

function hasEnded({ deadline, flight }: Entry, time?: number): boolean {
  return flight ? flight.hasVanished : deadline < Infinity && deadline <= (time ?? now());
}

/**
 * One cache of one function, and the life of its entries: storing, eviction, expiry, events and disposal.
 * Users' callbacks run only when the table is in order, as they may use the memo.
 *
 * It extends its table, and holds its own counts, so that a hit on a getter reads just this one object.
 */
export class Memo extends Table {
  /** Its era while a hit needs only to be counted, so that one comparison rules out a reset, listeners and `track`. */
  quickEra: number = NO_ERA;
  hits = 0;
  misses = 0;
  evictions = 0;
  expirations = 0;
  expiry: Expiry | undefined;
  readonly fn: Computation;
  /** The memo that has the counts and the listeners: this one, unless it stands in for another in a scope's run. */
  readonly home: Memo;
  #subscriptions = NOBODY;
  #era = currentEra;
  /** Set once it is among the watched. */
  #reference: Weak<Memo> | undefined;

  constructor(fn: Computation, settings: Settings, home?: Memo) {
    super(settings);
    this.fn = fn;
    this.home = home ?? this;
    if (settings.dispose || this.home.#reference) this.watch();
    this.#setSubscriptions(settings.onEvent ? [{ listener: settings.onEvent }] : NOBODY);
  }

  watch(): void {
    this.#reference ??= weakly(this);
    enlist(watched, this.#reference);
  }

  /** Returns a function that removes the listener. */
  subscribe({ listener, member }: Subscription): () => void {
    this.catchUp();
    this.#setSubscriptions([...this.#subscriptions, { listener, member }]);
    const isOther = (other: Subscription): boolean => other.listener !== listener || other.member !== member;
    return () => this.#setSubscriptions(this.#subscriptions.filter(isOther));
  }

  report(type: MemberEvent["type"], args: readonly unknown[], value?: unknown): void {
    for (const { listener, member } of this.home.#subscriptions) {
      if (member !== undefined) emit(listener, { type, member, args: [...args], value });
      // `MemoEvent` has neither of these types, and a listener may rely on that.
      else if (type !== "delete" && type !== "clear") emit(listener, { type, args: [...args] });
    }
  }

  /** Empties the memo if `resetMemos()` has been called since it was last emptied. */
  catchUp(): void {
    if (this.#era !== currentEra) this.clear();
  }

  /** Finds an entry, even one that has expired. */
  lookUp(keys: Keys): Entry | undefined {
    this.catchUp();
    return this.find(keys);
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
    const isSame = old === entry || (!old?.flight && !entry.flight && Object.is(old?.result, entry.result));
    if (old && !isSame) this.release(old, "replace");
    if (ttl === 0) this.release(entry, "expire");
    else this.expiry?.noteStore(entry.deadline);
  }

  /** Removes an entry that was just found. */
  drop(entry: Entry, reason: "delete" | "evict" | "expire"): void {
    this.delete(entry);
    this.release(entry, reason);
    if (reason === "evict") this.home.evictions++;
    if (reason === "expire") this.home.expirations++;
    this.report(reason, entry.args, entry.result);
  }

  /** Disposes of an entry that has left the table. One in flight is disposed of when it lands. */
  release(entry: Entry, reason: DisposeReason): void {
    if (entry.flight) entry.removedBy = reason;
    else emit(this.settings.dispose, entry.result, entry.args, reason);
  }

  override clear(): void {
    const entries = this.home.#reference ? this.list() : [];
    const { weakValues } = this;
    super.clear();
    this.expiry?.cancel?.();
    this.expiry = undefined;
    this.#era = currentEra;
    this.#setSubscriptions(this.#subscriptions);
    for (const entry of entries) {
      this.release(entry, "clear");
      this.report("clear", entry.args, entry.result);
    }
    if (weakValues) this.report("clear", []);
  }

  /** Removes every entry that has expired, or whose call has vanished. */
  sweep(): void {
    const { expiry } = this;
    if (!expiry) return;
    const entries = this.list();
    expiry.weakEntries = expiry.weakEntries.filter((reference) => {
      const entry = reference.deref();
      const isHeld = entry && this.find(entry.keys) === entry;
      if (isHeld) entries.push(entry);
      return isHeld;
    });
    const time = now();
    expiry.noteSweep(entries.filter(({ deadline }) => deadline > time));
    for (const entry of entries) if (hasEnded(entry, time)) this.lookUpLive(entry.keys);
  }

  #insert(entry: Entry, ttl: number): void {
    // A call that vanishes is swept like an entry that expires.
    if (ttl < Infinity || (entry.flight && workCanVanish())) {
      this.expiry ??= new Expiry(this, this.settings.ttlResolution);
      if (entry.deadline === Infinity && this.isWeak(entry.keys)) this.expiry.weakEntries.push(weakly(entry));
    }
    entry.deadline = deadlineAfter(ttl);
    this.add(entry);
    const { slots } = this;
    const { max = Infinity } = this.settings;
    if (slots && slots.order.size > max) this.drop(slots.at(slots.order.next(NO_SLOT)), "evict");
  }

  #setSubscriptions(subscriptions: readonly Subscription[]): void {
    this.#subscriptions = subscriptions;
    const needsMore = this.settings.track || subscriptions.length > 0 || this.home !== this;
    this.quickEra = needsMore ? NO_ERA : this.#era;
  }
}

export function deadlineAfter(ttl: number): number {
  return ttl < Infinity ? now() + ttl : Infinity;
}
