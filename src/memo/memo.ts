/**
 * One cache of one function: calls, expiry, shared async calls, events and disposal.
 *
 * The hit path is `quick`: a leaf from the table, one comparison that stands for "no listener, no
 * tracking, no reset since", a clock reading only if something can expire, and an array read. Anything
 * else, a cached `undefined` and a call in flight included, falls through to `call`, which alone defines
 * what a call means. So the hit path can only ever skip work.
 *
 * An entry's deadline is checked whenever it is read, so expiry needs no timer. Sweeps give the memory
 * back: one after every so many stores, and one from a timer for a memo that has gone quiet.
 */
import { type Cancel, now, schedule } from "../support/clock.ts";
import { emit } from "../support/events.ts";
import { Flight, workCanVanish } from "../support/flight.ts";
import { isThenable } from "../support/waiting.ts";
import { keysByValue, snapshot } from "./by-value.ts";
import { clearOnReset, era, type Weak, weakly } from "./reset.ts";
import type { Listener, Settings } from "./settings.ts";
import { type Entry, type Leaf, Table } from "./table.ts";
import type { DisposeReason, MemoEvent, MemoStats } from "./types.ts";

export type Computation = (this: unknown, ...args: unknown[]) => unknown;

/** With `ttlResolution`, a reading serves at most this many hits, in case its timer is kept waiting. */
const READING_USES = 100;

/** Sets a timer that does not keep `target` alive. Module scope in workerd has no timers. */
function remind(ms: number, target: Weak<Memo>, action: "sweep" | "forgetTime"): Cancel | undefined {
  try {
    return schedule(ms, () => target.deref()?.[action]());
  } catch {}
}

export class Memo {
  table: Table;
  readonly stats: MemoStats = { hits: 0, misses: 0, evictions: 0, expirations: 0 };
  readonly #compute: Computation;
  readonly #settings: Settings;
  /** The memo that has the listeners: this one, or the one that it stands in for during a scope's run. */
  readonly #home: Memo;
  #listeners: Set<Listener> | undefined;
  #era = era.number;
  /** `#era` while hits need no bookkeeping. */
  #quickEra = -1;
  /** No entry expires before this. */
  #earliest = Infinity;
  #storesToSweep = 0;
  #cancelSweep: Cancel | undefined;
  /** The weak entries that can expire, which the table cannot list. */
  #mortal: Weak<Entry>[] | undefined;
  #reading = 0;
  #readingUses = 0;
  #readingTimer: Cancel | undefined;

  constructor(compute: Computation, settings: Settings, home?: Memo) {
    this.#compute = compute;
    this.#settings = settings;
    this.#home = home ?? this;
    this.table = new Table(settings.weak, settings.max);
    if (settings.dispose) clearOnReset(this);
  }

