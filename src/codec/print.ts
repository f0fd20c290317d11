/**
 * Values to text. JSON data is printed as its JSON. Anything else becomes an array that starts with a tag,
 * `["~Date",0]`, and an array of the user's that could be taken for one gets the tag `"~Array"`.
 * Stored data depends on this format never changing.
 */
import { refuse, show } from "../core/checks.ts";
import { LimitError } from "../core/errors.ts";
import { kindOf, tagOf } from "../core/kinds.ts";
import { BINARY_CLASS, toBase64 } from "./binary.ts";
import { type Class, nameInKeys } from "./class-name.ts";
import type { Classes } from "./classes.ts";
import { encodeError } from "./encode-errors.ts";

const MAX_DEPTH = 500;
/** An object that appears twice is stored twice, so a small graph can stand for an endless text. */
const MAX_PARTS = 5_000_000;

/** The steps from the whole value to one of its parts. */
export type Path = readonly (string | number)[];

export interface PrintOptions {
  /** What an error calls the whole value, and the action that it has stopped. */
  name: string;
  action: string;
  /**
   * In a key, the order of properties, Maps and Sets does not show, and an object that has a `cacheKey` is
   * printed as its class and that key.
   */
  isKey: boolean;
  /** For a key that has to show all of its contents. */
  ignoresCacheKeys?: boolean;
  classes?: Classes;
  /** What an error calls a part, if `name` and the path would mean nothing to the user. */
  place?(path: Path): string;
  /** Ends an error about a part of a key. */
  remedy?: string;
  /** These two hear of what a key does not show: each class that it names, and each order before it is sorted. */
  onClass?(Class: Class): void;
  onOrder?(parts: readonly string[]): void;
}

export function placeIn(name: string, path: Path): string {
  return name + path.map((step) => `[${show(step)}]`).join("");
}

export function print(value: unknown, options: PrintOptions): string {
  return new Printer(options).value(value);
}

function tagged(tag: string, ...parts: string[]): string {
  return `[${[`"~${tag}"`, ...parts].join(",")}]`;
}

function array(parts: string[]): string {
  const looksTagged = parts[0]?.startsWith('"~');
  return `[${looksTagged ? '"~Array",' : ""}${parts.join(",")}]`;
}

/** Names, unlike prototypes, are the same in every realm. */
function classNameOf(value: object): string | undefined {
  return kindOf(value) ?? Object.getPrototypeOf(value).constructor?.name;
}

/** Whether it is of a subclass that asks to be taken for a plain array, as the rows of postgres.js are. */
function hasArraySpecies(value: object): boolean {
  return Array.isArray(value) && Reflect.get(Object(value.constructor), Symbol.species)?.name === "Array";
}

function hasSymbolKey(value: object): boolean {
  const isShown = (symbol: symbol): boolean => Object.prototype.propertyIsEnumerable.call(value, symbol);
  return Object.getOwnPropertySymbols(value).some(isShown);
}

class Printer {
  readonly #options: PrintOptions;
  /** The objects that contain the value being printed, and the steps that lead to it. */
  readonly #parents: object[] = [];
  readonly #path: (string | number)[] = [];
  #parts = 0;

  constructor(options: PrintOptions) {
    this.#options = options;
  }

  value(value: unknown): string {
    if (++this.#parts > MAX_PARTS) this.#exceed("parts", this.#parts, MAX_PARTS);
    switch (typeof value) {
      case "string":
      case "boolean":
        return JSON.stringify(value);
      case "number":
        if (Object.is(value, -0)) return tagged("number", '"-0"');
        return Number.isFinite(value) ? `${value}` : tagged("number", `"${value}"`);
      case "bigint":
        return tagged("bigint", `"${value}"`);
      case "undefined":
        return tagged("undefined");
      case "object":
        return value === null ? "null" : this.#object(value);
      default:
        return this.#refuse(value, `a ${typeof value}`);
    }
  }

  readonly #child = (value: unknown, step: string | number): string => {
    this.#path.push(step);
    const text = this.value(value);
    this.#path.pop();
    return text;
  };

