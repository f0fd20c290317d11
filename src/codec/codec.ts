import { type Check, check, refuse } from "../support/checks.ts";
import { parse } from "./parse.ts";
import { print } from "./print.ts";

/**
 * Turns values into text and back. Every process that shares a cache or a map must use the same one.
 *
 * @example
 * ```ts
 * import { type Codec, createCache, memoryStore } from "oncely";
 *
 * const codec: Codec<number[]> = { encode: JSON.stringify, decode: JSON.parse };
 * await createCache(memoryStore(), "primes", { codec }).set("small", [2, 3, 5]);
 * ```
 */
export interface Codec<T = unknown> {
  /** Throws for a value that it cannot store. */
  encode(value: T): string;
  /** Throws for text that it cannot read. */
  decode(text: string): T;
}

export const codecShape: Check<Codec> = /* @__PURE__ */ check<Codec>(
  "an object with encode and decode",
  (value?: Codec) => typeof value?.encode === "function" && typeof value.decode === "function",
);

/** Encodes with a codec that may be a user's. */
export function encodeWith(codec: Codec, value: unknown): string {
  const text = codec.encode(value);
  if (typeof text !== "string") refuse(typeof text, "the type that the codec gives", "encode", '"string"');
  return text;
}

/**
 * Returns what was stored: JSON data, `undefined`, `NaN`, infinities, `-0`, BigInt, Date, RegExp, URL, Map,
 * Set and binary data, nested up to 500 deep. It refuses functions, symbols, class instances and cycles,
 * and names their path.
 *
 * @example
 * ```ts
 * import { defaultCodec } from "oncely";
 *
 * const text = defaultCodec.encode({ at: new Date(0), ids: new Set([1n]) });
 * console.log(defaultCodec.decode(text));
 * ```
 */
export const defaultCodec: Codec = {
  encode: (value) => print(value, { name: "value", action: "encode", isKey: false }),
  decode(text) {
    try {
      return parse(text);
    } catch {
      // The parser's message would quote the text.
      throw new TypeError("Cannot decode: the text is not in the default codec's format");
    }
  },
};

/**
 * Stores strings as they are, and refuses anything else.
 *
 * @example
 * ```ts
 * import { createCache, memoryStore, rawCodec } from "oncely";
 *
 * await createCache(memoryStore(), "pages", { codec: rawCodec }).set("/", "<h1>Home</h1>");
 * ```
 */
export const rawCodec: Codec<string> = {
  encode: (value) =>
    typeof value === "string" ? value : refuse(typeof value, "the type of value", "encode", '"string"'),
  decode: (text) => text,
};
