/** A cache's codec and schema. Every caller gets what a hit would give it: the stored text, decoded and validated. */
import { classesOf, decodeWith, defaultCodec, encodeWith } from "../codec/codec.ts";
import { validate } from "../codec/schema.ts";
import { storedForm } from "../codec/stored-form.ts";
import { show } from "../support/checks.ts";
import { Found } from "./found.ts";
import { keyOf } from "./ids.ts";
import type { CacheSettings } from "./options.ts";
import type { Reporter } from "./reporter.ts";

/** A new value that a read would accept. */
export interface Accepted {
  /** What to store. */
  text: string;
  found: Found;
}

export class CacheValues {
  readonly #name: string;
  readonly #settings: CacheSettings;
  readonly #report: Reporter;
  readonly #reading: string;

  constructor(name: string, settings: CacheSettings, report: Reporter) {
    this.#name = name;
    this.#settings = settings;
    this.#report = report;
    this.#reading = `read a value of cache ${show(name)}`;
  }

  encode(id: string, value: unknown): string {
    return encodeWith(this.#settings.codec, value, this.#storing(id));
  }

  /** Gives nothing, and reports, if the codec or the schema refuses the text. Only a schema makes it a promise. */
  decode(id: string, text: string): Found | undefined | Promise<Found | undefined> {
    const { codec, schema } = this.#settings;
    try {
      const decoded = decodeWith(codec, text, this.#reading);
      if (!schema) return this.#found(decoded, text);
      return validate(schema, decoded, this.#reading).then(
        (value) => this.#found(value, text),
        (error) => this.#refused(id, error),
      );
    } catch (error) {
      return this.#refused(id, error);
    }
  }

  /** For a value that has just been encoded. Rejects if the codec or the schema would refuse to read it. */
  async accept(id: string, encoded: string): Promise<Accepted> {
    const { codec, schema } = this.#settings;
    const { text, value } = schema
      ? await storedForm({ codec, schema }, encoded, this.#storing(id))
      : { text: encoded, value: decodeWith(codec, encoded, this.#storing(id)) };
    return { text, found: this.#found(value, text) };
  }

  /** As `accept`, for `set`, which needs only the text. */
  async textToStore(id: string, encoded: string): Promise<string> {
    const { codec, schema } = this.#settings;
    return codec === defaultCodec && !schema ? encoded : (await this.accept(id, encoded)).text;
  }

  /** A value that is not to be stored, and so need not suit the codec. Rejects if it fails the schema. */
  async skipped(id: string, given: unknown, { isForOneCaller }: { isForOneCaller: boolean }): Promise<Found> {
    const { schema } = this.#settings;
    const make = isForOneCaller ? undefined : this.#copierOf(given);
    const action = `load ${show(keyOf(id))} in cache ${show(this.#name)}`;
    const value = schema ? await validate(schema, make ? make() : given, action) : given;
    return new Found(value, make && this.#validating(make, value));
  }

  #storing(id: string): string {
    return `store ${show(keyOf(id))} in cache ${show(this.#name)}`;
  }

  #refused(id: string, error: unknown): undefined {
    this.#report.error(id, "value", error);
  }

  #found(value: unknown, text: string): Found {
    const { codec } = this.#settings;
    return new Found(
      value,
      this.#validating(() => codec.decode(text), value),
    );
  }

  #validating(make: () => unknown, first: unknown): () => unknown {
    const { schema } = this.#settings;
    // A schema that goes by the time may have changed its mind since.
    return schema ? () => validate(schema, make(), this.#reading).catch(() => first) : make;
  }

  /** Copies a value as it is now. Our codecs, unlike a user's, refuse what they would spoil. */
  #copierOf(value: unknown): (() => unknown) | undefined {
    const codec = classesOf(this.#settings.codec) ? this.#settings.codec : defaultCodec;
    try {
      const text = codec.encode(value);
      codec.decode(text);
      return () => codec.decode(text);
    } catch {
      return undefined;
    }
  }
}
