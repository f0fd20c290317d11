/** The array may have this many places for each key. It then takes as much memory as the hash table would. */
const MAX_SPARSENESS = 8;

/** Each is shared by the maps that have no use for that part yet, and is never written to. */
const NO_SMALL: undefined[] = /* @__PURE__ */ [undefined].slice(1);
const NO_CELLS = /* @__PURE__ */ emptyCells(2);
const NO_OTHERS = /* @__PURE__ */ new Map<unknown, never>();

function emptyCells(count: number): unknown[] {
  return new Array(2 * count).fill(undefined);
}

function isInteger(key: unknown): key is number {
  return typeof key === "number" && (key | 0) === key;
}

/**
 * A Map that finds an integer, such as an id or a step of a recursion, in a third to two thirds of the time. Its values
 * are never `undefined`.
 *
 * Integers near 0 index an array. Any other hashes to one cell of a table that is at most half full and, if that is
 * taken, goes to a Map with all other keys. So keys that were chosen to collide cost what they do in a Map.
 */
export class KeyMap<Value> {
  size = 0;
  /** Each integer below its length is here, if anywhere. */
  private small: (Value | undefined)[] = NO_SMALL;
  /** Each cell is a key and then a value. It is free when it has no value, whatever its key. */
  private cells: unknown[] = NO_CELLS;
  /** Cuts a hash down to the number of cells. */
  private shift = 31;
  private others: Map<unknown, Value> = NO_OTHERS;
  /** How many integers are beyond the array. */
  #hashed = 0;

  get(key: unknown): Value | undefined {
    if (typeof key !== "number" || (key | 0) !== key) return this.others.get(key);
    return key >>> 0 < this.small.length ? this.small[key | 0] : this.getHashed(key | 0);
  }

  /** Adds a key that is not there. */
  add(key: unknown, value: Value): void {
    this.size++;
    if (isInteger(key)) this.#addInteger(key, value);
    else this.#addOther(key, value);
  }

  #addOther(key: unknown, value: Value): void {
    if (this.others === NO_OTHERS) this.others = new Map();
    this.others.set(key, value);
  }

  #addInteger(key: number, value: Value): void {
    if (key >>> 0 < Math.max(this.small.length, MAX_SPARSENESS * (this.size + 4))) {
      if (this.small === NO_SMALL) this.small = NO_SMALL.slice();
      while (this.small.length <= key) this.small.push(this.#takeHashed(this.small.length));
      this.small[key] = value;
    } else {
      if (4 * (this.#hashed + 2) > this.cells.length) this.#rehash();
      this.#addHashed(key, value);
    }
  }

  /** Removes a key that is there. */
  delete(key: unknown): void {
    this.size--;
    if (isInteger(key)) this.#deleteInteger(key);
    else this.others.delete(key);
  }

  #deleteInteger(key: number): void {
    if (key >>> 0 < this.small.length) this.small[key] = undefined;
    else this.#takeHashed(key);
    if (this.small.length + this.cells.length > 8 * MAX_SPARSENESS * (this.size + 4)) this.#rehash();
  }

  forEach(visit: (value: Value, key: unknown) => void): void {
    const { small, cells, others } = this;
    for (let key = 0; key < small.length; key++)
      if (small[key] !== undefined) visit(small[key] as Value, key);
    for (let at = 0; at < cells.length; at += 2) {
      if (cells[at + 1] !== undefined) visit(cells[at + 1] as Value, cells[at]);
    }
    others.forEach(visit);
  }

  private getHashed(key: number): Value | undefined {
    // This is `#cellOf` written out, as Bun inlines calls only so deep.
    const at = (Math.imul(key, 0x9e3779b1) >>> this.shift) << 1;
    const value = this.cells[at + 1] as Value | undefined;
    return value !== undefined && this.cells[at] === key ? value : this.others.get(key);
  }

  /** The factor is 2^32 over the golden ratio, whose multiples spread a run of evenly spaced integers. */
  #cellOf(key: number): number {
    return (Math.imul(key, 0x9e3779b1) >>> this.shift) << 1;
  }

  #addHashed(key: number, value: Value): void {
    const at = this.#cellOf(key);
    this.#hashed++;
    if (this.cells[at + 1] !== undefined) this.#addOther(key, value);
    else {
      this.cells[at] = key;
      this.cells[at + 1] = value;
    }
  }

  #takeHashed(key: number): Value | undefined {
    const value = this.#hashed > 0 ? this.getHashed(key) : undefined;
    if (value === undefined) return value;
    this.#hashed--;
    if (!this.others.delete(key)) this.cells[this.#cellOf(key) + 1] = undefined;
    return value;
  }

  /** Gives the integers a table of the right size, and the array no more than its reach. */
  #rehash(): void {
    const end = Math.min(this.small.length, MAX_SPARSENESS * (this.size + 4));
    const moving: [number, Value][] = [];
    this.forEach((value, key) => {
      if (isInteger(key) && key >>> 0 >= end) moving.push([key, value]);
    });
    this.small.length = end;
    this.shift = Math.clz32(3 * moving.length + 7);
    this.cells = emptyCells(2 ** (32 - this.shift));
    this.#hashed = 0;
    for (const [key, value] of moving) {
      this.others.delete(key);
      this.#addHashed(key, value);
    }
  }
}
