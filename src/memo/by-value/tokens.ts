/**
 * Keys for `by: "value"`: arguments flattened into a list of tokens, which two calls share only if their
 * content is the same. Objects and arrays need no text built, and nothing is hashed, so there are no collisions.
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
import { type Kind, kindOf } from "../../support/kinds.ts";
import { isObject } from "../../support/weak.ts";
import { layoutOf } from "./layouts.ts";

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
    if (outer.value === value) {
      walk.tokens.push(MARK, -outer.depth);
      return;
    }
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
  const { text, names } = layoutOf(Object.keys(object));
  walk.tokens.push(MARK, text);
  for (let at = 0; at < names.length; at++) add(walk, object[names[at] as string], self);
}

function addElements(walk: Walk, array: unknown[], self: Parent): void {
  const { length } = array;
  walk.tokens.push(MARK, length);
  for (let at = 0; at < length; at++) add(walk, array[at], self);
}

function addOther(walk: Walk, kind: Kind, value: object, self: Parent): void {
  walk.tokens.push(MARK, kind);
  if (kind === "Map" || kind === "Set") addUnordered(walk, value as Iterable<unknown>, self);
  else if (kind === "Date") walk.tokens.push(Number(value));
  else walk.tokens.push(kind === "RegExp" ? `${value}` : (value as Uint8Array).join());
}

/** Adds items in an order that their content decides. Objects and symbols have none among themselves. */
function addUnordered(walk: Walk, collection: Iterable<unknown>, self: Parent): void {
  const { length } = walk.tokens;
  const items = Array.from(collection, (item) => {
    add(walk, item, self);
    const tokens = walk.tokens.splice(length);
    const labels = tokens.map((token) => [typeof token, !isObject(token) && String(token)]);
    return { tokens, text: JSON.stringify(labels) };
  });
  walk.tokens.push(items.length);
  for (const { tokens } of items.sort((a, b) => (a.text < b.text ? -1 : 1))) {
    for (const token of tokens) walk.tokens.push(token);
  }
}
