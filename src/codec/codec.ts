import { type Check, check, refuse } from "../support/checks.ts";
import { sharedByCopies } from "../support/copies.ts";
import { type Classes, type CodecClass, readClasses } from "./classes.ts";
import { ClassError, parse } from "./parse.ts";
import { print } from "./print.ts";
import { restateRefusal } from "./refusals.ts";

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
export function encodeWith(codec: Codec, value: unknown, action: string): string {
  let text: string;
  try {
    text = codec.encode(value);
  } catch (error) {
    throw restateRefusal(error, action);
  }
  if (typeof text !== "string") refuse(typeof text, "the type that the codec gives", action, '"string"');
  return text;
}

function codecOf(classes?: Classes): Codec {
  return {
    encode: (value) => print(value, { name: "value", action: "encode", isKey: false, classes }),
    decode(text) {
      try {
        return parse(text, classes);
      } catch (error) {
        if (error instanceof ClassError) throw error;
        // The parser's message would quote the text.
        throw new TypeError("Cannot decode: the text is not in the default codec's format");
      }
    },
  };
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
export const defaultCodec: Codec = /* @__PURE__ */ codecOf();

const classesByCodec = /* @__PURE__ */ sharedByCopies(
  "codec classes",
  /* @__PURE__ */ new WeakMap<Codec, Classes>(),
);

/** The classes of a codec from `createCodec`. */
export function classesOf(codec: Codec): Classes | undefined {
  return classesByCodec.get(codec);
}

/**
 * The default codec with classes of your own, such as a driver's Decimal or ObjectId. Each name is stored with
 * the instances, so keep it. A cache with this codec also takes them as the arguments of a wrapped function.
 *
 * @example
 * ```ts
 * import { createCache, createCodec, memoryStore } from "oncely";
 *
 * class Money {
 *   constructor(readonly cents: bigint) {}
 * }
 * const codec = createCodec({
 *   Money: { is: (value) => value instanceof Money, encode: (money) => money.cents, decode: (cents) => new Money(cents) },
 * });
 * await createCache(memoryStore(), "prices", { codec }).set("tea", { price: new Money(350n) });
 * ```
 */
export function createCodec(classes: Record<string, CodecClass>): Codec {
  const checked = readClasses(classes);
  const codec = codecOf(checked);
  classesByCodec.set(codec, checked);
  return codec;
}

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
