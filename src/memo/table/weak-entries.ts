import { isObject, type Weak, weakly } from "../../support/weak.ts";
import { createEntry, type Entry, isPlain } from "../entry.ts";
import { KeyTree } from "./key-tree.ts";

/** The entries whose keys hold one same run of objects, and the way to those that hold more. */
class Branch extends KeyTree {
  byNextObject: WeakMap<object, Branch> | undefined;
}

/**
 * The entries that go when an object among their keys is collected. Each hangs beneath one WeakMap for each
 * of its objects, and nothing else holds it, so these entries have no order and cannot be listed.
 */
export class WeakEntries {
  /**
   * The values for one object that never expire. A plain entry is nothing more, unless its value is a promise.
   * Any other is among the branches too.
   */
  readonly values: WeakMap<object, unknown> = new WeakMap();
  readonly #trunk = new Branch();
  /** What a sweep must look at. It may hold an entry that has been removed, or one entry twice. */
  #expiring: Weak<Entry>[] = [];

  /** Finds an entry that has kept its object, as each does whose keys are not one object. */
  findKept(keys: readonly unknown[]): Entry | undefined {
    return this.#branchOf(keys)?.find(keys);
  }

  find(keys: readonly unknown[]): Entry | undefined {
    const kept = this.findKept(keys);
    const object = onlyObjectOf(keys);
    if (kept || !object || !this.values.has(object)) return kept;
    const entry = createEntry(keys, keys);
    entry.value = this.values.get(object);
    entry.result = entry.value;
    return entry;
  }

  /** Adds an entry whose keys are not there. */
  add(entry: Entry): void {
    const { keys, value, result, deadline } = entry;
    const object = onlyObjectOf(keys);
    if (deadline < Infinity) this.#expiring.push(weakly(entry));
    else if (object) {
      this.values.set(object, value);
      if (isPlain(entry) && Object.is(value, result)) return;
    }
    let branch = this.#trunk;
    for (const key of keys) {
      if (!isObject(key)) continue;
      branch.byNextObject ??= new WeakMap();
      const next = branch.byNextObject.get(key) ?? new Branch();
      branch.byNextObject.set(key, next);
      branch = next;
    }
    branch.add(entry);
  }

  /** Removes an entry that was just found. Its branches, which are small, stay until their objects go. */
  remove(entry: Entry): void {
    const { keys } = entry;
    const object = onlyObjectOf(keys);
    if (object) this.values.delete(object);
    const branch = this.#branchOf(keys);
    if (branch?.find(keys)) branch.remove(entry);
  }

  /** The entries that have a deadline. */
  listExpiring(): Entry[] {
    const entries = new Set<Entry>();
    this.#expiring = this.#expiring.filter((reference) => {
      const entry = reference.deref();
      if (!entry || entries.has(entry) || this.findKept(entry.keys) !== entry) return false;
      entries.add(entry);
      return true;
    });
    return [...entries];
  }

  #branchOf(keys: readonly unknown[]): Branch | undefined {
    let branch: Branch | undefined = this.#trunk;
    for (let at = 0; at < keys.length; at++) {
      const key = keys[at];
      if (isObject(key)) branch = branch?.byNextObject?.get(key);
    }
    return branch;
  }
}

function onlyObjectOf(keys: readonly unknown[]): object | undefined {
  const key = keys[0];
  return keys.length === 1 && isObject(key) ? key : undefined;
}
