/**
 * Keys for `by: "value"`: a text that two arguments share only if their content is the same. Strings are
 * prefixed by their length and containers are bracketed, so the text can be read in one way alone. It is
 * no hash, and has no collisions. Objects that are compared by identity appear in it as serial numbers.
 */
import { refuse } from "../support/checks.ts";
import { LimitError } from "../support/errors.ts";
import { isObject } from "./trie.ts";

const MAX_DEPTH = 500;
const MAX_LENGTH = 50_000_000;

const serials = /* @__PURE__ */ new WeakMap<object, number>();
let lastSerial = 0;

function serial(value: object): number {
  if (!serials.has(value)) serials.set(value, ++lastSerial);
  return serials.get(value) as number;
}

type Plain = Record<PropertyKey, unknown>;
type Kind = new (source?: unknown) => object;

/** The class of an object that is compared by content. A subclass may hide state, so it has none. */
function kindOf(value: object): unknown {
  const prototype = Object.getPrototypeOf(value);
  if (!prototype || prototype === Object.prototype) return typeof value === "object" && Object;
  if (ArrayBuffer.isView(value)) return "length" in value && value.constructor;
  return [Array, Map, Set, Date, RegExp].find((kind) => kind.prototype === prototype);
}

function limit(amount: number, name: string, most: number): void {
  if (amount > most) refuse(amount, name, "compare by value", `at most ${most}`, LimitError);
}

function describe(value: unknown, parents: object[], identities: object[]): string {
  if (typeof value === "string") return `${value.length}"${value}`;
  if (typeof value === "symbol") {
    const name = Symbol.keyFor(value);
    return `@${name === undefined ? serial(value as never) : describe(name, parents, identities)}`;
  }
  if (!isObject(value)) return typeof value === "bigint" ? `${value}n` : `${value}`;
  const kind = kindOf(value);
  if (!kind) {
    identities.push(value);
    return `@${serial(value)}`;
  }
  if (parents.includes(value)) return `^${parents.indexOf(value)}`;
  limit(parents.push(value), "the nesting", MAX_DEPTH);
  let length = 0;
  const part = (item: unknown): string => {
    const text = `${describe(item, parents, identities)},`;
    length += text.length;
    limit(length, "the size", MAX_LENGTH);
    return text;
  };
  let text = "";
  if (kind === Object) {
    for (const name of Object.keys(value).sort()) text += part(name) + part((value as Plain)[name]);
    const symbols = Object.getOwnPropertySymbols(value);
    text += symbols.map((name) => part([name, (value as Plain)[name]])).sort();
  } else if (kind === Map || kind === Set) text += Array.from(value as Set<unknown>, part).sort();
  else if (kind === Date) text += +value;
  else if (kind === RegExp) text = part(`${value}`);
  else for (const item of value as unknown[]) text += part(item);
  parents.pop();
  return `${serial(kind as Kind)}(${text})`;
}

/** The keys of a list: its text, then the objects in it whose collection should end the entry. */
export function keysByValue(list: unknown[]): unknown[] {
  const identities: object[] = [];
  const text = describe(list, [], identities);
  return [text, ...identities.sort((a, b) => serial(a) - serial(b))];
}

/** Copies whatever is compared by content, so that an entry's arguments stay as they were. */
export function snapshot<T>(value: T, copies: Map<unknown, unknown> = new Map()): T {
  const kind = isObject(value) && (kindOf(value) as Kind);
  if (!kind) return value;
  if (copies.has(value)) return copies.get(value) as T;
  if (ArrayBuffer.isView(value)) return (kind as typeof Uint8Array).from(value as never) as T;
  if (kind === Date || kind === RegExp) return new kind(value) as T;
  const copy = new kind();
  const inner = (item: unknown): unknown => snapshot(item, copies);
  copies.set(value, copy);
  if (copy instanceof Map)
    for (const [key, item] of value as unknown as typeof copy) copy.set(inner(key), inner(item));
  else if (copy instanceof Set) for (const item of value as unknown as typeof copy) copy.add(inner(item));
  else if (Array.isArray(copy)) for (const item of value as unknown as typeof copy) copy.push(inner(item));
  else {
    // Defined rather than assigned, for a property named __proto__.
    for (const name of Reflect.ownKeys(value as object)) {
      const descriptor = Object.getOwnPropertyDescriptor(value, name);
      const item = inner((value as Plain)[name]);
      Object.defineProperty(copy, name, { value: item, enumerable: descriptor?.enumerable, writable: true });
    }
  }
  return copy as T;
}
