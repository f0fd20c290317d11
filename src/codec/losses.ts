import { kindOf } from "../support/kinds.ts";

/**
 * For a value that `print` has accepted: whether nothing was left out. It leaves out a property that is not
 * enumerable, and any that was added to an array or to another built-in object.
 */
export function isPrintedWhole(value: unknown): boolean {
  if (typeof value !== "object" || value === null || ArrayBuffer.isView(value)) return true;
  const names = Object.keys(value);
  switch (kindOf(value)) {
    case "Object":
      return names.length === Reflect.ownKeys(value).length && Object.values(value).every(isPrintedWhole);
    case "Array":
      return names.every((name, at) => name === `${at}`) && Object.values(value).every(isPrintedWhole);
    case "Map":
    case "Set":
      return names.length === 0 && [...(value as Iterable<unknown>)].every(isPrintedWhole);
    default:
      return names.length === 0;
  }
}