  #object(value: object): string {
    const parents = this.#parents;
    if (parents.includes(value)) this.#refuse(value, "a circular reference");
    parents.push(value);
    if (parents.length > MAX_DEPTH) this.#exceed("nesting", parents.length, MAX_DEPTH);
    const className = classNameOf(value);
    // A key does not change when a class is added to the codec.
    const text = this.#options.isKey
      ? (this.#byCacheKey(value, className) ?? this.#builtIn(value, className) ?? this.#byClass(value))
      : (this.#byClass(value) ?? this.#builtIn(value, className));
    if (text === undefined) this.#refuse(value, `an instance of ${className || "a class"}`);
    parents.pop();
    return text;
  }

  #byCacheKey(value: object, className: string | undefined): string | undefined {
    if (this.#options.ignoresCacheKeys || !("cacheKey" in value)) return undefined;
    // In a plain object, a `cacheKey` that is no method is data like any other.
    if (className === "Object" && typeof value.cacheKey !== "function") return undefined;
    const key = typeof value.cacheKey === "function" ? value.cacheKey() : value.cacheKey;
    const Class = Object.getPrototypeOf(value)?.constructor;
    const name = className === "Object" ? className : Class && nameInKeys(Class, this.#options.action);
    if (!name) this.#refuse(value, "an instance of a class that has no name", ". Give it a static cacheName");
    if (key === undefined || key === null) return undefined;
    if (className !== "Object") this.#options.onClass?.(Class);
    return tagged("Key", this.value(name), this.#child(key, "cacheKey"));
  }

  #byClass(value: object): string | undefined {
    for (const [name, rules] of this.#options.classes ?? []) {
      if (!rules.is(value)) continue;
      const data = rules.encode(value);
      if (typeof data === "object" && data && rules.is(data)) {
        throw new TypeError(
          `Cannot ${this.#options.action}: encode of ${show(name)} gave one of its own class`,
        );
      }
      return tagged("Class", this.value(name), this.value(data));
    }
    return undefined;
  }

  /** Gives nothing for a class that is not known. The casts follow from the engine's own tag. */
  #builtIn(value: object, className: string | undefined): string | undefined {
    const tag = tagOf(value);
    const isBuffer = className === "Buffer" && tag === "Uint8Array";
    // A subclass has its parent's tag, and a name of its own.
    if (className !== tag && !isBuffer && !hasArraySpecies(value)) return undefined;
    switch (tag) {
      case "Object":
        return this.#plain(value as Record<string, unknown>);
      case "Array":
        return array(this.#elements(value as unknown[]));
      case "Map":
      case "Set":
        return tagged(tag, array(this.#ordered(Array.from(value as Iterable<unknown>, this.#child))));
      case "Date":
        return tagged(tag, this.value(Number(value)));
      case "URL":
        return tagged(tag, this.value(String(value)));
      case "RegExp": {
        const { source, flags } = value as RegExp;
        return tagged(tag, this.value(source), this.value(flags));
      }
      default:
        if (!BINARY_CLASS.test(tag)) return undefined;
        return tagged(
          isBuffer && !this.#options.isKey ? "Buffer" : tag,
          `"${toBase64(value as ArrayBuffer)}"`,
        );
    }
  }

  /** `map` would skip holes, and `Array.from` takes a fifth of a wrapped call's local hit. */
  #elements(value: unknown[]): string[] {
    const parts: string[] = [];
    for (let at = 0; at < value.length; at++) parts.push(this.#child(value[at], at));
    return parts;
  }

  #plain(value: Record<string, unknown>): string | undefined {
    const prototype = Object.getPrototypeOf(value);
    const inherits = prototype && Object.getPrototypeOf(prototype) && kindOf(value) !== "Object";
    if (inherits) return undefined;
    if (hasSymbolKey(value)) this.#refuse(value, "an object with a symbol for a key");
    const property = (key: string): string => `${JSON.stringify(key)}:${this.#child(value[key], key)}`;
    const text = `{${this.#ordered(Object.keys(value)).map(property).join(",")}}`;
    // A dictionary that inherits nothing comes back as one.
    return prototype?.constructor || this.#options.isKey ? text : tagged("Object", text);
  }

  #ordered(parts: string[]): string[] {
    if (!this.#options.isKey || parts.length < 2) return parts;
    this.#options.onOrder?.(parts);
    return parts.sort();
  }

  #refuse(
    value: unknown,
    what: string,
    hint: string = this.#options.isKey && !this.#options.ignoresCacheKeys ? ", with no cacheKey" : "",
  ): never {
    const { name, action, place, remedy } = this.#options;
    const part = place?.(this.#path) ?? placeIn(name, this.#path);
    throw encodeError(value, `Cannot ${action}: ${part} is ${what}${hint}${remedy ? `. ${remedy}` : ""}`);
  }

  #exceed(measure: string, amount: number, max: number): never {
    const { name, action } = this.#options;
    return refuse(amount, `the ${measure} of ${name}`, action, `at most ${max}`, LimitError);
  }
}
