const NONE: ReadonlySet<never> = /* @__PURE__ */ new Set<never>();

/** A set of values for each key, in the order they were added. A key goes with its last value. */
export class SetMap<Key, Value> {
  readonly #sets = new Map<Key, Set<Value>>();

  /** The number of keys. */
  get size(): number {
    return this.#sets.size;
  }

  keys(): IterableIterator<Key> {
    return this.#sets.keys();
  }

  get(key: Key): ReadonlySet<Value> {
    return this.#sets.get(key) ?? NONE;
  }

  add(key: Key, value: Value): void {
    const values = this.#sets.get(key);
    if (values) values.add(value);
    else this.#sets.set(key, new Set([value]));
  }

  delete(key: Key, value: Value): void {
    const values = this.#sets.get(key);
    if (values?.delete(value) && values.size === 0) this.#sets.delete(key);
  }

  clear(): void {
    this.#sets.clear();
  }
}
