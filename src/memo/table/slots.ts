import { Entry, NO_SLOT, plainEntry } from "../entry.ts";
import { KeyMap } from "./key-map.ts";

/** This many free slots are never worth reclaiming. */
const MIN_SLOTS_TO_COMPACT = 64;

/**
 * Entries in order, from the oldest. Each has a slot, numbered from 1, and its parts lie at that index of a few arrays.
 * A plain entry is nothing more: an object is made for it only when one is asked for.
 */
export class Slots {
  /** The slots of the entries that have one key. */
  readonly byKey: KeyMap<number> = new KeyMap();
  /** A key that was found to be absent since a slot was last filled, which spares its miss a second lookup. */
  absent: unknown = this;
  /** What a hit returns. */
  readonly values: unknown[] = [undefined];
  /** It reaches only as far as the last slot that has had a deadline. */
  readonly deadlines: number[] = [Infinity];
  /** The key of a plain entry, and the object of any other. */
  readonly #contents: unknown[] = [undefined];
  readonly #free: number[] = [];
  /**
   * The order is a ring, which `NO_SLOT` closes. A slot has two links, from twice its number: to those of the next
   * newer slot, and to those of the next older one. So the first link leads to the oldest, and the second to the newest.
   */
  private links: Int32Array = new Int32Array(16);

  get oldest(): number {
    return (this.links[0] as number) >> 1;
  }

  /** The entry in a slot that is in use. */
  at(slot: number): Entry {
    const content = this.#contents[slot];
    const entry =
      content instanceof Entry ? content : plainEntry(content, this.values[slot], this.deadlines[slot]);
    entry.slot = slot;
    return entry;
  }

  /** Adds an entry whose keys are not there, as the newest. */
  add(entry: Entry): void {
    const { keys } = entry;
    const slot = this.#takeSlot();
    this.moveToNewest(slot);
    entry.slot = slot;
    if (keys.length === 1) this.byKey.add(keys[0], slot);
    this.#fill(slot, keys.length === 1 && entry.isPlain ? keys[0] : entry, entry.value, entry.deadline);
  }

  /** Removes an entry that was just found. */
  delete({ keys, slot }: Entry): void {
    if (keys.length === 1) this.byKey.delete(keys[0]);
    this.#fill(slot, undefined, undefined, Infinity);
    this.#free.push(slot);
    const { links } = this;
    const after = links[2 * slot] as number;
    const before = links[2 * slot + 1] as number;
    links[before] = after;
    links[after + 1] = before;
  }

  moveToNewest(slot: number): void {
    const { links } = this;
    const at = slot << 1;
    const after = links[at] as number;
    const before = links[at | 1] as number;
    links[before] = after;
    links[after | 1] = before;
    const newest = links[1] as number;
    links[newest] = at;
    links[at | 1] = newest;
    links[at] = 0;
    links[1] = at;
  }

  /** Adds a plain entry, in the oldest one's slot if `evicts`. Says whether it could with no object made for either. */
  addValue(key: unknown, value: unknown, deadline: number, evicts: boolean): boolean {
    const oldest = this.#contents[this.oldest];
    // The call that made the value may have stored this key.
    if (this.absent !== key && this.byKey.get(key)) return false;
    if (evicts && typeof oldest === "object" && oldest instanceof Entry) return false;
    if (evicts) this.byKey.delete(oldest);
    const slot = evicts ? this.oldest : this.#takeSlot();
    this.byKey.add(key, slot);
    this.#fill(slot, key, value, deadline);
    this.moveToNewest(slot);
    return true;
  }

  /** These slots or, once most are free, new ones with the same entries. */
  compacted(): Slots {
    if (4 * this.#free.length < 3 * this.values.length + 4 * MIN_SLOTS_TO_COMPACT) return this;
    const slots = new Slots();
    for (const entry of this.entries()) slots.add(entry);
    return slots;
  }

  entries(): Entry[] {
    const entries: Entry[] = [];
    for (let slot = this.oldest; slot !== NO_SLOT; slot = (this.links[slot << 1] as number) >> 1) {
      entries.push(this.at(slot));
    }
    return entries;
  }

  /** It is a ring of its own, so that it can be moved like any other. */
  #takeSlot(): number {
    const slot = this.#free.pop() ?? this.values.length;
    if (2 * slot === this.links.length) {
      const links = new Int32Array(4 * slot);
      links.set(this.links);
      this.links = links;
    }
    this.links[2 * slot] = 2 * slot;
    this.links[2 * slot + 1] = 2 * slot;
    return slot;
  }

  #fill(slot: number, content: unknown, value: unknown, deadline: number): void {
    const { deadlines } = this;
    this.absent = this;
    this.#contents[slot] = content;
    this.values[slot] = value;
    while (deadline < Infinity && deadlines.length <= slot) deadlines.push(Infinity);
    if (slot < deadlines.length) deadlines[slot] = deadline;
  }
}
