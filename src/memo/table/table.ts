import { isObject } from "../../core/weak.ts";
import { Entry, type Keys, NO_SLOT } from "../entry.ts";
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
 * An entry is in the tree for its number of keys, or with just one key in `slots`. With `max` or `ttl`, every strong
 * entry has a slot, from the second on: there is a table for each object of a class with `@memo`, and most only ever
 * hold one entry.
 *
 * An entry that has neither a slot nor a deadline also has its value where a hit finds it at once. If it is plain, that
 * is all there is of it.
 *
 * | its arguments        | its value is in    |
 * |----------------------|--------------------|
 * | none                 | `valueWithoutKeys` |
 * | one, held weakly     | `weakValues`       |
 * | one, held strongly   | `values`           |
 * | two, held strongly   | `pairs`            |
 */
export class Table {
  /** It leaves out the entries for one weak key, of which there are never more than the program has objects. */
  size = 0;
  valueWithoutKeys: unknown;
  readonly values: KeyMap<unknown> = new KeyMap();
  /** By the first key, and then by the second. */
  pairs: KeyMap<KeyMap<unknown>> | undefined;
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
    if (this.#settings.weak) for (let at = 0; at < keys.length; at++) if (isObject(keys[at])) return true;
    return false;
  }

  get(keys: Keys): Entry | undefined {
    const kept = this.trees[keys.length]?.get(keys);
    if (kept) return kept;
    const slot = keys.length === 1 && this.slots?.byKey.get(keys[0]);
    if (slot) return this.slots?.at(slot);
    const value = this.#valueFor(keys);
    return value === undefined ? undefined : new Entry(keys, keys, value);
  }

  /** Adds an entry whose keys are not there. To change one, delete it and add it again. */
  add(entry: Entry): void {
    const { keys, value } = entry;
    const isWeak = this.isWeak(keys);
    entry.slot = NO_SLOT;
    if (isWeak) this.weakValues ??= new WeakMap();
    else if (!this.slots && this.size > 0 && usesSlots(this.#settings)) this.#startSlots();
    if (!isWeak || keys.length > 1) this.size++;

    if (this.slots && !isWeak) {
      this.slots.add(entry);
      if (keys.length === 1) return;
    } else if (keys === entry.args && value !== undefined && entry.deadline === Infinity) {
      if (this.#addValue(keys, value, isWeak) && entry.isPlain) return;
    }
    if (this.trees === NO_TREES) this.trees = [...NO_TREES];
    const tree = this.trees[keys.length] ?? new KeyTree();
    this.trees[keys.length] = tree;
    (isWeak ? tree.beneath(keys) : tree).add(entry);
  }

  /** `add` for a plain value with no deadline, if it needs no `Entry` and its keys are not there. Says whether it did. */
  addValue(keys: Keys, value: unknown): boolean {
    if (this.isWeak(keys) || this.trees[keys.length]?.get(keys)) return false;
    const values = this.#placeFor(keys);
    const last = keys[keys.length - 1];
    if (!values || values.get(last) !== undefined) return false;
    values.add(last, value);
    this.size++;
    return true;
  }

  /** Removes an entry that was just found. */
  delete(entry: Entry): void {
    const { keys } = entry;
    const isWeak = this.isWeak(keys);
    const tree = this.trees[keys.length];
    (isWeak ? tree?.beneath(keys) : tree)?.delete(entry);
    if (!isWeak || keys.length > 1) this.size--;
    if (this.slots && !isWeak) {
      this.slots.delete(entry);
      this.slots = this.slots.compacted();
    } else if (this.#valueFor(keys) !== undefined) this.#deleteValue(keys, isWeak);
  }

  /** The strong entries. With slots, the next to be evicted comes first. */
  entries(): Entry[] {
    if (this.slots) return this.slots.entries();
    const entries: Entry[] = [];
    for (const tree of Object.values(this.trees)) tree?.addTo(entries);
    const addPlain = (value: unknown, ...keys: Keys): void => {
      if (value !== undefined && !this.trees[keys.length]?.get(keys))
        entries.push(new Entry(keys, keys, value));
    };
    addPlain(this.valueWithoutKeys);
    this.values.forEach((value, key) => {
      addPlain(value, key);
    });
    this.pairs?.forEach((values, first) => {
      values.forEach((value, second) => {
        addPlain(value, first, second);
      });
    });
    return entries;
  }

  #valueFor(keys: Keys): unknown {
    if (keys.length === 2) return this.pairs?.get(keys[0])?.get(keys[1]);
    if (keys.length !== 1) return keys.length === 0 ? this.valueWithoutKeys : undefined;
    return this.isWeak(keys) ? this.weakValues?.get(keys[0] as object) : this.values.get(keys[0]);
  }

  /** Says whether there is a place for such a value. */
  #addValue(keys: Keys, value: unknown, isWeak: boolean): boolean {
    if (keys.length > (isWeak ? 1 : 2)) return false;
    if (keys.length === 0) this.valueWithoutKeys = value;
    else if (isWeak) this.weakValues?.set(keys[0] as object, value);
    else this.#placeFor(keys)?.add(keys[keys.length - 1], value);
    return true;
  }

  /** Where the last of one or two strong keys goes. It is made if need be. */
  #placeFor(keys: Keys): KeyMap<unknown> | undefined {
    if (keys.length !== 2) return keys.length === 1 ? this.values : undefined;
    this.pairs ??= new KeyMap();
    const values = this.pairs.get(keys[0]) ?? new KeyMap();
    if (values.size === 0) this.pairs.add(keys[0], values);
    return values;
  }

  #deleteValue(keys: Keys, isWeak: boolean): void {
    if (keys.length === 0) this.valueWithoutKeys = undefined;
    else if (isWeak) this.weakValues?.delete(keys[0] as object);
    else if (keys.length === 1) this.values.delete(keys[0]);
    else {
      const values = this.pairs?.get(keys[0]);
      values?.delete(keys[1]);
      if (values?.size === 0) this.pairs?.delete(keys[0]);
    }
  }

  #startSlots(): void {
    const [first] = this.entries();
    if (first) this.delete(first);
    this.slots = new Slots();
    if (first) this.add(first);
  }
}
