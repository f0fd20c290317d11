import { type Codec, decodeWith, encodeWith } from "../codec/codec.ts";
import { type StandardSchema, validate } from "../codec/schema.ts";
import { storedForm } from "../codec/stored-form.ts";
import { show } from "../core/checks.ts";
import { TimeoutError, VetoError } from "../core/errors.ts";
import { within } from "../core/waiting.ts";
import type { MapOptions } from "./types.ts";
import { markCallbackError } from "./write-queue.ts";

interface CallbackSettings<T> extends Pick<MapOptions<T>, "onLoad" | "onSave"> {
  codec: Codec;
  schema: StandardSchema<unknown> | undefined;
  timeout: number;
}

/** Calls the user's code for a map: its codec, its schema, its hooks, and the functions that calls bring. */
export class Callbacks<T> {
  readonly #settings: CallbackSettings<T>;
  readonly #action: string;

  constructor(settings: CallbackSettings<T>, action: string) {
    this.#settings = settings;
    this.#action = action;
  }

  /** A callback may hold up other writes, so it has a time limit. */
  call<Result>(callback: () => Result | PromiseLike<Result>): Promise<Result> {
    const { timeout } = this.#settings;
    const calling = async (): Promise<Result> => callback();
    const late = (): Error => new TimeoutError(`Cannot ${this.#action}: a callback took over ${timeout} ms`);
    return within(calling().catch(markCallbackError), timeout, late);
  }

  encode(value: unknown): string {
    return encodeWith(this.#settings.codec, value, this.#action);
  }

  /** A copy of the value, as `onLoad` gives it. */
  async load(key: string, text: string): Promise<T> {
    const { onLoad } = this.#settings;
    const value = await this.#decode(key, text);
    if (!onLoad) return value;
    const loaded = await this.call(() => onLoad(value, key));
    if (loaded !== undefined || value === undefined) return loaded;
    throw new TypeError(`Cannot ${this.#at(key)}: onLoad returned nothing. Return the value to use`);
  }

  /**
   * The text to store for a value that has just been encoded. It rejects for one that fails the schema. One that
   * `isFromRead` has been through the schema, which must not change it again at each update.
   */
  async textToStore(
    key: string,
    encoded: string,
    { isFromRead = false }: { isFromRead?: boolean } = {},
  ): Promise<string> {
    const { codec, schema } = this.#settings;
    if (!schema) return encoded;
    const { text, changesOwnOutput } = await this.call(() =>
      storedForm({ codec, schema }, encoded, this.#at(key)),
    );
    if (!isFromRead || !changesOwnOutput) return text;
    throw new TypeError(
      `Cannot ${this.#at(key)}: its schema changes its own output, so an update would transform the value twice. Use a schema that accepts its output as it is`,
    );
  }

  /** Whether `onSave` lets `text` replace `before`. */
  async maySave(key: string, text: string, before: string | undefined): Promise<boolean> {
    const { onSave } = this.#settings;
    if (!onSave) return true;
    const value = await this.#decode(key, text);
    const previous = before === undefined ? undefined : await this.load(key, before);
    return (await this.call(() => onSave({ key, value, previous }))) !== false;
  }

  /** For a call whose result could not tell of a veto. */
  async checkSave(key: string, text: string, before: string | undefined): Promise<void> {
    if (await this.maySave(key, text, before)) return;
    throw new VetoError(`Cannot ${this.#at(key)}: onSave refused the value`);
  }

  /** Calls the function of an `update`. */
  async change(key: string, before: T | undefined, fn: (value: T | undefined) => unknown): Promise<unknown> {
    const after = await this.call(() => fn(before));
    if (after !== undefined || before === undefined) return after;
    throw new TypeError(
      `Cannot ${this.#at(key)}: the function of update returned nothing. Return the new value, or call delete`,
    );
  }

  #at(key: string): string {
    return `${this.#action} at ${show(key)}`;
  }

  /** The type of a stored value is the user's claim. */
  #decode(key: string, text: string): T | Promise<T> {
    const { codec, schema } = this.#settings;
    const value = decodeWith(codec, text, this.#action);
    if (!schema) return value as T;
    return this.call(() => validate(schema, value, this.#at(key))) as Promise<T>;
  }
}
