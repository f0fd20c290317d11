/** The call that has won a key's lease: it runs the work, and records how that ended. */
import { type Codec, encodeWith } from "../../codec/codec.ts";
import { show } from "../../support/checks.ts";
import { stopwatch } from "../../support/clock.ts";
import { LockLostError, StoreError } from "../../support/errors.ts";
import { emit } from "../../support/events.ts";
import { KeptTerm } from "../../support/kept-term.ts";
import { resendFor } from "../../support/resend.ts";
import { isPassingFault } from "../../support/retry.ts";
import { ignore } from "../../support/waiting.ts";
import { describeError } from "../stored-text.ts";
import type { Grant, OnceRecord } from "./record.ts";
import type { OnceContext, OnceOptions } from "./types.ts";
import { unrecordedOn } from "./unrecorded.ts";

export interface HolderSettings extends Pick<OnceOptions, "onEvent"> {
  codec: Codec;
  action: string;
}

/** A store that fails to take a result this short is away. With a longer one, the size may be the cause. */
const SURELY_FITS = 1000;

export class Holder {
  readonly #record: OnceRecord;
  readonly #grant: Grant;
  readonly #settings: HolderSettings;
  readonly #term: KeptTerm;

  constructor(record: OnceRecord, grant: Grant, settings: HolderSettings) {
    const { key, terms } = record;
    const { onEvent } = settings;
    this.#record = record;
    this.#grant = grant;
    this.#settings = settings;
    this.#term = new KeptTerm({
      noun: "The lease on",
      name: key,
      length: terms.leaseTtl,
      age: grant.age,
      renew: () => record.ask("renew", terms, grant.token),
      onLost: (error) => emit(onEvent, { type: "lost", key, error }),
      onError: (error) => emit(onEvent, { type: "error", key, error }),
    });
  }

  /** Gives the lease back, as if it had never been taken. It never rejects. */
  withdraw(): Promise<unknown> {
    return this.#term.end(() => this.#record.end(this.#grant.token, "unused")).catch(ignore);
  }

  async run<T>(work: (context: OnceContext) => T | PromiseLike<T>): Promise<T> {
    const term = this.#term;
    const { key } = this.#record;
    const { token, attempt, fence } = this.#grant;
    const { onEvent } = this.#settings;
    if (term.left === 0) {
      await this.withdraw();
      throw term.loss;
    }
    const elapsed = stopwatch();
    const value = await term.keepDuring(
      () => work({ signal: term.signal, attempt, fence }),
      () => this.#record.end(token, "failed"),
    );
    emit(onEvent, { type: "ran", key, attempt, duration: elapsed() });
    try {
      await this.#finish(value);
    } catch (error) {
      emit(onEvent, { type: "unrecorded", key, value, error });
      throw error;
    }
    return value;
  }

  /** Resolves once the store shows the key as done by this run, so that its value is the only one. */
  async #finish(value: unknown): Promise<void> {
    const record = this.#record;
    const send = this.#senderOf(value);
    const recording = `${this.#settings.action}: the work for ${show(record.key)} has run, but`;
    const isRecorded = await this.#term.end(send).catch((error) => {
      unrecordedOn(record.store).keep(record.storeKey, send);
      throw new StoreError(`Cannot ${recording} the store has yet to record that`, {
        cause: error,
        outcomeUnknown: true,
      });
    });
    if (!isRecorded)
      throw new LockLostError(`Cannot ${recording} its lease was lost, and its result is not kept`);
  }

  /** Gives the request that stores the value or, failing that, only that the work has run. It is safe to repeat. */
  #senderOf(value: unknown): () => Promise<boolean> {
    const record = this.#record;
    const { token } = this.#grant;
    const { codec, onEvent } = this.#settings;
    const withoutResult = async (error: unknown): Promise<boolean> => {
      const isRecorded = await record.end(token, "noResult", describeError(error));
      if (isRecorded) emit(onEvent, { type: "unrecorded", key: record.key, value, error });
      return isRecorded;
    };
    let text: string;
    try {
      text = encodeWith(codec, value, "store the result");
    } catch (error) {
      return () => withoutResult(error);
    }
    const withResult = (): Promise<boolean> => record.end(token, "done", text);
    const afterFault = async (): Promise<boolean> => {
      // This rejects if the store is away. If it is there, the fault may have been a blip that has just ended.
      await record.ask("read");
      return withResult().catch(async (error) => {
        const isRecorded = await withoutResult(error);
        if (isRecorded) resendFor(record.terms.leaseTtl, withResult);
        return isRecorded;
      });
    };
    return () =>
      withResult().catch((error) => {
        if (!isPassingFault(error)) return withoutResult(error);
        return text.length > SURELY_FITS ? afterFault() : Promise.reject(error);
      });
  }
}
