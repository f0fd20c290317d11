/**
 * Keys for `by: "value"`: arguments flattened into a list of tokens, which two calls share only if their
 * content is the same. No text is built, and nothing is hashed, so there are no collisions.
 *
 * A primitive, or an object that is compared by identity, is its own token. Anything else opens with a mark
 * that says what it is, and a container closes with `END`. No argument can hold a mark, so a list can be read
 * in one way alone: `{ b: [1], a: "x" }` is `OBJECT "a" "x" "b" ARRAY 1 END END`.
 */
import { refuse } from "../../support/checks.ts";
import { LimitError } from "../../support/errors.ts";
import { isObject } from "../../support/weak.ts";
import { type Kind, kindOf } from "./kinds.ts";

const MAX_NESTING = 500;
/** A part counts each time that it is reached, so that shared parts cannot multiply without end. */
const MAX_VALUES = 1_000_000;
/** Up to this many names, sorting by insertion beats the built-in sort, which is slow to start. */
const FEW_NAMES = 16;

const OBJECT = Symbol("object");
const ARRAY = Symbol("array");
/** Followed by the name of the kind. */
const OTHER = Symbol("other");
/** Followed by the depth of the container that is met again inside itself. */
const CYCLE = Symbol("cycle");
const END = Symbol("end");

function limit(amount: number, name: string, most: number): void {
  if (amount > most) refuse(amount, name, "memoize", `at most ${most}`, LimitError);
}

function sortNames(names: string[]): string[] {
  if (names.length > FEW_NAMES) return names.sort();
  for (let next = 1; next < names.length; next++) {
    const name = names[next] as string;
    let at = next;
    for (; at > 0 && (names[at - 1] as string) > name; at--) names[at] = names[at - 1] as string;
    names[at] = name;
  }
  return names;
}

/** Puts the items of a Map or a Set in an order that their content decides. Objects have none among themselves. */
function sortItems(items: unknown[][]): unknown[][] {
  if (items.length < 2) return items;
  const label = (token: unknown): string => (isObject(token) ? "" : `${typeof token} ${String(token)}`);
  return items
    .map((tokens) => ({ tokens, text: JSON.stringify(tokens.map(label)) }))
    .sort((a, b) => (a.text < b.text ? -1 : a.text > b.text ? 1 : 0))
    .map(({ tokens }) => tokens);
}

/** One walk. Each call has its own, as a getter on an argument may call a memoized function. */
class Walk {
  readonly tokens: unknown[] = [];
  readonly #parents: object[] = [];
  #values = 0;

  add(value: unknown): void {
    limit(++this.#values, "the number of values", MAX_VALUES);
    if (typeof value === "object" && value !== null) this.#addObject(value);
    else this.tokens.push(value);
  }

  #addObject(value: object): void {
    const kind = kindOf(value);
    const depth = kind ? this.#parents.indexOf(value) : -1;
    if (!kind) this.tokens.push(value);
    else if (depth >= 0) this.tokens.push(CYCLE, depth);
    else {
      limit(this.#parents.push(value), "the nesting", MAX_NESTING);
      if (kind === "Object") this.#addProperties(value as Record<PropertyKey, unknown>);
      else if (kind === "Array") this.#addElements(value as unknown[]);
      else this.#addOther(kind, value);
      this.tokens.push(END);
      this.#parents.pop();
    }
  }

  #addProperties(object: Record<PropertyKey, unknown>): void {
    this.tokens.push(OBJECT);
    for (const name of sortNames(Object.keys(object))) {
      this.tokens.push(name);
      this.add(object[name]);
    }
    for (const name of Object.getOwnPropertySymbols(object)) {
      this.tokens.push(name);
      this.add(object[name]);
    }
  }

  #addElements(array: unknown[]): void {
    this.tokens.push(ARRAY);
    for (let at = 0; at < array.length; at++) this.add(array[at]);
  }

  #addOther(kind: Kind, value: object): void {
    this.tokens.push(OTHER, kind);
    if (kind === "Map" || kind === "Set") this.#addUnordered(value as Iterable<unknown>);
    else if (kind === "Date") this.tokens.push(Number(value));
    else if (kind === "RegExp") this.tokens.push(String(value));
    else this.tokens.push((value as Uint8Array).join());
  }

  #addUnordered(collection: Iterable<unknown>): void {
    const start = this.tokens.length;
    const items = Array.from(collection, (item) => {
      this.add(item);
      return this.tokens.splice(start);
    });
    for (const item of sortItems(items)) for (const token of item) this.tokens.push(token);
  }
}

export function tokensOf(values: readonly unknown[]): unknown[] {
  const walk = new Walk();
  for (let at = 0; at < values.length; at++) walk.add(values[at]);
  return walk.tokens;
}
