import { isObject } from "../../support/weak.ts";
import { type Entry, type Keys, sameKey } from "../entry.ts";
import { KeyMap } from "./key-map.ts";

interface Fork {
  readonly position: number;
  readonly children: KeyMap<Node>;
}

/** Asking for `children` tells the two apart. `in` and `instanceof` are both much slower. */
type Node = Fork | (Entry & { children?: undefined });

/** What a list has at the positions past its end. It is not `undefined`, which a list can hold. */
const MISSING = Symbol();

function keyAt(keys: Keys, position: number): unknown {
  return position < keys.length ? keys[position] : MISSING;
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
  private byObject: WeakMap<object, KeyTree> | undefined;

  find(keys: Keys): Entry | undefined {
    let tree: KeyTree | undefined = this;
    // Without a WeakMap here, any objects among the keys are held strongly.
    if (this.byObject !== undefined) {
      for (let at = 0; at < keys.length; at++) {
        const key = keys[at];
        if (isObject(key)) tree = tree?.byObject?.get(key);
      }
    }
    let node = tree?.root;
    while (node?.children !== undefined) node = node.children.get(keyAt(keys, node.position));
    if (node?.keys.length !== keys.length) return undefined;
    for (let at = 0; at < keys.length; at++) if (!sameKey(node.keys[at], keys[at])) return undefined;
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
    const { keys } = entry;
    const [leaf, parent] = this.#pathOf(keys);
    if (parent && !leaf) parent.children.add(keyAt(keys, parent.position), entry);
    else this.#replace(parent, keys, leaf ? separate(leaf, entry) : entry);
  }

  /** Removes an entry that is there. A fork that is left with one child gives way to it. */
  delete({ keys }: Entry): void {
    const [, parent, grandparent] = this.#pathOf(keys);
    parent?.children.delete(keyAt(keys, parent.position));
    if (!parent) this.root = undefined;
    else if (parent.children.size === 1)
      this.#replace(grandparent, keys, parent.children.values().find(Boolean));
  }

  /** The entry at the end of the path of `keys`, and the last two forks before it. */
  #pathOf(keys: Keys): [leaf?: Entry, parent?: Fork, grandparent?: Fork] {
    let grandparent: Fork | undefined;
    let parent: Fork | undefined;
    let node = this.root;
    while (node?.children !== undefined) {
      grandparent = parent;
      parent = node;
      node = node.children.get(keyAt(keys, node.position));
    }
    return [node, parent, grandparent];
  }

  /** Puts `node` where `keys` lead from `parent`, or at the root. */
  #replace(parent: Fork | undefined, keys: Keys, node: Node | undefined): void {
    if (parent) parent.children.replace(keyAt(keys, parent.position), node);
    else this.root = node;
  }
}
