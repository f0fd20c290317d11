/** How far past twice the map's size an integer may lie, and still have the array grow to reach it. */
const REACH = 8;
const INDEX_BITS = 0x3fffffff;

function isIndexBelow(key: unknown, end: number): key is number {
  return typeof key === "number" && (key & INDEX_BITS) === key && key < end;
}

/**
 * A Map that keeps small integer keys in an array, where finding one needs no hashing. Ids, indices and the
 * steps of a recursion are such keys. Each integer below the array's length is there, and never in the Map.
 */
export class KeyMap<Value> {
  size = 0;
  /** How many keys have ever been added. While that stands still, a key that was absent still is. */
  adds = 0;
  private readonly small: (Value | undefined)[] = [undefined];
  private readonly map: Map<unknown, Value> = new Map<unknown, Value>();

  get(key: unknown): Value | undefined {
    // This is `isIndexBelow` written out, with a variable that an optimiser knows to hold an integer.
    if (typeof key === "number") {
      const index = key & INDEX_BITS;
      if (index === key && index < this.small.length) return this.small[index];
    }
    return this.map.get(key);
  }

  /** Adds a key that is not there. */
  add(key: unknown, value: Value): void {
    this.adds++;
    // The array grows only in proportion to the keys that there are, however large one of them is.
    if (isIndexBelow(key, 2 * ++this.size + REACH)) {
      for (let next = this.small.length; next <= key; next++) {
        this.small.push(this.map.get(next));
        this.map.delete(next);
      }
    }
    if (isIndexBelow(key, this.small.length)) this.small[key] = value;
    else this.map.set(key, value);
  }

  /** Removes a key that is there. */
  delete(key: unknown): void {
    this.size--;
    if (isIndexBelow(key, this.small.length)) this.small[key] = undefined;
    else this.map.delete(key);
  }

  clear(): void {
    this.size = 0;
    this.small.length = 0;
    this.map.clear();
  }
}
