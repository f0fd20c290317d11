import { isObject } from "../../support/weak.ts";
import { Entry, type Keys, plainEntry } from "../entry.ts";
import type { MemoSettings } from "../settings.ts";
import { KeyTree } from "./key-tree.ts";
import { Slots } from "./slots.ts";

/**
 * Where a memo's entries are. A table knows nothing of listeners, calls or the time.
 *
 * | an entry with              | is found through                | and listed through |
 * |----------------------------|---------------------------------|--------------------|
 * | one key, in a unary table  | `slots`                         | `slots`            |
 * | any other keys             | `tree`                          | `slots`            |
 * | a key that is held weakly  | `weakValues`, or beneath `tree` | nothing            |
 *
 * A weak entry has no slot, as that would keep it alive. Nor has the first strong one, which is just the root of
 * the tree: there is a table for each object of a class with `@memo`, and most only ever hold one entry.
 */
export class Table {
  /** The value of an entry that has no keys and never expires, if it is the only one. */
  valueWithoutKeys: unknown;
  readonly settings: MemoSettings;
  /** Whether calls are expected to have one argument, which is their key. */
  readonly #isUnary: boolean;
  tree: KeyTree = new KeyTree();
  slots: Slots | undefined;
  /**
   * The values for one weak key that never expire. A plain entry is nothing more; any other is in a tree too.
   * This is set from the first weak entry of any kind.
   */
  weakValues: WeakMap<object, unknown> | undefined;

  constructor(settings: MemoSettings, isUnary: boolean) {
    this.settings = settings;
    this.#isUnary = isUnary;
  }

  /** How many entries are held strongly. */
  get size(): number {
    return this.slots?.order.size ?? this.entries().length;
  }

  isWeak(keys: Keys): boolean {
    return this.settings.weak && keys.some(isObject);
  }

  get(keys: Keys): Entry | undefined {
    const kept = this.tree.get(keys);
    if (kept || keys.length !== 1) return kept;
    const key = keys[0];
    if (isObject(key) && this.weakValues?.has(key)) return plainEntry(key, this.weakValues.get(key));
    const slot = this.slots?.byKey.get(key);
    return slot ? this.slots?.at(slot) : undefined;
  }

  /** Adds an entry whose keys are not there. To change one, delete it and add it again. */
  add(entry: Entry): void {
    const { keys, value, deadline } = entry;
    const hasOneKey = this.#isUnary && keys.length === 1;
    if (this.isWeak(keys)) {
      this.weakValues ??= new WeakMap();
      const isLasting = hasOneKey && deadline === Infinity;
      if (isLasting) this.weakValues.set(keys[0] as object, value);
      if (!isLasting || !entry.isPlain) this.tree.beneath(keys).add(entry);
    } else if (this.slots || this.tree.root) {
      this.useSlots().add(entry);
      if (!hasOneKey) this.tree.add(entry);
    } else {
      this.tree.add(entry);
      if (keys.length === 0 && deadline === Infinity) this.valueWithoutKeys = value;
    }
  }

  /** Removes an entry that was just found. */
  delete(entry: Entry): void {
    const { keys } = entry;
    if (this.isWeak(keys)) {
      this.tree.beneath(keys).delete(entry);
      if (keys.length === 1) this.weakValues?.delete(keys[0] as object);
    } else {
      this.tree.delete(entry);
      this.valueWithoutKeys = undefined;
      this.slots?.delete(entry);
    }
  }

  clear(): void {
    this.valueWithoutKeys = undefined;
    this.tree = new KeyTree();
    this.slots?.clear();
    this.weakValues = undefined;
  }

  /** The slots, which from now on the table has for good. */
  useSlots(): Slots {
    if (this.slots) return this.slots;
    const [first] = this.entries();
    if (first) this.delete(first);
    this.slots = new Slots(this.settings, this.#isUnary);
    if (first) this.add(first);
    return this.slots;
  }

  /** The strong entries, from the next to be evicted. */
  entries(): Entry[] {
    return this.slots?.entries() ?? (this.tree.root instanceof Entry ? [this.tree.root] : []);
  }
}
