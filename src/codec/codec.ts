/**
 * The default codec. JSON data is stored as its JSON. Anything else becomes an array that starts with a
 * tag, `["~Date",0]`, and an array of the user's that could be taken for one gets the tag `"~Array"`.
 * Stored data depends on this format never changing.
 */
import { refuse, show } from "../support/checks.ts";
import { LimitError } from "../support/errors.ts";

/**
 * Turns values into text and back. Every process that shares a cache or a map must use the same one.
 *
 * @example
 * ```ts
 * import { type Codec, createCache, memoryStore } from "oncely";
 *
 * const codec: Codec<number[]> = { encode: JSON.stringify, decode: JSON.parse };
 * await createCache(memoryStore(), "primes", { codec }).set("small", [2, 3, 5]);
 * ```
 */
export interface Codec<T = unknown> {
  /** Throws for a value that it cannot store. */
  encode(value: T): string;
  /** Throws for text that it cannot read. */
  decode(text: string): T;
}

const MAX_DEPTH = 500;
/** An object that appears twice is stored twice, so a small graph can stand for an endless text. */
const MAX_VALUES = 5_000_000;
const BINARY = /^(Buffer|ArrayBuffer|DataView|(Big)?(Int|Uint)\d+Array|Uint8ClampedArray|Float\d+Array)$/;

type Plain = Record<string, unknown>;

export function toBase64(bytes: Uint8Array): string {
  let text = "";
  for (let at = 0; at < bytes.length; at += 8192)
    text += String.fromCharCode(...bytes.subarray(at, at + 8192));
  return btoa(text);
}

/**
 * Prints a value. As a key (`isKey`), the order of properties, Maps and Sets does not show, and an object
 * that has a `cacheKey` is printed as its class and that key.
 */
export function print(root: unknown, name: string, action: string, isKey = false): string {
  const parents: unknown[] = [];
  const path: (string | number)[] = [];
  let values = 0;

  const fail = (what: string, hint = isKey ? ", with no cacheKey" : ""): never => {
    const steps = path.map((step) => `[${show(step)}]`).join("");
    throw new TypeError(`Cannot ${action}: ${name}${steps} is ${what}${hint}`);
  };
  const tagged = (tag: string, ...parts: string[]): string => `[${[`"~${tag}"`, ...parts]}]`;
  const listed = (parts: string[]): string => `[${parts[0]?.startsWith('"~') ? '"~Array",' : ""}${parts}]`;
  const ordered = (parts: string[]): string[] => (isKey ? parts.sort() : parts);
  const child = (value: unknown, step: string | number): string => {
    path.push(step);
    const text = visit(value);
    path.pop();
    return text;
  };

  const contents = (value: object): string => {
    const prototype = Object.getPrototypeOf(value);
    // Names, unlike prototypes, are the same in every realm. A subclass differs from its built-in tag.
    const kind: string = prototype ? prototype.constructor?.name : "Object";
    if (isKey && "cacheKey" in value && (kind !== "Object" || typeof value.cacheKey === "function")) {
      const key = typeof value.cacheKey === "function" ? value.cacheKey() : value.cacheKey;
      if (!kind) fail("an instance of a class that has no name", "");
      if (key !== undefined && key !== null) return tagged("Key", visit(kind), child(key, "cacheKey"));
    }
    const builtIn = Object.prototype.toString.call(value).slice(8, -1);
    if (kind === builtIn || (kind === "Buffer" && builtIn === "Uint8Array")) {
      if (kind === "Object" && !(prototype && Object.getPrototypeOf(prototype))) {
        const isShown = (symbol: symbol): boolean => ({}).propertyIsEnumerable.call(value, symbol);
        if (Object.getOwnPropertySymbols(value).some(isShown)) fail("an object with a symbol for a key");
        const pair = (key: string): string => `${JSON.stringify(key)}:${child((value as Plain)[key], key)}`;
        const text = `{${ordered(Object.keys(value)).map(pair)}}`;
        return prototype || isKey ? text : tagged(kind, text);
      }
      if (kind === "Array") return listed(Array.from(value as unknown[], child));
      if (kind === "Map" || kind === "Set")
        return tagged(kind, listed(ordered(Array.from(value as Set<unknown>, child))));
      if (kind === "Date") return tagged(kind, visit(+value));
      if (kind === "URL") return tagged(kind, visit(`${value}`));
      if (kind === "RegExp")
        return tagged(kind, visit((value as RegExp).source), visit((value as RegExp).flags));
      if (BINARY.test(kind)) {
        const { buffer = value as ArrayBuffer, byteOffset, byteLength } = value as Uint8Array;
        return tagged(
          isKey ? builtIn : kind,
          `"${toBase64(new Uint8Array(buffer, byteOffset, byteLength))}"`,
        );
      }
    }
    return fail(`an instance of ${kind || "a class"}`);
  };

  const visit = (value: unknown): string => {
    if (++values > MAX_VALUES)
      refuse(values, `the parts of ${name}`, action, `at most ${MAX_VALUES}`, LimitError);
    const type = typeof value;
    if (type === "string" || type === "boolean" || value === null) return JSON.stringify(value);
    if (Object.is(value, -0)) return tagged(type, '"-0"');
    if (Number.isFinite(value)) return `${value}`;
    if (type === "number" || type === "bigint") return tagged(type, `"${value}"`);
    if (type === "undefined") return tagged(type);
    if (type !== "object") fail(`a ${type}`);
    if (parents.includes(value)) fail("a circular reference");
    if (parents.push(value) > MAX_DEPTH) {
      refuse(parents.length, `the nesting of ${name}`, action, `at most ${MAX_DEPTH}`, LimitError);
    }
    const text = contents(value as object);
    parents.pop();
    return text;
  };
  return visit(root);
}

