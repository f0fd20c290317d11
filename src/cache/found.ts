/**
 * Values on their way to callers. Every caller gets what a hit would give it: the stored text, decoded and put
 * through the schema, as an object of its own. Only the local tier shares one, and only without `clone`.
 */
import { classesOf, defaultCodec, encodeWith } from "../codec/codec.ts";
import { survivesPrinting } from "../codec/losses.ts";
import { validate } from "../codec/schema.ts";
import { show } from "../support/checks.ts";
import { keyOf } from "./ids.ts";
import type { CacheSettings } from "./options.ts";
import type { Reporter } from "./reporter.ts";

export class Found {
  readonly #value: unknown;
  readonly #copy: () => unknown;
  /** Who gets `#value` itself. Everyone else gets a copy. */
  #owner: "next caller" | "everyone" | "nobody" = "next caller";

  /** `copy` makes an equal value, or a promise of one. */
  constructor(value: unknown, copy: () => unknown = () => value) {
    this.#value = value;
    this.#copy = copy;
  }

  /** The value for one caller, or a promise of it. */
  take(): unknown {
    if (this.#owner === "nobody") return this.#copy();
    if (this.#owner === "next caller") this.#owner = "nobody";
    return this.#value;
  }

  /** Makes this the local tier's copy. */
  keepLocally({ clone }: { clone?: boolean }): this {
    this.#owner = clone ? "nobody" : "everyone";
    return this;
  }
}

/** For a key that the loader of `fetchMany` left out. */
export const ABSENT: Found = /* @__PURE__ */ new Found(undefined);

/** A cache's codec and schema. */
export class CacheValues {
  readonly #name: string;
  readonly #settings: CacheSettings;
  readonly #report: Reporter;

  constructor(name: string, settings: CacheSettings, report: Reporter) {
    this.#name = name;
    this.#settings = settings;
    this.#report = report;
  }

  encode(id: string, value: unknown): string {
    return encodeWith(this.#settings.codec, value, `store ${show(keyOf(id))} in cache ${show(this.#name)}`);
  }

  /** Gives nothing, and reports, if the codec or the schema refuses the text. Only a schema makes it a promise. */
  decode(id: string, text: string): Found | undefined | Promise<Found | undefined> {
    const { codec, schema } = this.#settings;
    const make = (): unknown => codec.decode(text);
    try {
      const first = make();
      if (!schema) return new Found(first, make);
      return this.#checked(id, make, first).catch((error) => this.#refused(id, error));
    } catch (error) {
      return this.#refused(id, error);
    }
  }

  /** As `decode`, for a value that has just been encoded as `text`. */
  async loaded(id: string, value: unknown, text: string): Promise<Found | undefined> {
    const { codec, schema, local } = this.#settings;
    // Where a hit would give the very same, one caller can have the loader's own object.
    const isAsAHit = codec === defaultCodec && !schema && !local?.clone && survivesPrinting(value);
    return isAsAHit ? new Found(value, () => codec.decode(text)) : this.decode(id, text);
  }

  /** A loaded value that the codec or the schema has refused. It still reaches its callers. */
  unchecked(value: unknown): Found {
    return new Found(value, this.#copierOf(value));
  }

  /** A value that is not to be stored, and so need not suit the codec. */
  skipped(id: string, value: unknown): Promise<Found> {
    const copy = this.#copierOf(value);
    return this.#checked(id, copy, value).catch(() => new Found(value, copy));
  }

  #refused(id: string, error: unknown): undefined {
    this.#report.error(id, "value", error);
  }

  async #checked(id: string, make: () => unknown, first: unknown): Promise<Found> {
    const { schema } = this.#settings;
    if (!schema) return new Found(first, make);
    const action = `read ${show(keyOf(id))} in cache ${show(this.#name)}`;
    const value = await validate(schema, first, action);
    // A schema that goes by the time may have changed its mind since.
    return new Found(value, () => validate(schema, make(), action).catch(() => value));
  }

  /** Copies a value as it is now. Our codecs, unlike a user's, refuse what they would spoil, and that is shared. */
  #copierOf(value: unknown): () => unknown {
    const codec = classesOf(this.#settings.codec) ? this.#settings.codec : defaultCodec;
    try {
      const text = codec.encode(value);
      codec.decode(text);
      return () => codec.decode(text);
    } catch {
      return () => value;
    }
  }
}
