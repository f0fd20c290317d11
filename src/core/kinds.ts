/** Which objects are plain data, whatever realm or parser made them. */

/** The name of a built-in class: `"Object"`, `"Array"`, `"Map"`, `"Set"`, `"Date"`, `"RegExp"` or a typed array's. */
export type Kind = string;

const CLASSES = ["Object", "Array", "Map", "Set", "Date", "RegExp"];

/** What `classify` said of each prototype, with `null` for "not plain data". */
const kinds = /* @__PURE__ */ new WeakMap<object, Kind | null>();

/** The class of an object that is plain data. A subclass may hide state, so it has none. */
export function kindOf(value: object): Kind | null {
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Object.prototype || prototype === null) return "Object";
  if (prototype === Array.prototype) return "Array";
  let kind = kinds.get(prototype);
  if (kind === undefined) {
    // Parsers of query strings and cookies make their dictionaries on an empty prototype. It may not stay empty.
    if (Reflect.ownKeys(prototype).length === 0 && kindOf(prototype) === "Object") return "Object";
    kind = classify(prototype, ArrayBuffer.isView(value) && "length" in value);
    kinds.set(prototype, kind);
  }
  return kind;
}

/** The engine's own name for a value's class. A subclass has its parent's, and it is the same in every realm. */
export function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice("[object ".length, -1);
}

/** This realm's class of a kind. */
export function classOf(kind: Kind): new (source?: unknown) => object {
  return Reflect.get(globalThis, kind);
}

function classify(prototype: object, isTypedArray: boolean): Kind | null {
  const Class: { name: string; prototype: unknown } | undefined = prototype.constructor;
  // Another realm has classes of its own, under the same names. No class of a user's has native code.
  const builtIn = Class?.prototype === prototype && `${Class}`.includes("[native code]") && Class.name;
  const kinds = isTypedArray ? [Class?.name] : CLASSES;
  return kinds.find((kind) => kind === builtIn || classOf(kind)?.prototype === prototype) ?? null;
}
