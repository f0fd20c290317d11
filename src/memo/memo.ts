import { now } from "../support/clock.ts";
import { emit } from "../support/events.ts";
import { workCanVanish } from "../support/flight.ts";
import { enlist, type Weak, weakly } from "../support/weak.ts";
import type { Entry } from "./entry.ts";
import { Expiry } from "./expiry.ts";
import { notify, type Subscription } from "./listeners.ts";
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

const NOBODY: readonly Subscription[] = [];

function hasEnded({ deadline, pending }: Entry): boolean {
  return pending ? pending.flight.hasVanished : deadline < Infinity && deadline <= now();
}

/**
 * One cache of one function, and the life of its entries: storing, eviction, expiry, events and disposal.
 * Users' callbacks run only when the table is in order, as they may use the memo.
 *
 * It extends its table, and holds its own counts, so that a hit on a getter reads just this one object.
 */
export class Memo extends Table {
  /** The current era while a hit needs only to be counted, so that one comparison rules out all else. */
  quickEra: number = NO_ERA;
  hits = 0;
  misses = 0;
  evictions = 0;
  expirations = 0;
  /** How often `preset` or `load` has been called. */
  presets = 0;
  expiry: Expiry | undefined;
  readonly fn: Computation;
  /** The memo that has the counts and the listeners: this one, unless it stands in for another in a scope's run. */
  readonly home: Memo;
  #subscriptions = NOBODY;
  #era = currentEra;
  #reference: Weak<Memo> | undefined;

  constructor(fn: Computation, settings: Settings, home?: Memo) {
    super(settings);
    this.fn = fn;
    this.home = home ?? this;
    if (settings.onEvent) this.#subscriptions = [{ listener: settings.onEvent }];
    if (settings.dispose || this.home.#reference) this.#watch();
    this.#updateQuickEra();
  }

  /** Returns a function that removes the listener. */
  subscribe(subscription: Subscription): () => void {
    this.catchUp();
    if (subscription.member !== undefined) this.#watch();
    this.#subscriptions = [...this.#subscriptions, subscription];
    this.#updateQuickEra();
    return () => {
      const { listener, member } = subscription;
      this.#subscriptions = this.#subscriptions.filter(
        (other) => other.listener !== listener || other.member !== member,
      );
      this.#updateQuickEra();
    };
  }

  report(type: MemberEvent["type"], args: readonly unknown[], result?: unknown): void {
    const subscriptions = this.home.#subscriptions;
    if (subscriptions.length > 0) notify(subscriptions, type, args, result);
  }

  /** Empties the memo if `resetMemos()` has been called since it was last emptied. */
  catchUp(): void {
    if (this.#era !== currentEra) this.clear();
  }

  /** Finds an entry, even one that has expired. */
  lookUp(keys: readonly unknown[]): Entry | undefined {
    this.catchUp();
    return this.find(keys);
  }

  /** Finds an entry that can be served, and removes one that cannot. */
  lookUpLive(keys: readonly unknown[]): Entry | undefined {
    const entry = this.lookUp(keys);
    if (!entry || !hasEnded(entry)) return entry;
    this.drop(entry, "expire");
    return undefined;
  }

  /** Writes an entry as the newest, in place of any with its keys. */
  put(entry: Entry, deadline: number): void {
    const old = this.lookUp(entry.keys);
    if (old) this.remove(old);
    entry.deadline = deadline;
    this.add(entry);
    // A call that vanishes is swept like an entry that expires.
    const needsSweeping = deadline < Infinity || (entry.pending && workCanVanish());
    const expiry = needsSweeping ? this.#startExpiry() : undefined;

    const surplus = this.findSurplus();
    if (surplus) this.drop(surplus, "evict");
    if (old) this.#releaseReplaced(old, entry);
    expiry?.noteStore(deadline);
  }

  /** Lets go of a result that is not to be kept at all, and of the entry that it outdates. */
  discard(entry: Entry): void {
    const old = this.lookUp(entry.keys);
    if (old) {
      this.remove(old);
      this.#releaseReplaced(old, entry);
    }
    this.release(entry, "expire");
  }

  /** Removes an entry that was just found. */
  drop(entry: Entry, reason: "delete" | "evict" | "expire"): void {
    this.remove(entry);
    this.release(entry, reason);
    if (reason === "evict") this.home.evictions++;
    if (reason === "expire") this.home.expirations++;
    this.report(reason, entry.args, entry.result);
  }

  /** Disposes of an entry that has left the table. One that is pending is disposed of when it settles. */
  release(entry: Entry, reason: DisposeReason): void {
    const { dispose } = this.settings;
    if (entry.pending) entry.pending.removedBy = reason;
    else if (dispose) emit(dispose, entry.result, entry.args, reason);
  }

  clear(): void {
    const isHeard = this.settings.dispose || this.home.#reference;
    const entries = isHeard ? this.list() : [];
    const hadWeakEntries = !!this.weakEntries;
    this.removeAll();
    this.expiry?.stop();
    this.expiry = undefined;
    this.#era = currentEra;
    this.#updateQuickEra();
    for (const entry of entries) {
      this.release(entry, "clear");
      this.report("clear", entry.args, entry.result);
    }
    if (hadWeakEntries) this.report("clear", []);
  }

  /** Removes every entry that has expired, or whose call has vanished. */
  sweep(): void {
    const time = now();
    let earliest = Infinity;
    let size = 0;
    const mayHaveEnded = (deadline: number, isPending: boolean): boolean => {
      size++;
      if (deadline > time) earliest = Math.min(earliest, deadline);
      return isPending || deadline <= time;
    };
    const weak = this.weakEntries?.listExpiring() ?? [];
    const suspects = [
      ...this.list(mayHaveEnded),
      ...weak.filter(({ deadline }) => mayHaveEnded(deadline, false)),
    ];
    this.expiry?.noteSweep(size, earliest);
    for (const { keys } of suspects) this.lookUpLive(keys);
  }

  #startExpiry(): Expiry {
    this.expiry ??= new Expiry(this.settings.ttlResolution, () => this.sweep());
    return this.expiry;
  }

  /** An entry that is written again, or gives way to the same result, has not left. */
  #releaseReplaced(old: Entry, entry: Entry): void {
    const hasStayed =
      old === entry || (!old.pending && !entry.pending && Object.is(old.result, entry.result));
    if (!hasStayed) this.release(old, "replace");
  }

  #watch(): void {
    this.#reference ??= weakly(this);
    enlist(watched, this.#reference);
  }

  #updateQuickEra(): void {
    const needsMore = this.settings.track || this.#subscriptions.length > 0 || this.home !== this;
    this.quickEra = needsMore ? NO_ERA : this.#era;
  }
}
