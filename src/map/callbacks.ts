import { type Codec, encodeWith } from "../codec/codec.ts";
import { TimeoutError } from "../support/errors.ts";
import { within } from "../support/waiting.ts";
import { blameCallback } from "./turns.ts";
import type { MapOptions } from "./types.ts";

interface CallbackSettings<T> extends Pick<MapOptions<T>, "onLoad" | "onSave"> {
  codec: Codec;
  timeout: number;
}

/** Calls the user's code for a map: its codec, its hooks, and the functions that calls bring. */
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
    return encodeWith(this.#settings.codec, value);
  }

  /** A copy of the value, as `onLoad` gives it. */
  async load(key: string, text: string): Promise<T> {
    const { onLoad } = this.#settings;
    const value = this.#decode(text);
    return onLoad ? this.call(() => onLoad(value, key)) : value;
  }

  /** Whether `onSave` lets `text` replace `before`. */
  async maySave(key: string, text: string, before: string | undefined): Promise<boolean> {
    const { onSave } = this.#settings;
    if (!onSave) return true;
    const value = this.#decode(text);
    const previous = before === undefined ? undefined : await this.load(key, before);
    return (await this.call(() => onSave({ key, value, previous }))) !== false;
  }

  /** The type of a stored value is the user's claim. */
  #decode(text: string): T {
    return this.#settings.codec.decode(text) as T;
  }
}
