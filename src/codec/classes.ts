/** The classes that a user has taught a codec. An instance is printed as `["~Class", name, what encode gave]`. */
import { callable, refuse, show } from "../core/checks.ts";
import { isObject } from "../core/weak.ts";

/**
 * Tells `createCodec` how to recognise, serialize and restore the instances of one class.
 *
 * @example
 * ```ts
 * import { type CodecClass, createCodec } from "oncely";
 *
 * const query: CodecClass<URLSearchParams, string> = {
 *   is: (value) => value instanceof URLSearchParams,
 *   encode: String,
 *   decode: (text) => new URLSearchParams(text),
 * };
 * createCodec({ query });
 * ```
 */
// biome-ignore lint/suspicious/noExplicitAny: nothing can be inferred for these, and `unknown` would need a cast in each.
export interface CodecClass<Instance = any, Data = any> {
  /** Returns whether a value is an instance of this class. It is called with every object in what is encoded. */
  is(value: Instance): boolean;
  /** Turns an instance into anything that the codec can store, instances of its other classes included. */
  encode(value: Instance): Data;
  /** Rebuilds an instance from what `encode` returned. */
  decode(data: Data): Instance;
}

export type Classes = ReadonlyMap<string, CodecClass>;

export function readClasses(given: Record<string, CodecClass>): Classes {
  const action = "create a codec";
  if (typeof given !== "object" || !given || Symbol.iterator in given) {
    refuse(given, "classes", action, "an object that has { is, encode, decode } under each name");
  }
  for (const [name, entry] of Object.entries(given)) {
    if (!isObject(entry)) refuse(entry, show(name), action, "an object with is, encode and decode");
    for (const method of ["is", "encode", "decode"] as const) {
      callable(entry[method], `${method} of ${show(name)}`, action);
    }
  }
  return new Map(Object.entries(given));
}
