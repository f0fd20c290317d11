import { Entry, NO_SLOT, plainEntry } from "../entry.ts";
import type { MemoSettings } from "../settings.ts";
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
  /** The slots of the entries that have one key, in a unary table. */
  readonly byKey: KeyMap<number> = new KeyMap();
  /** What a hit returns. Without a `ttl`, the hit path reads no deadline, so an entry with one has nothing here. */
  readonly values: unknown[] = [undefined];
  /** Filled only if the memo has a `ttl`. */
  readonly deadlines: number[] = [Infinity];
  /** The key of a plain entry, and the object of any other. */
  readonly #contents: unknown[] = [undefined];
  /** Whether the memo has a `ttl`. */
  readonly expires: boolean;
  readonly max: number;
  readonly #isUnary: boolean;

  constructor(settings: MemoSettings, isUnary: boolean) {
    this.expires = settings.ttl !== Infinity;
    this.max = settings.max ?? Infinity;
    this.#isUnary = isUnary;
  }

  /** Makes an entry the last to be evicted. */
  markUsed(slot: number): void {
    if (this.max < Infinity) this.order.moveToNewest(slot);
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
    const slot = this.order.add();
    const hasOneKey = this.#isUnary && keys.length === 1;
    entry.slot = slot;
    if (hasOneKey) this.byKey.add(keys[0], slot);
    if (deadline < Infinity && !this.expires) this.#fill(slot, entry, undefined, deadline);
    else this.#fill(slot, hasOneKey && entry.isPlain ? keys[0] : entry, value, deadline);
  }

  /** Removes an entry that was just found. Once most slots are free, the rest move to the front. */
  delete(entry: Entry): void {
    const { keys, slot } = entry;
    if (this.#isUnary && keys.length === 1) this.byKey.delete(keys[0]);
    this.#fill(slot, undefined, undefined, Infinity);
    this.order.delete(slot);
    if (this.order.free.length < FEW_SLOTS + 3 * this.order.size) return;
    const entries = this.entries();
    this.clear();
    for (const entry of entries) this.add(entry);
  }

  /** Evicts the oldest entry, by giving its slot to a plain one with a new key, if that is all it takes. Says whether it did. */
  replaceOldest(key: unknown, value: unknown, deadline: number): boolean {
    const slot = this.order.next(NO_SLOT);
    const content = this.#contents[slot];
    if (this.order.size !== this.max || content instanceof Entry) return false;
    this.byKey.delete(content);
    this.byKey.add(key, slot);
    this.#fill(slot, key, value, deadline);
    this.order.moveToNewest(slot);
    return true;
  }

  clear(): void {
    this.order.clear();
    this.byKey.clear();
    this.values.length = 1;
    this.deadlines.length = 1;
    this.#contents.length = 1;
  }

  /** The entries, from the oldest. */
  entries(): Entry[] {
    const entries: Entry[] = [];
    for (let slot = this.order.next(NO_SLOT); slot !== NO_SLOT; slot = this.order.next(slot)) {
      entries.push(this.at(slot));
    }
    return entries;
  }

  #fill(slot: number, content: unknown, value: unknown, deadline: number): void {
    this.#contents[slot] = content;
    this.values[slot] = value;
    if (this.expires) this.deadlines[slot] = deadline;
  }
}
