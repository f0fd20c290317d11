/**
 * Finds an entry by a list of keys, in a tree that forks only where the stored lists differ.
 *
 * A fork names a position, and has a child for each key that a list has there. A search follows the forks to
 * the one entry that could match, then compares the whole list. So a list costs one lookup for each position
 * that tells entries apart, often just one, and not one for each key. No path forks twice on a position.
 */
import { type Entry, sameKey, sameKeys } from "../entry.ts";
import { KeyMap } from "./key-map.ts";

interface Fork {
  readonly position: number;
  readonly children: KeyMap<Fork | Entry>;
}

/** What a list has at the positions past its end. It is not `undefined`, which a list can hold. */
const MISSING = Symbol();

function keyAt(keys: readonly unknown[], position: number): unknown {
  return position < keys.length ? keys[position] : MISSING;
}

/** Makes a fork for two entries whose keys are not the same. */
function separate(a: Entry, b: Entry): Fork {
  let position = 0;
  while (sameKey(keyAt(a.keys, position), keyAt(b.keys, position))) position++;
  const children = new KeyMap<Fork | Entry>();
  children.add(keyAt(a.keys, position), a);
  children.add(keyAt(b.keys, position), b);
  return { position, children };
}

export class KeyTree {
  #root: Fork | Entry | undefined;

  get isEmpty(): boolean {
    return !this.#root;
  }

  find(keys: readonly unknown[]): Entry | undefined {
    let node = this.#root;
    while (node !== undefined && "children" in node) node = node.children.get(keyAt(keys, node.position));
    return node !== undefined && sameKeys(node.keys, keys) ? node : undefined;
  }

  /** Adds an entry whose keys are not there. */
  add(entry: Entry): void {
    const { keys } = entry;
    let parent: Fork | undefined;
    let node = this.#root;
    while (node && "children" in node) {
      parent = node;
      node = node.children.get(keyAt(keys, node.position));
    }
    if (parent && !node) parent.children.add(keyAt(keys, parent.position), entry);
    else this.#replaceChild(parent, keys, node ? separate(node, entry) : entry);
  }

  /** Removes an entry that is there. A fork that is left with one child gives way to it. */
  remove({ keys }: Entry): void {
    let grandparent: Fork | undefined;
    let parent: Fork | undefined;
    let node = this.#root;
    while (node && "children" in node) {
      grandparent = parent;
      parent = node;
      node = node.children.get(keyAt(keys, node.position));
    }
    if (!parent) {
      this.#root = undefined;
      return;
    }
    parent.children.remove(keyAt(keys, parent.position));
    const onlyChild = parent.children.size === 1 && parent.children.first();
    if (onlyChild) this.#replaceChild(grandparent, keys, onlyChild);
  }

  /** Puts `node` where `keys` lead from `parent`, or at the root. */
  #replaceChild(parent: Fork | undefined, keys: readonly unknown[], node: Fork | Entry): void {
    if (parent) parent.children.replace(keyAt(keys, parent.position), node);
    else this.#root = node;
  }
}
