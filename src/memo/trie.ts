/**
 * Finds a leaf by a list of keys, with one Map or WeakMap per level and no node objects.
 *
 * A list's shape says how long it is and which of its keys are held weakly. Each shape has a root of its
 * own, so every leaf under a root is equally deep. The weak keys come first on the path: everything that
 * was made for a list hangs under them, and goes when one of them is collected.
 */

/** A WeakMap is used through the same three methods; its `size` is `undefined`. */
type Level = Map<unknown, unknown>;

export function isObject(value: unknown): value is object {
  return typeof value === "object" ? value !== null : typeof value === "function";
}

export class Trie<Leaf> {
  /** By shape: a one, then a bit per key. Lists of over three keys share root 0, and start with their bits. */
  #roots: (Level | undefined)[] = [undefined];
  readonly #isWeak: boolean;

  constructor(isWeak: boolean) {
    this.#isWeak = isWeak;
  }

  holdsWeakly(key: unknown): boolean {
    return this.#isWeak && isObject(key);
  }

  /** `find` for up to three keys, with no list made. Each call site sees only Maps or only WeakMaps. */
  findFew(count: number, a: unknown, b?: unknown, c?: unknown): Leaf | undefined {
    const weak = this.#isWeak ? +isObject(a) | (+isObject(b) << 1) | (+isObject(c) << 2) : 0;
    let level = this.#roots[(1 << count) | weak];
    if (weak & 1) level = level?.get(a) as Level;
    if (weak & 2) level = level?.get(b) as Level;
    if (weak & 4) level = level?.get(c) as Level;
    if (count > 0 && !(weak & 1)) level = level?.get(a) as Level;
    if (count > 1 && !(weak & 2)) level = level?.get(b) as Level;
    if (count > 2 && !(weak & 4)) level = level?.get(c) as Level;
    return level as Leaf | undefined;
  }

  find(keys: readonly unknown[]): Leaf | undefined {
    if (keys.length < 4) return this.findFew(keys.length, keys[0], keys[1], keys[2]);
    let level = this.#roots[0];
    for (const key of this.#route(keys)[1]) level = level?.get(key) as Level;
    return level as Leaf | undefined;
  }

  /** Sets the leaf or, given none, removes it along with the Maps that it leaves empty. */
  place(keys: readonly unknown[], leaf?: Leaf): void {
    const [root, path] = this.#route(keys);
    let next: unknown = this.#roots[root];
    const levels = path.map((key) => {
      const level = (next ?? (this.holdsWeakly(key) ? new WeakMap() : new Map())) as Level;
      next = level.get(key);
      return level;
    });
    this.#roots[root] = levels.reduceRight((child: unknown, level, at) => {
      if (child) level.set(path[at], child);
      else level.delete(path[at]);
      return level.size === 0 ? undefined : level;
    }, leaf) as Level;
  }

  #route(keys: readonly unknown[]): [root: number, path: readonly unknown[]] {
    const isWeak = (key: unknown): boolean => this.holdsWeakly(key);
    const path = keys.some(isWeak) ? [...keys.filter(isWeak), ...keys.filter((key) => !isWeak(key))] : keys;
    return keys.length < 4
      ? [keys.reduce((root: number, key, at) => root | (+isWeak(key) << at), 1 << keys.length), path]
      : [0, [keys.map((key) => +isWeak(key)).join(""), ...path]];
  }
}
