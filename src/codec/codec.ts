import { type Check, check, refuse } from "../core/checks.ts";
import { type Classes, type CodecClass, readClasses } from "./classes.ts";
import { withAction } from "./encode-errors.ts";
import { ClassError, parse } from "./parse.ts";
import { print } from "./print.ts";

/**
 * A serializer, for the `codec` option of a cache, a map or `createOnce`. Any `{ encode, decode }` will do, such as
 * superjson's `stringify` and `parse`. All processes that share the values must use the same one.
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
  /** Serializes a value to text. Throws for a value that it cannot store. */
  encode(value: T): string;
  /** Restores a value from the text that `encode` gave. Throws for text that it cannot read. */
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
    throw withAction(error, action);
  }
  if (typeof text !== "string") refuse(typeof text, "the type that the codec gives", action, '"string"');
  return text;
}

/** Decodes with a codec that may be a user's. A parser's error quotes the text, so it is only the cause. */
export function decodeWith(codec: Codec, text: string, action: string): unknown {
  try {
    return codec.decode(text);
  } catch (cause) {
    if (!(cause instanceof SyntaxError)) throw cause;
    throw new TypeError(`Cannot ${action}: the text is not in its codec's format`, { cause });
  }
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
 * The serializer that is used unless you give a `codec`. It keeps JSON data and also `undefined`, `NaN`, infinities,
 * `-0`, BigInt, Date, RegExp, URL, Map, Set and binary data, nested up to 500 deep. A function, a symbol, a class
 * instance or a cycle is a `TypeError` that names its path. For classes, use `createCodec`.
 *
 * @example
 * ```ts
 * import { defaultCodec } from "oncely";
 *
 * const text = defaultCodec.encode(new Map([["joined", new Date(0)]]));
 * console.log(defaultCodec.decode(text) instanceof Map); // true
 * ```
 */
export const defaultCodec: Codec = /* @__PURE__ */ codecOf();

/** It is the same symbol in every copy of oncely. */
const CLASSES = /* @__PURE__ */ Symbol.for("oncely.classes");

/** The classes of a codec from `createCodec`. */
export function classesOf(codec: Codec): Classes | undefined {
  return Reflect.get(codec, CLASSES);
}

/**
 * Creates a serializer that stores all that `defaultCodec` does, and instances of your own classes, such as a
 * driver's Decimal or ObjectId. A cache with this codec also takes them as the arguments of a wrapped function.
 *
 * @param classes `{ is, encode, decode }` under a name for each class. The name is stored with each instance, so do
 *   not change it.
 *
 * @example
 * ```ts
 * import { createCache, createCodec, memoryStore } from "oncely";
 *
 * class Money {
 *   constructor(readonly cents: bigint) {}
 * }
 * const codec = createCodec({
 *   Money: {
 *     is: (value) => value instanceof Money,
 *     encode: (money) => money.cents,
 *     decode: (cents) => new Money(cents),
 *   },
 * });
 * const prices = createCache<Money>(memoryStore(), "prices", { codec });
 * await prices.set("tea", new Money(350n));
 * console.log((await prices.get("tea")) instanceof Money); // true
 * ```
 */
export function createCodec(classes: Record<string, CodecClass>): Codec {
  const checked = readClasses(classes);
  return Object.defineProperty(codecOf(checked), CLASSES, { value: checked });
}

/**
 * A codec that stores strings as they are, as for rendered HTML. Any other value is a `TypeError`.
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
