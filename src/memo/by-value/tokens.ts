/**
 * Keys for `by: "value"`: arguments flattened into a list of tokens, which two calls share only if their
 * content is the same. No text is built for a call, and nothing is hashed, so there are no collisions.
 *
 * A primitive, or an object that is compared by identity, is its own token. Anything else opens with `MARK`,
 * which no argument can hold, and a token that says how much follows. So a list can be read in one way alone.
 *
 * | after `MARK`             | stands for                                 | then come                 |
 * |--------------------------|--------------------------------------------|---------------------------|
 * | sorted names, as JSON    | an object                                  | its values, in that order |
 * | a symbol                 | a property of the object that follows      | its value                 |
 * | a length                 | an array                                   | its elements              |
 * | a negative depth         | the container at that depth, inside itself | nothing                   |
 * | "Map" or "Set"           | that                                       | its size, and its items   |
 * | the name of another kind | a Date, a RegExp or a typed array          | a number or a text        |
 */
import { refuse } from "../../support/checks.ts";
import { LimitError } from "../../support/errors.ts";
import { isObject } from "../../support/weak.ts";
import { type Kind, kindOf } from "./kinds.ts";
import { emptyLayout, extend, sortingOf } from "./layouts.ts";

const MAX_NESTING = 500;
/** A part counts each time that it is reached, so that shared parts cannot multiply without end. */
const MAX_VALUES = 1_000_000;

const MARK = Symbol();

/** Each call has its own, as a getter on an argument may call a memoized function. */
interface Walk {
  readonly tokens: unknown[];
  values: number;
}

/** A container that is being flattened. */
interface Parent {
  readonly value: object;
  readonly depth: number;
  readonly parent: Parent | undefined;
}

export function tokensOf(values: readonly unknown[]): unknown[] {
  const walk: Walk = { tokens: [], values: 0 };
  for (let at = 0; at < values.length; at++) add(walk, values[at], undefined);
  return walk.tokens;
}

function refuseOver(most: number, name: string): never {
  return refuse(most + 1, name, "memoize", `at most ${most}`, LimitError);
}

function add(walk: Walk, value: unknown, parent: Parent | undefined): void {
  if (++walk.values > MAX_VALUES) refuseOver(MAX_VALUES, "the number of values");
  if (typeof value === "object" && value !== null) addObject(walk, value, parent);
  else walk.tokens.push(value);
}

function addObject(walk: Walk, value: object, parent: Parent | undefined): void {
  const kind = kindOf(value);
  if (kind === null) {
    walk.tokens.push(value);
    return;
  }
  for (let outer = parent; outer; outer = outer.parent) {
    if (outer.value !== value) continue;
    walk.tokens.push(MARK, -outer.depth);
    return;
  }
  const self: Parent = { value, depth: (parent?.depth ?? 0) + 1, parent };
  if (self.depth > MAX_NESTING) refuseOver(MAX_NESTING, "the nesting");
  if (kind === "Object") addProperties(walk, value as Record<PropertyKey, unknown>, self);
  else if (kind === "Array") addElements(walk, value as unknown[], self);
  else addOther(walk, kind, value, self);
}

function addProperties(walk: Walk, object: Record<PropertyKey, unknown>, self: Parent): void {
  for (const symbol of Object.getOwnPropertySymbols(object)) {
    walk.tokens.push(MARK, symbol);
    add(walk, object[symbol], self);
  }
  const values: unknown[] = [];
  let layout = emptyLayout;
  for (const name in object) {
    layout = extend(layout, name);
    values.push(object[name]);
  }
  layout.sorting ??= sortingOf(Object.keys(object));
  const { text, places } = layout.sorting;
  walk.tokens.push(MARK, text);
  for (let at = 0; at < places.length; at++) add(walk, values[places[at] as number], self);
}

function addElements(walk: Walk, array: unknown[], self: Parent): void {
  const { length } = array;
  walk.tokens.push(MARK, length);
  for (let at = 0; at < length; at++) add(walk, array[at], self);
}

function addOther(walk: Walk, kind: Kind, value: object, self: Parent): void {
  const { tokens } = walk;
  const start = tokens.push(MARK, kind);
  if (kind === "Date") tokens.push(Number(value));
  else if (kind !== "Map" && kind !== "Set")
    tokens.push((value as Partial<Uint8Array>).join?.() ?? `${value}`);
  else {
    // The items go in an order that their content decides. Objects and symbols have none among themselves.
    const items = Array.from(value as Iterable<unknown>, (item) => {
      add(walk, item, self);
      const own = tokens.splice(start);
      return {
        own,
        text: JSON.stringify(own.map((token) => [typeof token, !isObject(token) && String(token)])),
      };
    });
    tokens.push(items.length);
    for (const { own } of items.sort((a, b) => (a.text < b.text ? -1 : 1)))
      for (const token of own) tokens.push(token);
  }
}
