import { isObject } from "../../core/weak.ts";
import type { Entry, Keys } from "../entry.ts";
import { KeyMap } from "./key-map.ts";

interface Fork {
  readonly position: number;
  readonly children: KeyMap<Node>;
}

/** An entry is a leaf: it has no children. */
type Node = Fork | (Entry & { children?: undefined });

const SAME = -1;

/** The first position at which two lists differ. It compares as a Map does: `NaN` is `NaN`, and 0 is -0. */
function difference(a: Keys, b: Keys): number {
  for (let at = 0; at < a.length; at++) if (a[at] !== b[at] && !Object.is(a[at], b[at])) return at;
  return SAME;
}

function withKeys(entry: Entry, a: unknown, b: unknown, c: unknown): Entry | undefined {
  const { keys } = entry;
  return keys[0] === a && keys[1] === b && (keys.length === 2 || keys[2] === c) ? entry : undefined;
}

/** Adds an entry beneath `node`, and returns what is to take the place of that. */
function withEntry(node: Node | undefined, entry: Entry): Node {
  if (!node) return entry;
  const fork = node.children ? node : forkFor(node, entry);
  const key = entry.keys[fork.position];
  const child = fork.children.get(key);
  const changed = withEntry(child, entry);
  if (changed !== child) {
    if (child) fork.children.delete(key);
    fork.children.add(key, changed);
  }
  return fork;
}

function forkFor(leaf: Entry, other: Entry): Fork {
  const position = difference(leaf.keys, other.keys);
  const children = new KeyMap<Node>();
  children.add(leaf.keys[position], leaf);
  return { position, children };
}

/** Removes an entry from beneath `node`, and says whether that leaves nothing there. */
function isEmptyWithout(node: Node | undefined, entry: Entry): boolean {
  if (!node?.children) return node === entry;
  const key = entry.keys[node.position];
  if (isEmptyWithout(node.children.get(key), entry)) node.children.delete(key);
  return node.children.size === 0;
}

/**
 * Finds an entry among lists of keys of one length, in a tree that forks only where the stored lists differ.
 *
 * A fork names a position, and has a child for each key that a list has there. A search follows the forks to
 * the one entry that could match, then compares the whole list. So a list costs one lookup for each position
 * that tells entries apart, often just one, and not one for each key. No path forks twice on a position.
 *
 * Lists that hold objects weakly have a tree of their own, beneath one WeakMap for each of their objects. So it
 * goes, with its entries, when any of those is collected.
 */
export class KeyTree {
  private root: Node | undefined;
  /** Without this, any objects among the keys are held strongly. */
  private byObject: WeakMap<object, KeyTree> | undefined;

  /** Finds an entry, here or beneath. */
  get(keys: Keys): Entry | undefined {
    let tree: KeyTree | undefined = this;
    if (this.byObject !== undefined) {
      for (let at = 0; at < keys.length; at++) {
        const key = keys[at];
        if (isObject(key)) tree = tree?.byObject?.get(key);
      }
    }
    let node = tree?.root;
    while (node?.children !== undefined) node = node.children.get(keys[node.position]);
    return node !== undefined && difference(node.keys, keys) === SAME ? node : undefined;
  }

  /** `get` for two keys or three, with no array. It may fail to find a `NaN`. */
  getFew(count: number, a: unknown, b: unknown, c: unknown): Entry | undefined {
    return (this.byObject === undefined ? this : this.beneathFew(a, b, c))?.descend(count, a, b, c);
  }

  private descend(count: number, a: unknown, b: unknown, c: unknown): Entry | undefined {
    let node = this.root;
    for (let left = count; left > 0 && node !== undefined; left--) {
      if (node.children === undefined) return withKeys(node, a, b, c);
      const { position } = node;
      node = node.children.get(position === 0 ? a : position === 1 ? b : c);
    }
    // After a fork on every position, there is nothing left to compare.
    return node as Entry | undefined;
  }

  /** `isObject` is written out, so that this is small enough to inline. */
  private beneathFew(a: unknown, b: unknown, c: unknown): KeyTree | undefined {
    let tree: KeyTree | undefined = this;
    if (typeof a === "object" ? a !== null : typeof a === "function") tree = tree.byObject?.get(a as object);
    if (typeof b === "object" ? b !== null : typeof b === "function") tree = tree?.byObject?.get(b as object);
    if (typeof c === "object" ? c !== null : typeof c === "function") tree = tree?.byObject?.get(c as object);
    return tree;
  }

  /** The tree for lists that hold the objects of `keys` weakly. It is made if need be. */
  beneath(keys: Keys): KeyTree {
    let tree: KeyTree = this;
    for (const key of keys.filter(isObject)) {
      tree.byObject ??= new WeakMap();
      const next = tree.byObject.get(key) ?? new KeyTree();
      tree.byObject.set(key, next);
      tree = next;
    }
    return tree;
  }

  /** Adds an entry whose keys are not there. */
  add(entry: Entry): void {
    this.root = withEntry(this.root, entry);
  }

  /** Removes an entry if it is there, and the forks that it leaves empty. */
  delete(entry: Entry): void {
    if (isEmptyWithout(this.root, entry)) this.root = undefined;
  }

  /** Adds the entries that are here, and not those beneath, to a list. */
  addTo(entries: Entry[]): void {
    const visit = (node: Node): unknown =>
      node.children ? node.children.forEach(visit) : entries.push(node);
    if (this.root) visit(this.root);
  }
}
