/**
 * Keys for `by: "value"`: a text that two lists share only if their content is the same. Each value in it
 * follows its type or, for a string, its length, and each container has an end mark, so the text can be
 * read in one way alone. It is no hash, and has no collisions. Whatever is compared by identity is a key of
 * its own, and the text says where it belongs.
 */
import { refuse } from "../support/checks.ts";
import { LimitError } from "../support/errors.ts";
import { isObject } from "./trie.ts";

const MAX_NESTING = 500;
/** A part counts each time that it is reached, so that shared parts cannot multiply without end. */
const MAX_VALUES = 1_000_000;

type Plain = Record<PropertyKey, unknown>;
type Kind = new (source?: unknown) => object;

function limit(amount: number, name: string, most: number): void {
  if (amount > most) refuse(amount, name, "memoize", `at most ${most}`, LimitError);
}

/** The class of a value that is compared by content. A subclass may hide state, so it has none. */
function kindOf(value: unknown): unknown {
  const prototype = typeof value === "object" && value ? Object.getPrototypeOf(value) : 0;
  if (prototype === Object.prototype || prototype === null) return Object;
  const view =
    ArrayBuffer.isView(value) && "length" in value ? (globalThis as Plain)[value.constructor.name] : Array;
  return [view as Kind, Map, Set, Date, RegExp].find((kind) => kind?.prototype === prototype);
}

/** The keys of a list: what in it is compared by identity, then its text. */
export function keysByValue(list: unknown[]): unknown[] {
  const keys: unknown[] = [];
  const parents: unknown[] = [];
  const parts: unknown[] = [];
  let values = 0;
  const describe = (value: unknown): unknown => {
    limit(++values, "the number of values", MAX_VALUES);
    if (typeof value === "string") return parts.push(value.length, value);
    if (!isObject(value) && typeof value !== "symbol") return parts.push(typeof value, value);
    const kind = kindOf(value) as Kind;
    if (!kind) return parts.push("#", keys.push(value));
    if (parents.includes(value)) return parts.push("^", parents.indexOf(value));
    limit(parents.push(value), "the nesting", MAX_NESTING);
    const start = parts.push(kind === Object ? "{" : kind.name);
    if (kind === Object) {
      for (const name of [...Object.keys(value).sort(), ...Object.getOwnPropertySymbols(value)]) {
        describe(name);
        describe((value as Plain)[name]);
      }
    } else if (kind === Map || kind === Set) {
      parts.push(
        [...(value as Set<unknown>)].map((item) => describe(item) && parts.splice(start).join()).sort(),
      );
    } else if (kind === Array) for (const item of value as unknown[]) describe(item);
    else
      describe(kind === Date ? +(value as Date) : ((value as Uint8Array).join?.() ?? `${value as RegExp}`));
    parents.pop();
    return parts.push("end");
  };
  for (const value of list) describe(value);
  keys.push(parts.join());
  return keys;
}

/** Copies whatever is compared by content, so that an entry's arguments stay as they were. */
export function snapshot<T>(value: T, copies: Map<unknown, unknown> = new Map()): T {
  const kind = kindOf(value) as Kind;
  if (!kind || copies.has(value)) return (copies.get(value) ?? value) as T;
  if (ArrayBuffer.isView(value)) return (kind as typeof Uint8Array).from(value as never) as T;
  const copy =
    kind === Object ? { ...value } : kind === Date || kind === RegExp ? new kind(value) : new kind();
  copies.set(value, copy);
  if (kind === Map) {
    for (const pair of value as [unknown, unknown][])
      (copy as Map<unknown, unknown>).set(...snapshot(pair, copies));
  } else if (kind === Set) {
    for (const item of value as unknown[]) (copy as Set<unknown>).add(snapshot(item, copies));
  } else {
    for (const name of Reflect.ownKeys((kind === Array ? value : copy) as Plain))
      (copy as Plain)[name] = snapshot((value as Plain)[name], copies);
  }
  return copy as T;
}
