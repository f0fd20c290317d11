import { classOf, kindOf } from "../../core/kinds.ts";
import { copyableKindOf } from "./containers.ts";

/** The copies made so far, by their originals, so that cycles and shared parts stay so. */
type Copies = Map<object, object>;

/** Copies whatever is compared by content, so that an entry's arguments stay as they were. */
export function snapshot<T>(value: T, copies?: Copies): T;
export function snapshot(value: unknown, copies: Copies = new Map()): unknown {
  const kind = typeof value === "object" && value !== null && (kindOf(value) ?? copyableKindOf(value));
  if (!kind) return value;
  if (copies.has(value)) return copies.get(value);
  const Class = classOf(kind);
  // `from`, because Buffer's constructor is deprecated.
  if (ArrayBuffer.isView(value)) return (Class as Uint8ArrayConstructor).from(value as Uint8Array);
  if (kind === "Date" || kind === "RegExp" || copyableKindOf(value)) return new Class(value);

  const copy = kind === "Object" ? { ...value } : new Class();
  copies.set(value, copy);
  if (copy instanceof Map) {
    for (const [key, item] of value as typeof copy) copy.set(snapshot(key, copies), snapshot(item, copies));
  } else if (copy instanceof Set) {
    for (const item of value as typeof copy) copy.add(snapshot(item, copies));
  } else {
    for (const name of Reflect.ownKeys(kind === "Array" ? value : copy)) {
      Reflect.set(copy, name, snapshot(Reflect.get(value, name), copies));
    }
  }
  return copy;
}