function fromBase64(kind: string, text: string): unknown {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = letters.charCodeAt(at);
  const Kind = (globalThis as Plain)[kind] as Uint8ArrayConstructor;
  if (kind === "Buffer") return Kind?.from(bytes) ?? bytes;
  return kind === "ArrayBuffer" ? bytes.buffer : new Kind(bytes.buffer);
}

/** Replaces the tagged arrays in parsed JSON, in place. */
function revive(node: unknown): unknown {
  if (typeof node !== "object" || !node) return node;
  const tag =
    Array.isArray(node) && typeof node[0] === "string" && node[0][0] === "~" && node.shift().slice(1);
  // The parser made `__proto__` an own property, so assigning to it sets that property.
  for (const key of Object.keys(node)) (node as Plain)[key] = revive((node as Plain)[key]);
  if (tag === false || tag === "Array") return node;
  const [first, second] = node as [never, never];
  if (tag === "undefined") return undefined;
  if (tag === "number") return Number(first);
  if (tag === "bigint") return BigInt(first);
  if (tag === "Object") return Object.setPrototypeOf(first, null);
  if (tag === "Map") return new Map(first);
  if (tag === "Set") return new Set(first);
  if (tag === "Date") return new Date(first);
  if (tag === "URL") return new URL(first);
  if (tag === "RegExp") return new RegExp(first, second);
  if (BINARY.test(tag)) return fromBase64(tag, first);
  throw new TypeError();
}

/**
 * Returns what was stored: JSON data, `undefined`, `NaN`, infinities, `-0`, BigInt, Date, RegExp, URL, Map,
 * Set and binary data, nested up to 500 deep. It refuses functions, symbols, class instances and cycles,
 * and names their path.
 *
 * @example
 * ```ts
 * import { defaultCodec } from "oncely";
 *
 * const text = defaultCodec.encode({ at: new Date(0), ids: new Set([1n]) });
 * console.log(defaultCodec.decode(text));
 * ```
 */
export const defaultCodec: Codec = {
  encode: (value) => print(value, "value", "encode"),
  decode(text) {
    try {
      const parsed: unknown = JSON.parse(text);
      return text.includes('["~') ? revive(parsed) : parsed;
    } catch {
      // The parser's message would quote the text.
      throw new TypeError("Cannot decode: the text is not in the default codec's format");
    }
  },
};

/**
 * Stores strings as they are, and refuses anything else.
 *
 * @example
 * ```ts
 * import { createCache, memoryStore, rawCodec } from "oncely";
 *
 * await createCache(memoryStore(), "pages", { codec: rawCodec }).set("/", "<h1>Home</h1>");
 * ```
 */
export const rawCodec: Codec<string> = {
  encode: (value) =>
    typeof value === "string" ? value : refuse(typeof value, "the type of value", "encode", '"string"'),
  decode: (text) => text,
};
