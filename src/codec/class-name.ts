/** What stands for a class in a key. Stored data depends on it never changing. */
import { show } from "../core/checks.ts";

/** A minifier gives names this short, which differ between builds and are the same for different classes. */
const MAX_MINIFIED_LENGTH = 2;

export interface Class {
  readonly name: string;
  readonly prototype?: object;
  readonly cacheName?: unknown;
}

export function cacheNameOf(Class: Class): string | undefined {
  // An inherited one would make a subclass pass for its parent.
  const cacheName = Object.hasOwn(Class, "cacheName") && Class.cacheName;
  return cacheName && typeof cacheName === "string" ? cacheName : undefined;
}

/** Gives `""` for a class that has no name, and refuses one that seems to be minified. */
export function nameInKeys(Class: Class, action: string): string {
  const cacheName = cacheNameOf(Class);
  if (cacheName) return cacheName;
  const { name } = Class;
  if (!name || typeof name !== "string" || name.length > MAX_MINIFIED_LENGTH) return name;
  throw new TypeError(
    `Cannot ${action}: the class name ${show(name)} may be a minifier's, and differ between builds. Give the class a static cacheName`,
  );
}
