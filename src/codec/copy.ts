/** Whether a value that `print` has accepted comes back from `parse` just as it is. */
import { classOf, kindOf } from "../support/kinds.ts";

/**
 * It does not if it has a getter, a hidden property, a property added to an array, an object that is frozen or
 * appears twice, or one from another realm.
 */
export function survivesPrinting(value: unknown, seen: Set<object> = new Set()): boolean {
  if (typeof value !== "object" || value === null) return true;
  const kind = kindOf(value);
  const isOfThisRealm = !!kind && Object.getPrototypeOf(value) === classOf(kind)?.prototype;
  if (!isOfThisRealm || !Object.isExtensible(value) || seen.has(value)) return false;
  seen.add(value);
  if (ArrayBuffer.isView(value)) return true;
  const survives = (part: unknown): boolean => survivesPrinting(part, seen);
  if (kind === "Object") {
    const properties = Reflect.ownKeys(value).map((key) => Object.getOwnPropertyDescriptor(value, key));
    return properties.every((each) => each?.enumerable && each.writable && survives(each.value));
  }
  const names = Object.keys(value);
  if (Array.isArray(value)) {
    return (
      names.length === value.length && names.every((name, at) => name === `${at}`) && value.every(survives)
    );
  }
  return (
    names.length === 0 && (value instanceof Map || value instanceof Set ? [...value].every(survives) : true)
  );
}
