/**
 * Remembers the sorted order of objects' properties, as a program passes the same few shapes again and again.
 * Names lead through a tree, in the order in which an object lists them, to their layout.
 */

/** Past this many names in all, the tree is dropped, so that objects used as dictionaries cannot fill the memory. */
const MAX_NAMES = 10_000;

interface Layout {
  /** The sorted names, as one text. */
  readonly text: string;
  /** Swapping each value in turn with the one at this place puts the values in the order of the sorted names. */
  readonly swaps: readonly number[];
}

interface TrieNode {
  readonly name: string;
  readonly parent: TrieNode | undefined;
  readonly children: Map<string, TrieNode>;
  /** The child that was last asked for, which spares most steps a lookup. */
  latest: TrieNode | undefined;
  layout: Layout | undefined;
}

let size = 0;
let root: TrieNode = /* @__PURE__ */ createNode("", undefined);

function createNode(name: string, parent: TrieNode | undefined): TrieNode {
  return { name, parent, children: new Map(), latest: undefined, layout: undefined };
}

function childOf(node: TrieNode, name: string): TrieNode {
  const next = node.children.get(name) ?? createNode(name, node);
  node.children.set(name, next);
  node.latest = next;
  return next;
}

function layOut(last: TrieNode): Layout {
  const names: string[] = [];
  for (let node = last; node.parent; node = node.parent) names.push(node.name);
  names.reverse();
  size += names.length;
  if (size > MAX_NAMES) {
    size = 0;
    root = createNode("", undefined);
  }
  const sorted = [...names].sort();
  const places = new Map(names.map((name, at) => [name, at]));
  const swaps = sorted.map((name, at) => {
    const from = places.get(name) as number;
    names[from] = names[at] as string;
    places.set(names[from], from);
    return from;
  });
  last.layout = { text: JSON.stringify(sorted), swaps };
  return last.layout;
}

/** Adds an object's values to `list` in the order of their sorted names, and gives those names as one text. */
export function addSorted(list: unknown[], object: Record<string, unknown>): string {
  const start = list.length;
  let node = root;
  // Only this loop reads a property without looking its name up.
  for (const name in object) {
    node = node.latest !== undefined && node.latest.name === name ? node.latest : childOf(node, name);
    list.push(object[name]);
  }
  const { text, swaps } = node.layout ?? layOut(node);
  for (let at = 0; at < swaps.length; at++) {
    const from = start + (swaps[at] as number);
    const value = list[from];
    list[from] = list[start + at];
    list[start + at] = value;
  }
  return text;
}
