/**
 * Remembers how to sort the property names of an object, as a program passes the same few shapes again and
 * again. Names lead through a tree, in the order in which an object lists them, to that order's layout.
 */

/** After each so many layouts, all are forgotten, so that objects used as dictionaries cannot fill the memory. */
const MAX_LAYOUTS = 10_000;

interface Layout {
  /** The last name on the way here. */
  readonly name: string;
  readonly children: Map<string, Layout>;
  /** The child that was last asked for, which spares most steps a lookup. */
  latest?: Layout;
  sorting?: Sorting;
}

interface Sorting {
  /** The sorted names, as one text. */
  readonly text: string;
  /** For each sorted name, its place in the object. */
  readonly places: readonly number[];
}

let layouts = 0;
export let emptyLayout: Layout = /* @__PURE__ */ createLayout("");

function createLayout(name: string): Layout {
  return { name, children: new Map(), latest: undefined, sorting: undefined };
}

export function extend(layout: Layout, name: string): Layout {
  if (layout.latest?.name === name) return layout.latest;
  let child = layout.children.get(name);
  if (!child) {
    child = createLayout(name);
    layout.children.set(name, child);
    if (++layouts % MAX_LAYOUTS === 0) emptyLayout = createLayout("");
  }
  layout.latest = child;
  return child;
}

export function sortingOf(names: string[]): Sorting {
  const places = [...names.keys()].sort((a, b) => ((names[a] as string) < (names[b] as string) ? -1 : 1));
  return { text: JSON.stringify(places.map((place) => names[place])), places };
}
