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

interface Step {
  readonly name: string;
  readonly parent: Step | undefined;
  readonly children: Map<string, Step>;
  /** The child that was last asked for, which spares most steps a lookup. */
  latest: Step | undefined;
  layout: Layout | undefined;
}

let size = 0;
let root: Step = /* @__PURE__ */ createStep("", undefined);

function createStep(name: string, parent: Step | undefined): Step {
  return { name, parent, children: new Map(), latest: undefined, layout: undefined };
}

function stepFrom(step: Step, name: string): Step {
  const next = step.children.get(name) ?? createStep(name, step);
  step.children.set(name, next);
  step.latest = next;
  return next;
}

function layOut(last: Step): Layout {
  const names: string[] = [];
  for (let step = last; step.parent; step = step.parent) names.push(step.name);
  names.reverse();
  size += names.length;
  if (size > MAX_NAMES) {
    size = 0;
    root = createStep("", undefined);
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
  let step = root;
  // Only this loop reads a property without looking its name up.
  for (const name in object) {
    step = step.latest !== undefined && step.latest.name === name ? step.latest : stepFrom(step, name);
    list.push(object[name]);
  }
  const { text, swaps } = step.layout ?? layOut(step);
  for (let at = 0; at < swaps.length; at++) {
    const from = start + (swaps[at] as number);
    const value = list[from];
    list[from] = list[start + at];
    list[start + at] = value;
  }
  return text;
}
