/**
 * What stands for a class in a key. Stored data depends on it never changing.
 *
 * A minifier gives the same short name to different classes in different bundles, and then one's values would be
 * served for the other. So a short name is told apart by a checksum of the class's source.
 */
import { sharedByCopies } from "../support/copies.ts";
import { uniqueId } from "../support/ids.ts";
import { checksum } from "./checksum.ts";

const LONGEST_MINIFIED = 2;

export interface Class {
  readonly name: string;
  readonly prototype?: object;
  readonly cacheName?: unknown;
}

/** Each bundle may have its own copy of oncely. */
const shortNames = /* @__PURE__ */ sharedByCopies("short class names", {
  byClass: /* @__PURE__ */ new WeakMap<Class, string>(),
  taken: /* @__PURE__ */ new Set<string>(),
});

/** Gives `""` for a class that has no name. `onShortName` hears of each class that needs a `cacheName`. */
export function nameInKeys(Class: Class, onShortName?: (name: string) => void): string {
  // An inherited one would make a subclass pass for its parent.
  const cacheName = Object.hasOwn(Class, "cacheName") && Class.cacheName;
  if (cacheName && typeof cacheName === "string") return cacheName;
  const { name } = Class;
  if (!name || typeof name !== "string" || name.length > LONGEST_MINIFIED) return name;
  onShortName?.(name);
  return shortNames.byClass.get(Class) ?? tellApart(Class);
}

function tellApart(Class: Class): string {
  const bySource = `${Class.name}#${checksum(sourceOf(Class)).toString(36)}`;
  // Small classes can minify to the very same text. The second has nothing that another process could know it by.
  const name = shortNames.taken.has(bySource) ? `${bySource}#${uniqueId()}` : bySource;
  shortNames.taken.add(bySource);
  shortNames.byClass.set(Class, name);
  return name;
}

/** With its parents' and its methods', which a class that was compiled to a function does not show. */
function sourceOf(Class: Class | null): string {
  if (!Class?.prototype) return "";
  const members = Object.values(Object.getOwnPropertyDescriptors(Class.prototype));
  const functions = [Class, ...members.map(({ value, get }) => get ?? value)];
  const sources = functions
    .filter((each) => typeof each === "function")
    .map((each) => Function.prototype.toString.call(each));
  return sources.join("\n") + sourceOf(Object.getPrototypeOf(Class));
}
