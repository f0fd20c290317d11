import { isObject } from "../../support/weak.ts";
import type { Entry, Keys } from "../entry.ts";
import { KeyMap } from "./key-map.ts";

interface Fork {
  readonly position: number;
  readonly children: KeyMap<Node>;
}

/** An entry is a leaf: it has no children. */
type Node = Fork | (Entry & { children?: undefined });

/** What a list has at the positions past its end. It is not `undefined`, which a list can hold. */
export const MISSING: unique symbol = Symbol();

function keyAt(keys: Keys, position: number): unknown {
  return position < keys.length ? keys[position] : MISSING;
}

/** Compares as a Map does: `NaN` is `NaN`, and 0 is -0. */
function sameKey(a: unknown, b: unknown): boolean {
  return a === b || Object.is(a, b);
}

/** Makes a fork for two entries whose keys are not the same. */
function separate(a: Entry, b: Entry): Fork {
  let position = 0;
  while (sameKey(keyAt(a.keys, position), keyAt(b.keys, position))) position++;
  const children = new KeyMap<Node>();
  children.add(keyAt(a.keys, position), a);
  children.add(keyAt(b.keys, position), b);
  return { position, children };
}

/**
 * Finds an entry by a list of keys, in a tree that forks only where the stored lists differ.
 *
 * A fork names a position, and has a child for each key that a list has there. A search follows the forks to
 * the one entry that could match, then compares the whole list. So a list costs one lookup for each position
 * that tells entries apart, often just one, and not one for each key. No path forks twice on a position.
 *
 * Lists that hold objects weakly have a tree of their own, beneath one WeakMap for each of their objects. So it
 * goes, with its entries, when any of those is collected.
 */
export class KeyTree {
  root: Node | undefined;
  byObject: WeakMap<object, KeyTree> | undefined;

  /** Finds an entry, here or beneath. */
  get(keys: Keys): Entry | undefined {
    const count = keys.length;
    let tree: KeyTree | undefined = this;
    // Without a WeakMap here, any objects among the keys are held strongly.
    if (this.byObject !== undefined) {
      for (let at = 0; at < count; at++) {
        const key = keys[at];
        if (isObject(key)) tree = tree?.byObject?.get(key);
      }
    }
    let node = tree?.root;
    while (node?.children !== undefined)
      node = node.children.get(node.position < count ? keys[node.position] : MISSING);
    if (node?.keys.length !== count) return undefined;
    for (let at = 0; at < count; at++) if (!sameKey(node.keys[at], keys[at])) return undefined;
    return node;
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
    const { forks, leaf } = this.#follow(entry.keys);
    const node = leaf ? separate(leaf, entry) : entry;
    const parent = forks.pop();
    if (leaf) parent?.children.delete(keyAt(entry.keys, parent.position));
    if (parent) parent.children.add(keyAt(entry.keys, parent.position), node);
    else this.root = node;
  }

  /** Removes an entry if it is there, and the forks that it leaves empty. */
  delete(entry: Entry): void {
    const { forks, leaf } = this.#follow(entry.keys);
    if (leaf !== entry) return;
    for (const fork of forks.reverse()) {
      fork.children.delete(keyAt(entry.keys, fork.position));
      if (fork.children.size > 0) return;
    }
    this.root = undefined;
  }

  /** The forks on the path of `keys`, and the entry at its end. */
  #follow(keys: Keys): { forks: Fork[]; leaf: Entry | undefined } {
    const forks: Fork[] = [];
    let node = this.root;
    while (node?.children !== undefined) {
      forks.push(node);
      node = node.children.get(keyAt(keys, node.position));
    }
    return { forks, leaf: node };
  }
}
