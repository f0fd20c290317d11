import { createEntry, type Entry, isPlain, NO_SLOT } from "../entry.ts";
import { KeyMap } from "./key-map.ts";
import { KeyTree } from "./key-tree.ts";
import { SlotOrder } from "./slot-order.ts";

/** Below this many slots, unused ones are not worth reclaiming. */
const FEW_SLOTS = 64;

/**
 * The entries that are held strongly, in order. Each has a numbered slot, and its parts lie at that index of
 * a few arrays, the columns. A plain entry is nothing more: it has no object, and one is made when it is
 * asked for. Any other keeps its object, in a column of its own. A column exists once an entry needs it.
 */
export class Slots {
  readonly order: SlotOrder;
  /** The slots of the entries that have one key. */
  readonly byKey: KeyMap<number> = new KeyMap();
  /** The entries that have any other number of keys. */
  readonly byList: KeyTree = new KeyTree();
  readonly values: unknown[] = [undefined];
  deadlines: number[] | undefined;
  readonly #keys: unknown[] = [undefined];
  #results: unknown[] | undefined;
  #entries: (Entry | undefined)[] | undefined;

  constructor(mostSlots: number) {
    this.order = new SlotOrder(mostSlots);
  }

  /** Whether most slots are unused, so that the entries should move to smaller columns. */
  get isSparse(): boolean {
    const { size, peak } = this.order;
    return peak > FEW_SLOTS && size < peak / 4;
  }

  find(keys: readonly unknown[]): Entry | undefined {
    if (keys.length !== 1) return this.byList.find(keys);
    const slot = this.byKey.get(keys[0]);
    return slot === undefined ? undefined : this.entryAt(slot);
  }

  entryAt(slot: number): Entry {
    const kept = this.#entries?.[slot];
    if (kept) return kept;
    const keys = [this.#keys[slot]];
    const entry = createEntry(keys, keys);
    entry.value = this.values[slot];
    entry.result = (this.#results ?? this.values)[slot];
    entry.deadline = this.#deadlineAt(slot);
    entry.slot = slot;
    return entry;
  }

  /** Adds an entry whose keys are not there, as the newest. */
  add(entry: Entry): void {
    const { keys, value, result, deadline } = entry;
    const slot = this.order.take();
    entry.slot = slot;
    if (keys.length === 1) this.byKey.add(keys[0], slot);
    else this.byList.add(entry);

    const kept = isPlain(entry) ? undefined : entry;
    if (kept) this.#entries ??= this.values.map(() => undefined);
    if (!Object.is(result, value)) this.#results ??= [...this.values];
    if (deadline < Infinity) this.deadlines ??= this.values.map(() => Infinity);

    this.#keys[slot] = keys[0];
    this.values[slot] = value;
    if (this.#entries) this.#entries[slot] = kept;
    if (this.#results) this.#results[slot] = result;
    if (this.deadlines) this.deadlines[slot] = deadline;
  }

  /** Removes an entry that was just found. */
  remove(entry: Entry): void {
    const { keys, slot } = entry;
    if (keys.length === 1) this.byKey.remove(keys[0]);
    else this.byList.remove(entry);
    this.order.giveBack(slot);
    this.#keys[slot] = undefined;
    this.values[slot] = undefined;
    if (this.#entries) this.#entries[slot] = undefined;
    if (this.#results) this.#results[slot] = undefined;
  }

  /** The entries that pass a test, from the oldest. One that fails it costs no object. */
  list(passes: (deadline: number, isPending: boolean) => boolean): Entry[] {
    const entries: Entry[] = [];
    for (let slot = this.order.next(NO_SLOT); slot !== NO_SLOT; slot = this.order.next(slot)) {
      if (passes(this.#deadlineAt(slot), !!this.#entries?.[slot]?.pending)) entries.push(this.entryAt(slot));
    }
    return entries;
  }

  #deadlineAt(slot: number): number {
    return this.deadlines?.[slot] ?? Infinity;
  }
}
