import { refuse, show } from "../../core/checks.ts";
import { tagOf } from "../../core/kinds.ts";
import { readSettings } from "../settings.ts";
import type { MemoizeOptions } from "../types.ts";
import { memoizeDescriptor } from "./descriptor.ts";
import { anObject, chainOf, declaredMembersOf, membersOf, ownerOfName, ownFunction } from "./registry.ts";

type Test = (name: string) => boolean;

/**
 * Memoizes methods and getters in place, as `@memo` does but without decorator syntax. Returns `target`.
 *
 * @param target A plain object, a prototype such as `Report.prototype`, or a class for its static members.
 * @param names The members' names, or a function that picks from the names of those that are not memoized yet. A
 *   listed name that is memoized already, or is no method or getter, is a `TypeError`.
 * @param options As for `memoize`. By default results never expire (`ttl`), and the latest 100,000 are kept (`max`).
 *
 * @example
 * ```ts
 * import { memoizeMethods } from "oncely";
 *
 * class Rates {
 *   async find(currency: string) {
 *     return { currency, rate: 1.08 };
 *   }
 * }
 * memoizeMethods(Rates.prototype, ["find"], { ttl: "1m" });
 *
 * const rates = new Rates();
 * console.log((await rates.find("EUR")) === (await rates.find("EUR"))); // true
 * ```
 */
export function memoizeMethods<T extends object, Args extends unknown[], Value>(
  target: T,
  names: readonly (keyof T)[] | Test,
  options?: MemoizeOptions<Args, Value>,
): T {
  const settings = readSettings(options);
  const chain = chainOf(anObject(target, "the target", "memoize"));
  if (!Array.isArray(names) && typeof names !== "function")
    refuse(names, "names", "memoize", "an array or a function");
  // A member that was copied from another object may be named, to memoize it again with other options.
  const memoized = Array.isArray(names) ? declaredMembersOf(target) : membersOf(target);
  const ownerOf = (name: PropertyKey): object => ownerOfName(target, name) ?? target;
  const isCandidate = (name: string | symbol): boolean =>
    name !== "constructor" && !memoized.has(name) && typeof ownFunction(ownerOf(name), name) === "function";
  // What a generator returns cannot be kept, so a test that picks every method passes over those.
  const isGenerator = (name: string): boolean =>
    tagOf(ownFunction(ownerOf(name), name)).includes("Generator");
  const chosen = Array.isArray(names)
    ? names
    : chain
        .flatMap(Object.getOwnPropertyNames)
        .filter((name) => isCandidate(name) && !isGenerator(name) && (names as Test)(name));
  // Every name is checked before any is changed.
  for (const name of chosen) {
    if (!isCandidate(name))
      refuse(name, "each name", "memoize", "that of a method or a getter that is not memoized");
    if (!(Object.getOwnPropertyDescriptor(target, name)?.configurable ?? Object.isExtensible(target))) {
      throw new TypeError(`Cannot memoize: ${show(name)} cannot be redefined on a sealed or frozen target`);
    }
  }
  for (const name of new Set(chosen)) {
    const descriptor = Object.getOwnPropertyDescriptor(ownerOf(name), name);
    Object.defineProperty(target, name, memoizeDescriptor(target, name, descriptor, settings));
  }
  return target;
}
