import { isObject } from "../../support/weak.ts";
import { type Entry, type Keys, NO_SLOT, plainEntry } from "../entry.ts";
import type { MemoSettings } from "../settings.ts";
import { KeyMap } from "./key-map.ts";
import { KeyTree } from "./key-tree.ts";
import { Slots } from "./slots.ts";

/** Shared by the tables that have no tree. The hit path reads this far. */
const NO_TREES = [undefined, undefined, undefined, undefined];

/** Whether a memo's entries have slots, for their order or their deadlines. */
export function usesSlots({ max, ttl }: MemoSettings): boolean {
  return max !== undefined || ttl !== Infinity;
}

/**
 * Where a memo's entries are. A table knows nothing of listeners, calls or the time.
 *
 * An entry is in the tree for its number of keys, unless it has just one. Then a hit should find its value at once:
 *
 * | one key, that is                     | has its value in                     | and is in a tree too |
 * |--------------------------------------|--------------------------------------|----------------------|
 * | held weakly                          | `weakValues`, if it has no deadline  | unless it is plain   |
 * | held strongly, with `max` or `ttl`   | `slots`                              | never                |
 * | held strongly, with neither          | `values`, if it has no deadline      | unless it is plain   |
 *
 * With `max` or `ttl`, every strong entry has a slot, from the second on: there is a table for each object of a class
 * with `@memo`, and most only ever hold one entry.
 */
export class Table {
  /** It leaves out the entries for one weak key, of which there are never more than the program has objects. */
  size = 0;
  /** The value of the entry that has no keys, if that has no deadline and no slot. */
  valueWithoutKeys: unknown;
  readonly values: KeyMap<unknown> = new KeyMap();
  /** This is set from the first weak entry of any kind. */
  weakValues: WeakMap<object, unknown> | undefined;
  slots: Slots | undefined;
  /** By the number of keys. */
  trees: (KeyTree | undefined)[] = NO_TREES;
  readonly #settings: MemoSettings;

  constructor(settings: MemoSettings) {
    this.#settings = settings;
  }

  isWeak(keys: Keys): boolean {
    return this.#settings.weak && keys.some(isObject);
  }

  get(keys: Keys): Entry | undefined {
    const kept = this.trees[keys.length]?.get(keys);
    if (kept || keys.length !== 1) return kept;
    const key = keys[0];
    const slot = this.slots?.byKey.get(key);
    if (slot) return this.slots?.at(slot);
    const value = this.isWeak(keys) ? this.weakValues?.get(key as object) : this.values.get(key);
    return value === undefined ? undefined : plainEntry(key, value);
  }

  /** Adds an entry whose keys are not there. To change one, delete it and add it again. */
  add(entry: Entry): void {
    const { keys } = entry;
    const isWeak = this.isWeak(keys);
    entry.slot = NO_SLOT;
    if (isWeak) this.weakValues ??= new WeakMap();
    else if (!this.slots && this.size > 0 && usesSlots(this.#settings)) this.#startSlots();
    if (!isWeak || keys.length > 1) this.size++;

    if (this.slots && !isWeak) {
      this.slots.add(entry);
      if (keys.length === 1) return;
    } else if (
      keys.length < 2 &&
      keys === entry.args &&
      entry.value !== undefined &&
      entry.deadline === Infinity
    ) {
      if (keys.length === 0) this.valueWithoutKeys = entry.value;
      else if (isWeak) this.weakValues?.set(keys[0] as object, entry.value);
      else this.values.add(keys[0], entry.value);
      if (entry.isPlain) return;
    }
    this.#treeFor(keys, isWeak).add(entry);
  }

  /** Adds a plain value that never expires, where it needs no object and its keys are not there. Says whether it did. */
  addValue(keys: Keys, value: unknown): boolean {
    if (this.isWeak(keys)) return false;
    if (keys.length === 1 && !this.get(keys)) this.values.add(keys[0], value);
    else if (keys.length < 2 || !this.trees[keys.length]?.addValue(keys, value)) return false;
    this.size++;
    return true;
  }

  /** Removes an entry that was just found. */
  delete(entry: Entry): void {
    const { keys } = entry;
    const isWeak = this.isWeak(keys);
    if (!isWeak || keys.length > 1) this.size--;
    const tree = this.trees[keys.length];
    (isWeak ? tree?.beneath(keys) : tree)?.delete(entry);
    if (this.slots && !isWeak) {
      this.slots.delete(entry);
      this.slots = this.slots.compacted();
    } else if (keys.length === 0) this.valueWithoutKeys = undefined;
    else if (keys.length === 1) {
      if (isWeak) this.weakValues?.delete(keys[0] as object);
      else if (this.values.get(keys[0]) !== undefined) this.values.delete(keys[0]);
    }
  }

  /** The strong entries. With slots, the next to be evicted comes first. */
  entries(): Entry[] {
    if (this.slots) return this.slots.entries();
    const entries: Entry[] = [];
    this.values.forEach((value, key) => {
      if (!this.trees[1]?.get([key])) entries.push(plainEntry(key, value));
    });
    for (const [length, tree] of Object.entries(this.trees)) tree?.addTo(entries, Number(length));
    return entries;
  }

  #startSlots(): void {
    const [first] = this.entries();
    if (first) this.delete(first);
    this.slots = new Slots();
    if (first) this.add(first);
  }

  #treeFor(keys: Keys, isWeak: boolean): KeyTree {
    const tree = this.trees[keys.length] ?? new KeyTree();
    if (this.trees === NO_TREES) this.trees = [...NO_TREES];
    this.trees[keys.length] = tree;
    return isWeak ? tree.beneath(keys) : tree;
  }
}
