/** Which objects `by: "value"` compares by content, whatever realm they come from. */

/** The name of a built-in class: `"Object"`, `"Array"`, `"Map"`, `"Set"`, `"Date"`, `"RegExp"` or a typed array's. */
export type Kind = string;

const CLASSES = ["Object", "Array", "Map", "Set", "Date", "RegExp"];

/** What `classify` said of each prototype, with `null` for "compare by identity". */
const kinds = /* @__PURE__ */ new WeakMap<object, Kind | null>();

/** The class of an object that is compared by content. A subclass may hide state, so it has none. */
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
