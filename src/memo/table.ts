/**
 * Where a memo's entries are kept, and in what order they were used.
 *
 * An entry whose keys are all held strongly has a slot: an index into a few parallel arrays. The common
 * entry, a plain value for one argument, is nothing more than that, and an `Entry` is made only when it
 * is asked for. An entry with a weak key can be in no array, or it would outlive the key, so the trie
 * holds its `Entry` directly. Slot 0 is never filled: it stands for "none", and closes the ring of use.
 */
import type { Flight } from "../support/flight.ts";
import { Trie } from "./trie.ts";
import type { DisposeReason } from "./types.ts";

export interface Entry {
  keys: unknown[];
  args: unknown[];
  /** What a call returns. It is `undefined` during a flight, which keeps such calls off the hit path. */
  value: unknown;
  /** `value`, or what it resolved to. */
  result: unknown;
  expires: number;
  /** Set only if it is not the memo's own. */
  ttl?: number;
  flight?: Flight<unknown>;
  /** Why it was removed, for a flight that lands afterwards. */
  reason?: DisposeReason;
  storedAt?: number;
  hits?: number;
}

export type Leaf = number | Entry;

const NO_SLOTS = /* @__PURE__ */ new Int32Array(0);

export class Table extends Trie<Leaf> {
  /** Entries with a slot. */
  size = 0;
  hasWeakEntries = false;
  // Starting with `undefined` gives these arrays one element kind in every table, whatever they hold later.
  readonly values: unknown[] = [undefined];
  readonly #loneKeys: unknown[] = [undefined];
  readonly #entries: (Entry | undefined)[] = [undefined];
  readonly #deadlines: number[] = [-Infinity];
  readonly #free: number[] = [];
  /** With a `max`: for slot n, the next newer slot at 2n and the next older at 2n + 1. */
  #ring = NO_SLOTS;
  /** Guesses at the slots of integer keys, by their low bits. A guess is checked, so it can be out of date. */
  #guesses = NO_SLOTS;
  readonly #max: number | undefined;

  constructor(isWeak: boolean, max: number | undefined) {
    super(isWeak);
    this.#max = max;
  }

  /** `find([key])`, which spares most integers their Map lookup. */
  findOne(key: unknown): Leaf | undefined {
    if (typeof key !== "number") return this.findFew(1, key);
    const at = key & (this.#guesses.length - 1);
    const guess = this.#guesses[at];
    if (guess && this.#loneKeys[guess] === key) return guess;
    const slot = this.findFew(1, key) as number | undefined;
    if (slot) {
      if (this.#guesses.length < this.size) this.#guesses = new Int32Array(2 << (31 - Math.clz32(this.size)));
      else this.#guesses[at] = slot;
    }
    return slot;
  }

  deadline(leaf: Leaf): number {
    return typeof leaf === "number" ? (this.#deadlines[leaf] ?? Infinity) : leaf.expires;
  }

  read(leaf: Leaf): Entry {
    if (typeof leaf !== "number") return leaf;
    const keys = [this.#loneKeys[leaf]];
    const value = this.values[leaf];
    return this.#entries[leaf] ?? { keys, args: keys, value, result: value, expires: this.deadline(leaf) };
  }

  /** Adds an entry, or overwrites the one at `leaf`. */
  write(entry: Entry, leaf: Leaf | undefined): void {
    const { keys, value, expires } = entry;
    if (keys.some(this.holdsWeakly, this)) {
      this.hasWeakEntries = true;
      this.place(keys, entry);
      return;
    }
    const slot = (leaf as number | undefined) ?? this.#free.pop() ?? this.values.length;
    const isLone = keys.length === 1;
    const isPlain = isLone && keys === entry.args && value === entry.result;
    this.values[slot] = value;
    this.#loneKeys[slot] = isLone ? keys[0] : undefined;
    // These two arrays grow only once they have something to say.
    const kept = isPlain && !entry.flight && !entry.ttl && entry.hits === undefined ? undefined : entry;
    if (kept || this.#entries[slot]) this.#entries[slot] = kept;
    if (expires !== this.deadline(slot)) this.#deadlines[slot] = expires;
    if (leaf) return;
    this.size++;
    this.place(keys, slot);
    if (!this.#max) return;
    if (this.#ring.length <= 2 * slot) {
      const ring = new Int32Array(2 * Math.min(2 * slot, this.#max + 2));
      ring.set(this.#ring);
      this.#ring = ring;
    }
    this.#link(slot);
  }

  remove(leaf: Leaf): Entry {
    const entry = this.read(leaf);
    this.place(entry.keys);
    if (typeof leaf === "number") {
      this.values[leaf] = this.#loneKeys[leaf] = undefined;
      if (this.#entries[leaf]) this.#entries[leaf] = undefined;
      if (this.#max) this.#unlink(leaf);
      this.#free.push(leaf);
      this.size--;
    }
    return entry;
  }

  /** Makes an entry the last to be evicted. */
  use(leaf: Leaf): void {
    if (!this.#max) return;
    this.#unlink(leaf as number);
    this.#link(leaf as number);
  }

  /** The slot to evict, if there is one too many. */
  get surplus(): number | undefined {
    return this.size > (this.#max ?? Infinity) ? this.#ring[0] : undefined;
  }

  /** The filled slots; with a `max`, from the least recently used. */
  slots(): number[] {
    const slots: number[] = [];
    if (this.#max) for (let slot = this.#ring[0]; slot; slot = this.#ring[2 * slot]) slots.push(slot);
    else {
      const free = new Set(this.#free);
      for (let slot = 1; slot < this.values.length; slot++) if (!free.has(slot)) slots.push(slot);
    }
    return slots;
  }

  #link(slot: number): void {
    const ring = this.#ring;
    const newest = ring[1] as number;
    ring[2 * slot] = 0;
    ring[2 * slot + 1] = newest;
    ring[2 * newest] = ring[1] = slot;
  }

  #unlink(slot: number): void {
    const ring = this.#ring;
    const newer = ring[2 * slot] as number;
    const older = ring[2 * slot + 1] as number;
    ring[2 * older] = newer;
    ring[2 * newer + 1] = older;
  }
}
