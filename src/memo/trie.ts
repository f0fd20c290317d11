/**
 * Finds a leaf by a list of keys, with one Map or WeakMap per level and no node objects.
 *
 * A list's shape says how long it is and which of its keys are held weakly. Each shape has a root of its
 * own, so every leaf under a root is equally deep. The weak keys come first on the path: everything that
 * was made for a list hangs under them, and goes when one of them is collected.
 */

/** A WeakMap is used through the same three methods; its `size` is `undefined`. */
type Level = Map<unknown, unknown> | undefined;

export interface Trie {
  /** By shape: a one, then a bit for each key, set if it is weak. */
  roots: Level[];
  /** Whether keys that are objects are held weakly. */
  readonly weak: boolean;
}

export function isObject(value: unknown): value is object {
  return typeof value === "object" ? value !== null : typeof value === "function";
}

/** `find` for up to three keys, with no list made. Each call site sees only Maps or only WeakMaps. */
export function findFew(trie: Trie, count: number, a: unknown, b: unknown, c: unknown): unknown {
  const weak = trie.weak ? 4 * +isObject(a) + 2 * +isObject(b) + +isObject(c) : 0;
  let level = trie.roots[(8 + weak) >> (3 - count)];
  if (weak & 1) level = level?.get(c) as Level;
  if (weak & 2) level = level?.get(b) as Level;
  if (weak & 4) level = level?.get(a) as Level;
  if (count > 0 && !(weak & 4)) level = level?.get(a) as Level;
  if (count > 1 && !(weak & 2)) level = level?.get(b) as Level;
  if (count > 2 && !(weak & 1)) level = level?.get(c) as Level;
  return level;
}

/** Fills `path` with the keys in the order of the levels, and returns the shape. */
function route(trie: Trie, keys: unknown[], path: unknown[]): number {
  let shape = 1;
  for (const key of keys) {
    const isWeak = trie.weak && isObject(key);
    // Past 30 keys the bits are appended as text, which loses none of them.
    shape = (shape < 1e9 ? 2 * shape : (`${shape}` as never)) + +isWeak;
    if (isWeak) path.unshift(key);
    else path.push(key);
  }
  return shape;
}

export function find(trie: Trie, keys: unknown[]): unknown {
  const path: unknown[] = [];
  let level = trie.roots[route(trie, keys, path)];
  for (const key of path) level = level?.get(key) as Level;
  return level;
}

/** Sets the leaf or, given none, removes it along with the Maps that it leaves empty. */
export function place(trie: Trie, keys: unknown[], leaf?: unknown): void {
  const path: unknown[] = [];
  const shape = route(trie, keys, path);
  let next = trie.roots[shape];
  const levels = path.map((key) => {
    const level = next ?? ((trie.weak && isObject(key) ? new WeakMap() : new Map()) as Map<unknown, unknown>);
    next = level.get(key) as Level;
    return level;
  });
  trie.roots[shape] = levels.reduceRight((child, level, at) => {
    if (child) level.set(path[at], child);
    else level.delete(path[at]);
    return level.size === 0 ? undefined : level;
  }, leaf) as Level;
}
