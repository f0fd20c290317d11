/** How far past twice the map's size an integer may lie, and still have the array grow to reach it. */
const REACH = 8;

function isIndex(key: unknown): key is number {
  return typeof key === "number" && (key | 0) === key && key >= 0;
}

/**
 * A Map that keeps small integer keys in an array, where finding one needs no hashing. Ids, indices and the
 * steps of a recursion are such keys. Each integer below the array's length is there, and never in the Map.
 */
export class KeyMap<Value> {
  size = 0;
  readonly #small: (Value | undefined)[] = [undefined];
  readonly #others = new Map<unknown, Value>();

  get(key: unknown): Value | undefined {
    return isIndex(key) && key < this.#small.length ? this.#small[key] : this.#others.get(key);
  }

  /** Adds a key that is not there. */
  add(key: unknown, value: Value): void {
    this.size++;
    // The array grows only in proportion to the keys that there are, however large one of them is.
    if (isIndex(key) && key < 2 * this.size + REACH) this.#growTo(key);
    this.replace(key, value);
  }

  replace(key: unknown, value: Value): void {
    if (isIndex(key) && key < this.#small.length) this.#small[key] = value;
    else this.#others.set(key, value);
  }

  /** Removes a key that is there. */
  remove(key: unknown): void {
    this.size--;
    if (isIndex(key) && key < this.#small.length) this.#small[key] = undefined;
    else this.#others.delete(key);
  }

  /** Any one of the values. */
  first(): Value | undefined {
    return this.#others.values().next().value ?? this.#small.find((value) => value !== undefined);
  }

  #growTo(last: number): void {
    for (let key = this.#small.length; key <= last; key++) {
      this.#small.push(this.#others.get(key));
      this.#others.delete(key);
    }
  }
}
