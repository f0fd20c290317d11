/**
 * Remembers the sorted property names of objects, as a program passes the same few shapes again and again.
 * Names lead through a tree, in the order in which an object lists them, to their layout.
 */

/** Past this many names in all, the tree is dropped, so that objects used as dictionaries cannot fill the memory. */
const MAX_NAMES = 10_000;

interface Layout {
  readonly names: readonly string[];
  /** The same, as one text. */
  readonly text: string;
}

interface Step {
  readonly name: string;
  readonly children: Map<string, Step>;
  /** The child that was last asked for, which spares most steps a lookup. */
  latest?: Step;
  layout?: Layout;
}

let size = 0;
let root: Step = /* @__PURE__ */ createStep("");

function createStep(name: string): Step {
  return { name, children: new Map(), latest: undefined, layout: undefined };
}

function stepFrom(step: Step, name: string): Step {
  const next = step.children.get(name) ?? createStep(name);
  step.children.set(name, next);
  step.latest = next;
  return next;
}

/** It may keep `names`, and sort them. */
export function layoutOf(names: string[]): Layout {
  let step = root;
  for (let at = 0; at < names.length; at++) {
    const name = names[at] as string;
    step = step.latest?.name === name ? step.latest : stepFrom(step, name);
  }
  if (step.layout) return step.layout;
  size += names.length;
  if (size > MAX_NAMES) {
    size = 0;
    root = createStep("");
  }
  step.layout = { names: names.sort(), text: JSON.stringify(names) };
  return step.layout;
}
