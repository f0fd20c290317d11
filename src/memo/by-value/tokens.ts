/**
 * Keys for `by: "value"`: arguments flattened into a list of tokens, which two calls share only if their
 * content is the same. Objects and arrays need no text built, and nothing is hashed, so there are no collisions.
 *
 * A primitive, or an object that is compared by identity, is its own token. Anything else is `MARK`, which no
 * argument can hold. After a run of values comes the content of each `MARK` among them, which opens with a token that
 * says how much follows. So a list can be read in one way alone.
 *
 * | opening token            | stands for                                 | then come                           |
 * |--------------------------|--------------------------------------------|-------------------------------------|
 * | sorted names, as JSON    | an object                                  | its values, in that order           |
 * | a symbol                 | a property of the object that follows      | its value                           |
 * | a length                 | an array                                   | its elements                        |
 * | a negative depth         | the container at that depth, inside itself | nothing                             |
 * | "Map" or "Set"           | that                                       | its size, and its items             |
 * | the name of another kind | a Date, a URL, a typed array and so on     | a number, a text or its entries     |
 * | an object                | itself, if it also has content to compare  | that content                        |
 */
import { refuse } from "../../core/checks.ts";
import { LimitError } from "../../core/errors.ts";
import { type Kind, kindOf } from "../../core/kinds.ts";
import { isObject } from "../../core/weak.ts";
import { contentOf, copyableKindOf } from "./containers.ts";
import { addSorted } from "./layouts.ts";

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
  addElements(walk, values, undefined);
  return walk.tokens;
}

function throwOverLimit(max: number, name: string): never {
  return refuse(max + 1, name, "memoize", `at most ${max}`, LimitError);
}

/** Takes the tokens from `start` on for values, and adds the content of those that have some. */
function expand(walk: Walk, start: number, parent: Parent | undefined): void {
  const { tokens } = walk;
  const end = tokens.length;
  walk.values += end - start;
  if (walk.values > MAX_VALUES) throwOverLimit(MAX_VALUES, "the number of values");
  for (let at = start; at < end; at++) {
    const value = tokens[at];
    if (typeof value === "object" && value !== null && addContent(walk, value, parent)) tokens[at] = MARK;
  }
}

/** Says whether the object has content to compare. */
function addContent(walk: Walk, value: object, parent: Parent | undefined): boolean {
  const kind = kindOf(value);
  if (kind === null) {
    const content = contentOf(value);
    if (content !== undefined) addOne(walk, copyableKindOf(value) ?? value, content, parent);
    return content !== undefined;
  }
  for (let outer = parent; outer; outer = outer.parent) {
    if (outer.value === value) {
      walk.tokens.push(-outer.depth);
      return true;
    }
  }
  const self: Parent = { value, depth: (parent?.depth ?? 0) + 1, parent };
  if (self.depth > MAX_NESTING) throwOverLimit(MAX_NESTING, "the nesting");
  if (kind === "Object") addProperties(walk, value as Record<PropertyKey, unknown>, self);
  else if (kind === "Array") addElements(walk, value as unknown[], self);
  else addOther(walk, kind, value, self);
  return true;
}

function addOne(walk: Walk, opening: unknown, value: unknown, parent: Parent | undefined): void {
  expand(walk, walk.tokens.push(opening, value) - 1, parent);
}

function addProperties(walk: Walk, object: Record<PropertyKey, unknown>, self: Parent): void {
  const { tokens } = walk;
  const symbols = Object.getOwnPropertySymbols(object);
  for (let at = 0; at < symbols.length; at++) addOne(walk, symbols[at], object[symbols[at] as symbol], self);
  const start = tokens.push("");
  tokens[start - 1] = addSorted(tokens, object);
  expand(walk, start, self);
}

function addElements(walk: Walk, array: readonly unknown[], self: Parent | undefined): void {
  // One more than the limit is enough to be refused.
  const length = Math.min(array.length, MAX_VALUES + 1);
  const start = walk.tokens.push(length);
  for (let at = 0; at < length; at++) walk.tokens.push(array[at]);
  expand(walk, start, self);
}

function addOther(walk: Walk, kind: Kind, value: object, self: Parent): void {
  walk.tokens.push(kind);
  if (kind === "Map" || kind === "Set") addUnordered(walk, value as Iterable<unknown>, self);
  else if (kind === "Date") walk.tokens.push(Number(value));
  else walk.tokens.push(kind === "RegExp" ? `${value}` : (value as Uint8Array).join());
}

/** Adds items in an order that their content decides. Objects and symbols have none among themselves. */
function addUnordered(walk: Walk, collection: Iterable<unknown>, self: Parent): void {
  const { length } = walk.tokens;
  const items = Array.from(collection, (item) => {
    walk.tokens.push(item);
    expand(walk, length, self);
    const tokens = walk.tokens.splice(length);
    const labels = tokens.map((token) => [typeof token, !isObject(token) && String(token)]);
    return { tokens, text: JSON.stringify(labels) };
  });
  walk.tokens.push(items.length);
  for (const { tokens } of items.sort((a, b) => (a.text < b.text ? -1 : 1))) {
    for (const token of tokens) walk.tokens.push(token);
  }
}
