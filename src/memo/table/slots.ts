import { Entry, NO_SLOT, plainEntry } from "../entry.ts";
import type { Settings } from "../settings.ts";
import { KeyMap } from "./key-map.ts";
import { SlotOrder } from "./slot-order.ts";

/** This many free slots are never worth reclaiming. */
const FEW_SLOTS = 64;

/**
 * The entries that are held strongly, in order. Each has a numbered slot, and its parts lie at that index of
 * a few arrays, which grow with the entries. A plain entry is nothing more: an object is made for it only
 * when one is asked for. The hit path holds on to the public fields, so they are emptied and never replaced.
 */
export class Slots {
  readonly order: SlotOrder = new SlotOrder();
  /** The slots of the entries that have one key. */
  readonly byKey: KeyMap<number> = new KeyMap();
  /** What a hit returns. Without a `ttl`, the hit path reads no deadline, so an entry with one has nothing here. */
  readonly values: unknown[] = [undefined];
  /** Filled only if the memo has a `ttl`. */
  readonly deadlines: number[] = [Infinity];
  /** The key of a plain entry, and the object of any other. */
  readonly #contents: unknown[] = [undefined];
  readonly hasTtl: boolean;
  readonly max: number | undefined;

  constructor({ ttl, max }: Settings) {
    this.hasTtl = ttl !== Infinity;
    this.max = max;
  }

  find(key: unknown): Entry | undefined {
    const slot = this.byKey.get(key);
    return slot === undefined ? undefined : this.at(slot);
  }

  /** Makes an entry the last to be evicted. */
  markUsed(slot: number): void {
    if (this.max !== undefined) this.order.moveToNewest(slot);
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
    const { keys, value, deadline } = entry;
    const slot = this.order.take();
    entry.slot = slot;
    if (keys.length === 1) this.byKey.add(keys[0], slot);
    if (deadline < Infinity && !this.hasTtl) this.#fill(slot, entry, undefined, deadline);
    else this.#fill(slot, entry.isPlain ? keys[0] : entry, value, deadline);
  }

  /** Removes an entry that was just found. Once most slots are free, the rest move to the front. */
  delete({ keys, slot }: Entry): void {
    const { order } = this;
    if (keys.length === 1) this.byKey.delete(keys[0]);
    this.#fill(slot, undefined, undefined, Infinity);
    order.giveBack(slot);
    if (order.free.length < FEW_SLOTS + 3 * order.size) return;
    const entries = this.list();
    this.clear();
    for (const entry of entries) this.add(entry);
  }

  /** Evicts the oldest entry, if it is plain, by giving its slot to another plain one. Says whether it did. */
  replaceOldest(key: unknown, value: unknown, deadline: number): boolean {
    const slot = this.order.next(NO_SLOT);
    const content = this.#contents[slot];
    if (this.order.size !== this.max || content instanceof Entry || this.byKey.get(key)) return false;
    this.byKey.delete(content);
    this.byKey.add(key, slot);
    this.#fill(slot, key, value, deadline);
    this.order.moveToNewest(slot);
    return true;
  }

  clear(): void {
    this.order.clear();
    this.byKey.clear();
    for (const column of [this.values, this.deadlines, this.#contents]) column.length = 1;
  }

  /** The entries, from the oldest. */
  list(): Entry[] {
    const entries: Entry[] = [];
    for (let slot = this.order.next(NO_SLOT); slot !== NO_SLOT; slot = this.order.next(slot)) {
      entries.push(this.at(slot));
    }
    return entries;
  }

  #fill(slot: number, content: unknown, value: unknown, deadline: number): void {
    this.#contents[slot] = content;
    this.values[slot] = value;
    if (this.hasTtl) this.deadlines[slot] = deadline;
  }
}
