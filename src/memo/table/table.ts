import { isObject } from "../../support/weak.ts";
import { type Entry, NO_SLOT, sameKeys } from "../entry.ts";
import type { Settings } from "../settings.ts";
import { Slots } from "./slots.ts";
import { WeakEntries } from "./weak-entries.ts";

function everything(): boolean {
  return true;
}

/**
 * Where a memo's entries are. It knows nothing of time, listeners or calls.
 *
 * An entry with a weak key is among the weak entries. The others are in slots, except that a table makes no
 * slots until it has two of them: there is a table for each object of a class with `@memo`, and for each run
 * of a scope, and most only ever hold one entry. The fields are public for the hit path to read.
 */
export class Table {
  readonly settings: Settings;
  /** The one strong entry, while there are no slots. */
  sole: Entry | undefined;
  /** The value of `sole`, if that has no keys and never expires. */
  valueWithoutKeys: unknown;
  slots: Slots | undefined;
  weakEntries: WeakEntries | undefined;

  constructor(settings: Settings) {
    this.settings = settings;
  }

  /** How many entries are held strongly. */
  get size(): number {
    return this.slots?.order.size ?? (this.sole ? 1 : 0);
  }

  isWeak(keys: readonly unknown[]): boolean {
    if (!this.settings.weak) return false;
    for (let at = 0; at < keys.length; at++) if (isObject(keys[at])) return true;
    return false;
  }

  find(keys: readonly unknown[]): Entry | undefined {
    if (this.isWeak(keys)) return this.weakEntries?.find(keys);
    if (this.slots) return this.slots.find(keys);
    return this.sole && sameKeys(this.sole.keys, keys) ? this.sole : undefined;
  }

  /** Adds an entry whose keys are not there. To change one, remove it and add it again. */
  add(entry: Entry): void {
    if (this.isWeak(entry.keys)) {
      this.weakEntries ??= new WeakEntries();
      this.weakEntries.add(entry);
    } else if (this.slots) this.slots.add(entry);
    else if (this.sole) this.#moveToNewSlots([this.sole, entry]);
    else this.#setSole(entry);
  }

  /** Removes an entry that was just found. */
  remove(entry: Entry): void {
    if (this.isWeak(entry.keys)) this.weakEntries?.remove(entry);
    else if (!this.slots) this.#setSole(undefined);
    else {
      this.slots.remove(entry);
      if (this.slots.isSparse) this.#moveToNewSlots(this.list());
    }
  }

  removeAll(): void {
    this.#setSole(undefined);
    this.slots = undefined;
    this.weakEntries = undefined;
  }

  /** Makes an entry the last to be evicted. */
  markUsed(slot: number): void {
    if (this.settings.max !== undefined) this.slots?.order.moveToNewest(slot);
  }

  /** The entry to evict, if there is one more than `max`. */
  findSurplus(): Entry | undefined {
    const { slots } = this;
    const { max = Infinity } = this.settings;
    return slots && slots.order.size > max ? slots.entryAt(slots.order.next(NO_SLOT)) : undefined;
  }

  /** The strong entries, or those that pass a test, from the next to be evicted. */
  list(passes: (deadline: number, isPending: boolean) => boolean = everything): Entry[] {
    const { slots, sole } = this;
    if (slots) return slots.list(passes);
    return sole && passes(sole.deadline, !!sole.pending) ? [sole] : [];
  }

  #setSole(entry: Entry | undefined): void {
    this.sole = entry;
    this.valueWithoutKeys = entry?.keys.length === 0 && entry.deadline === Infinity ? entry.value : undefined;
  }

  #moveToNewSlots(entries: Entry[]): void {
    this.#setSole(undefined);
    // An entry is added before the oldest is evicted, so for a moment there is one more than `max`.
    this.slots = new Slots((this.settings.max ?? Infinity) + 1);
    for (const entry of entries) this.slots.add(entry);
  }
}