  /** The memo that holds the values right now. Outside its scope's runs, a scoped memo has none. */
  current(): Memo | undefined {
    const { scope } = this.#settings;
    let memo: Memo | undefined = this;
    if (scope) {
      const run = scope.currentRun();
      if (run && !run.has(this)) run.set(this, new Memo(this.#compute, this.#settings, this));
      memo = run?.get(this);
    }
    if (memo && memo.#era !== era.number) memo.clear();
    return memo;
  }

  /** Serves a plain hit, or returns `undefined`. */
  quick(leaf: Leaf | undefined): unknown {
    if (leaf === undefined || this.#quickEra !== era.number) return;
    const { table } = this;
    const value = typeof leaf === "number" ? table.values[leaf] : leaf.value;
    if (value === undefined) return;
    if (this.#earliest < Infinity && table.deadline(leaf) <= this.#roughTime()) return;
    table.use(leaf);
    this.stats.hits++;
    return value;
  }

  call(self: unknown, args: unknown[]): unknown {
    const memo = this.current();
    if (!memo) return this.#compute.apply(self, args);
    const { track, onEvent } = this.#settings;
    const keys = this.keysOf(args);
    const leaf = memo.live(keys);
    this.#quickEra = track || onEvent || this.#listeners?.size ? -1 : this.#era;
    if (!leaf) {
      memo.stats.misses++;
      this.#report("miss", args);
      return memo.refresh(self, args, keys);
    }
    const entry = memo.table.read(leaf);
    memo.table.use(leaf);
    memo.stats.hits++;
    if (track) (entry.hits as number)++;
    const value = this.valueOf(entry, self, args);
    this.#report("hit", args);
    return value;
  }

  keysOf(args: unknown[]): unknown[] {
    const { key, by } = this.#settings;
    const counted = this.#counted(args);
    const keys = key ? [key(...counted)] : counted;
    return by === "value" ? keysByValue(keys) : keys;
  }

  /** Finds an entry that can be served, and removes one that cannot. */
  live(keys: unknown[]): Leaf | undefined {
    const leaf = this.table.find(keys);
    if (!leaf || !this.#isDead(leaf)) return leaf;
    this.remove(leaf, "expire");
    // A listener may have stored it again.
    return this.live(keys);
  }

  /** What a caller gets for an entry. If the call that it joins vanishes, it starts again. */
  valueOf(entry: Entry, self: unknown, args: unknown[]): unknown {
    return entry.flight?.join(() => this.call(self, args)) ?? entry.value;
  }

  refresh(self: unknown, args: unknown[], keys: unknown[]): unknown {
    // The entry comes first, as the function may change its arguments.
    return this.store(this.entryFor(args, keys), this.#compute.apply(self, args));
  }

  entryFor(args: unknown[], keys: unknown[], ttl?: number): Entry {
    const { by, key } = this.#settings;
    const counted = this.#counted(args);
    const kept = by === "value" && !key ? snapshot(counted) : counted;
    return { keys, args: kept, value: undefined, result: undefined, expires: Infinity, ttl };
  }

  /** Stores a value, or shares a promise until it settles. Returns what the caller should get. */
  store(entry: Entry, value: unknown): unknown {
    if (!isThenable(value)) {
      this.settle(entry, value, value);
      return value;
    }
    // Callers get the derived promise, so the table is up to date before any of them hears the outcome.
    const promise: Promise<unknown> = Promise.resolve(value).then(
      (result) => {
        entry.flight = undefined;
        if (this.#era !== era.number) this.clear();
        if (entry.reason) emit(this.#settings.dispose, result, entry.args, entry.reason);
        else if (this.#holds(entry)) this.settle(entry, promise, result);
        return result;
      },
      (error) => {
        if (this.#holds(entry)) this.table.remove(this.table.find(entry.keys) as Leaf);
        throw error;
      },
    );
    entry.flight = new Flight(promise);
    this.#put(entry);
    return promise;
  }

  settle(entry: Entry, value: unknown, result: unknown): void {
    entry.value = value;
    entry.result = result;
    if (this.#settings.track) {
      entry.storedAt = now();
      entry.hits ??= 0;
    }
    this.restart(entry);
    this.#report("store", entry.args);
  }

  /** Starts an entry's ttl, and writes it. */
  restart(entry: Entry): void {
    const ttl = entry.ttl ?? this.#settings.ttl ?? Infinity;
    const wasMortal = entry.expires < Infinity;
    entry.expires = ttl < Infinity && !entry.flight ? now() + ttl : Infinity;
    if (!wasMortal && entry.expires < Infinity && entry.keys.some(this.table.holdsWeakly, this.table)) {
      this.#mortal ??= [];
      this.#mortal.push(weakly(entry));
    }
    if (entry.expires < this.#earliest) this.#sweepAt(entry.expires, 0);
    this.#put(entry);
  }

  remove(leaf: Leaf, reason: DisposeReason): void {
    this.#release(this.table.remove(leaf), reason);
  }

  clear(): void {
    const { table } = this;
    this.table = new Table(this.#settings.weak, this.#settings.max);
    this.#era = era.number;
    this.#mortal = undefined;
    this.#sweepAt(Infinity, 0);
    if (this.#settings.dispose) for (const slot of table.slots()) this.#release(table.read(slot), "clear");
  }

  /** Removes the dead entries, if there can be any. */
  tidy(): void {
    if (workCanVanish() || (this.#earliest < Infinity && this.#earliest <= now())) this.sweep();
  }

  sweep(): void {
    const { table } = this;
    const time = now();
    const mortal = this.#mortal?.map((reference) => reference.deref()) ?? [];
    const leaves = [
      ...table.slots(),
      ...new Set(mortal.filter((entry) => entry && this.#holds(entry))),
    ] as Leaf[];
    const dead: Entry[] = [];
    let earliest = Infinity;
    this.#mortal = [];
    for (const leaf of leaves) {
      if (this.#isDead(leaf, time)) dead.push(table.remove(leaf));
      else {
        earliest = Math.min(earliest, table.deadline(leaf));
        if (typeof leaf !== "number") this.#mortal.push(weakly(leaf));
      }
    }
    if (!table.size && !table.hasWeakEntries) this.clear();
    // Both paces keep the cost of sweeping in proportion to the work that it follows.
    this.#storesToSweep = 16 + (table.values.length + this.#mortal?.length || 0) / 2;
    this.#sweepAt(earliest, leaves.length / 50);
    for (const entry of dead) this.#release(entry, "expire");
  }

  listen(listener: Listener): Cancel {
    const own: Listener = (event) => listener(event);
    this.#listeners ??= new Set();
    this.#listeners.add(own);
    this.#quickEra = -1;
    return () => void this.#listeners?.delete(own);
  }

  forgetTime(): void {
    this.#readingUses = 0;
    this.#readingTimer = undefined;
  }

  #roughTime(): number {
    if (this.#readingUses > 0) {
      this.#readingUses--;
      return this.#reading;
    }
    const { ttlResolution } = this.#settings;
    if (!ttlResolution || workCanVanish()) return now();
    this.#readingTimer ??= remind(ttlResolution, weakly(this), "forgetTime");
    this.#readingUses = READING_USES;
    this.#reading = now();
    return this.#reading;
  }

  #counted(args: unknown[]): unknown[] {
    const { length = Infinity } = this.#settings;
    return args.length > length ? args.slice(0, length) : args;
  }

  #isDead(leaf: Leaf, time?: number): boolean {
    const deadline = this.table.deadline(leaf);
    return deadline < Infinity ? deadline <= (time ?? now()) : !!this.table.read(leaf).flight?.hasVanished;
  }

  #holds(entry: Entry): boolean {
    const leaf = this.table.find(entry.keys);
    return !!leaf && this.table.read(leaf) === entry;
  }

  /** Writes an entry. Users' callbacks run only once the table is in order, as they may use it. */
  #put(entry: Entry): void {
    const { table } = this;
    const leaf = table.find(entry.keys);
    const old = leaf && table.read(leaf);
    table.write(entry, leaf);
    if (leaf) table.use(leaf);
    const { surplus } = table;
    if (surplus) this.remove(surplus, "evict");
    if (old && old !== entry && (old.flight || entry.flight || !Object.is(old.result, entry.result))) {
      this.#release(old, "replace");
    }
    if ((this.#earliest < Infinity || entry.flight) && --this.#storesToSweep < 0) this.sweep();
  }

  #sweepAt(time: number, leastDelay: number): void {
    this.#earliest = time;
    this.#cancelSweep?.();
    this.#cancelSweep =
      time < Infinity ? remind(Math.max(time - now(), leastDelay), weakly(this), "sweep") : undefined;
  }

  #release(entry: Entry, reason: DisposeReason): void {
    entry.reason = reason;
    if (!entry.flight) emit(this.#settings.dispose, entry.result, entry.args, reason);
    if (reason === "evict") this.stats.evictions++;
    else if (reason === "expire") this.stats.expirations++;
    else return;
    this.#report(reason, entry.args);
  }

  #report(type: MemoEvent["type"], args: unknown[]): void {
    const { onEvent } = this.#settings;
    const listeners = this.#home.#listeners;
    if (onEvent || listeners)
      for (const listener of [onEvent, ...(listeners ?? [])]) emit(listener, { type, args });
  }
}
