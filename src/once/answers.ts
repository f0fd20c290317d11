/** What a duplicate is told: the first call's result, or why it gets none. */
import type { Codec } from "../codec/codec.ts";
import { show } from "../core/checks.ts";
import { ConflictError, NoResultError, TimeoutError, WorkFailedError } from "../core/errors.ts";
import { emit } from "../core/events.ts";
import { describeError } from "../work/stored-text.ts";
import type { HolderSettings } from "./holder.ts";
import type { Beginning } from "./machine.ts";

export class Answers {
  readonly #settings: HolderSettings;

  constructor(settings: HolderSettings) {
    this.#settings = settings;
  }

  /** Gives the stored result, whose type is the user's claim, or throws why there is none. */
  replay<Result>(key: string, ended: Exclude<Beginning, { status: "running" }>): Result {
    const { action, codec, onEvent } = this.#settings;
    if (ended.status === "conflict")
      throw new ConflictError(`Cannot ${action}: ${show(key)} was first used with another fingerprint`);
    if (ended.status !== "done") throw this.#noResult(key, `its result was not stored. ${ended.text}`);
    const value = this.#decode(codec, key, ended.text);
    emit(onEvent, { type: "replayed", key });
    return value as Result;
  }

  workFailed(key: string, message: string): WorkFailedError {
    const what = `Cannot ${this.#settings.action}: this call waited for another's run of ${show(key)}, which threw`;
    return new WorkFailedError(message ? `${what}: ${message}` : what);
  }

  timedOut(key: string, timeout: number, cause?: unknown): TimeoutError {
    const message = `Cannot ${this.#settings.action}: ${show(key)} was still running after ${timeout} ms`;
    return new TimeoutError(message, cause === undefined ? undefined : { cause });
  }

  #decode(codec: Codec, key: string, text: string): unknown {
    try {
      return codec.decode(text);
    } catch (cause) {
      // Only our own codecs' messages are known to quote no value.
      const message = describeError(cause);
      const why = message.startsWith("Cannot decode") ? message : "The codec threw";
      throw this.#noResult(key, `its result cannot be decoded. ${why}`, { cause });
    }
  }

  #noResult(key: string, why: string, options?: ErrorOptions): NoResultError {
    const { action } = this.#settings;
    return new NoResultError(`Cannot ${action}: the work for ${show(key)} has run, but ${why}`, options);
  }
}
