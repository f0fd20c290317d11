/**
 * Remembers how to sort the property names of an object, as a program passes the same few shapes again and
 * again. Names lead through a tree, in the order in which an object lists them, to that order's layout.
 */

/** Past this many layouts, all are forgotten, so that objects used as dictionaries cannot fill the memory. */
const MAX_LAYOUTS = 10_000;

export interface Layout {
  /** The names so far are those of `parent`, and then `name`. */
  readonly parent: Layout | undefined;
  readonly name: string;
  children: Map<string, Layout> | undefined;
  /** The child that was last asked for, which spares most steps a lookup. */
  latest: Layout | undefined;
  sorting: Sorting | undefined;
}

interface Sorting {
  /** The sorted names, as one text. */
  readonly names: string;
  /** For each sorted name, its place in the object. */
  readonly places: readonly number[];
}

function createLayout(parent: Layout | undefined, name: string): Layout {
  return { parent, name, children: undefined, latest: undefined, sorting: undefined };
}

export let emptyLayout: Layout = /* @__PURE__ */ createLayout(undefined, "");
let layouts = 0;

export function extend(layout: Layout, name: string): Layout {
  const { latest } = layout;
  return latest !== undefined && latest.name === name ? latest : findChild(layout, name);
}

function findChild(layout: Layout, name: string): Layout {
  layout.children ??= new Map();
  let child = layout.children.get(name);
  if (!child) {
    child = createLayout(layout, name);
    layout.children.set(name, child);
    if (++layouts % MAX_LAYOUTS === 0) emptyLayout = createLayout(undefined, "");
  }
  layout.latest = child;
  return child;
}

export function sort(layout: Layout): Sorting {
  const names: string[] = [];
  for (let step = layout; step.parent; step = step.parent) names.push(step.name);
  names.reverse();
  const places = [...names.keys()].sort((a, b) => ((names[a] as string) < (names[b] as string) ? -1 : 1));
  layout.sorting = { names: JSON.stringify(places.map((place) => names[place])), places };
  return layout.sorting;
}
