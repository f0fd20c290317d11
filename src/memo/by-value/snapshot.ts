import { classOf, type Kind, kindOf } from "./kinds.ts";

/** The copies made so far, by their originals, so that cycles and shared parts stay so. */
type Copies = Map<object, object>;

/** Copies whatever is compared by content, so that an entry's arguments stay as they were. */
export function snapshot(args: readonly unknown[]): unknown[] {
  const copies: Copies = new Map();
  return args.map((value) => copy(value, copies));
}

function copy(value: unknown, copies: Copies): unknown {
  if (typeof value !== "object" || value === null) return value;
  const kind = kindOf(value);
  if (!kind) return value;
  const known = copies.get(value);
  if (known) return known;

  const made = start(kind, value);
  copies.set(value, made);
  if (made instanceof Map) {
    for (const [key, item] of value as typeof made) made.set(copy(key, copies), copy(item, copies));
  } else if (made instanceof Set) {
    for (const item of value as typeof made) made.add(copy(item, copies));
  } else if (kind === "Object" || kind === "Array") {
    for (const name of Reflect.ownKeys(made)) Reflect.set(made, name, copy(Reflect.get(made, name), copies));
  }
  return made;
}

/** A whole copy of what holds no other values, a shallow one of an object or an array, and an empty Map or Set. */
function start(kind: Kind, value: object): object {
  if (kind === "Object") return { ...value };
  if (kind === "Array") return Object.assign(new Array((value as unknown[]).length), value);
  const Class = classOf(kind);
  if (kind === "Map" || kind === "Set") return new Class();
  // `from`, because Buffer's constructor is deprecated.
  return ArrayBuffer.isView(value)
    ? (Class as Uint8ArrayConstructor).from(value as Uint8Array)
    : new Class(value);
}
