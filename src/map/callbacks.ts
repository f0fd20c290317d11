import { type Codec, encodeWith } from "../codec/codec.ts";
import { type StandardSchema, validate } from "../codec/schema.ts";
import { show } from "../support/checks.ts";
import { TimeoutError } from "../support/errors.ts";
import { within } from "../support/waiting.ts";
import { blameCallback } from "./turns.ts";
import type { MapOptions } from "./types.ts";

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
    return within(calling().catch(blameCallback), timeout, late);
  }

  encode(value: unknown): string {
    return encodeWith(this.#settings.codec, value, this.#action);
  }

  /** A copy of the value, as `onLoad` gives it. */
  async load(key: string, text: string): Promise<T> {
    const { onLoad } = this.#settings;
    const value = await this.#decode(key, text);
    return onLoad ? this.call(() => onLoad(value, key)) : value;
  }

  /** Whether `onSave` lets `text` replace `before`. It rejects for a text that fails the schema. */
  async maySave(key: string, text: string, before: string | undefined): Promise<boolean> {
    const { schema, onSave } = this.#settings;
    if (!schema && !onSave) return true;
    const value = await this.#decode(key, text);
    if (!onSave) return true;
    const previous = before === undefined ? undefined : await this.load(key, before);
    return (await this.call(() => onSave({ key, value, previous }))) !== false;
  }

  /** The type of a stored value is the user's claim. */
  #decode(key: string, text: string): T | Promise<T> {
    const { codec, schema } = this.#settings;
    const value = codec.decode(text);
    if (!schema) return value as T;
    return this.call(() => validate(schema, value, `${this.#action} at ${show(key)}`)) as Promise<T>;
  }
}
