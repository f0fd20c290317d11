/** A cache's codec and schema. Every caller gets what a hit would give it: the stored text, decoded and validated. */
import { classesOf, decodeWith, defaultCodec, encodeWith } from "../codec/codec.ts";
import { validate } from "../codec/schema.ts";
import { storedForm } from "../codec/stored-form.ts";
import { show } from "../core/checks.ts";
import { TimeoutError } from "../core/errors.ts";
import { within } from "../core/waiting.ts";
import { Found } from "./found.ts";
import type { CacheSettings } from "./options.ts";
import type { Reporter } from "./reporter.ts";

/** A new value that a read would accept. */
export interface Accepted {
  /** What to store. */
  text: string;
  found: Found;
}

/** A schema that depends on the time has refused a value that it had accepted. The call then starts again. */
export class RefusedCopy extends Error {}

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

  encode(label: string, value: unknown): string {
    return encodeWith(this.#settings.codec, value, this.#storing(label));
  }

  /** Gives nothing, and reports, if the codec or the schema refuses the text. Only a schema makes it a promise. */
  decode(label: string, text: string): Found | undefined | Promise<Found | undefined> {
    const { codec, schema } = this.#settings;
    try {
      const decoded = decodeWith(codec, text, this.#reading);
      if (!schema) return this.#found(decoded, text);
      return validate(schema, decoded, this.#reading).then(
        (value) => this.#found(value, text),
        (error) => this.#refused(label, error),
      );
    } catch (error) {
      return this.#refused(label, error);
    }
  }

  /** For a value that has just been encoded. Rejects if the codec or the schema would refuse to read it. */
  async accept(label: string, encoded: string): Promise<Accepted> {
    const { codec, schema } = this.#settings;
    const { text, value } = schema
      ? await storedForm({ codec, schema }, encoded, this.#storing(label))
      : { text: encoded, value: decodeWith(codec, encoded, this.#storing(label)) };
    return { text, found: this.#found(value, text) };
  }

  /** As `accept`, for `set`, which needs only the text. Later writes of the key wait for it, so it has a time limit. */
  async textToStore(label: string, encoded: string): Promise<string> {
    const { codec, schema, loadTimeout } = this.#settings;
    if (codec === defaultCodec && !schema) return encoded;
    const late = (): Error =>
      new TimeoutError(`Cannot ${this.#storing(label)}: its schema took over ${loadTimeout} ms`);
    return (await within(this.accept(label, encoded), loadTimeout, late)).text;
  }

  /** A value that is not to be stored, and so need not suit the codec. Rejects if it fails the schema. */
  async skipped(
    label: string,
    given: unknown,
    { isForOneCaller }: { isForOneCaller: boolean },
  ): Promise<Found> {
    const { schema } = this.#settings;
    const make = isForOneCaller ? undefined : this.#copierOf(given);
    const action = `load ${show(label)} in cache ${show(this.#name)}`;
    const value = schema ? await validate(schema, make ? make() : given, action) : given;
    return new Found(value, make && this.#validating(make));
  }

  #storing(label: string): string {
    return `store ${show(label)} in cache ${show(this.#name)}`;
  }

  #refused(label: string, error: unknown): undefined {
    this.#report.error(label, "value", error);
  }

  #found(value: unknown, text: string): Found {
    const { codec } = this.#settings;
    return new Found(
      value,
      this.#validating(() => codec.decode(text)),
    );
  }

  #validating(make: () => unknown): () => unknown {
    const { schema } = this.#settings;
    const refuse = (): never => {
      throw new RefusedCopy();
    };
    return schema ? () => validate(schema, make(), this.#reading).catch(refuse) : make;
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
