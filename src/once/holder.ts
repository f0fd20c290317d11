/** The call that has won a key's lease: it runs the work, and records how that ended. */
import { type Codec, encodeWith } from "../codec/codec.ts";
import { show } from "../core/checks.ts";
import { stopwatch } from "../core/clock.ts";
import { LockLostError, StoreError } from "../core/errors.ts";
import { emit, emitError } from "../core/events.ts";
import { isTransient } from "../core/faults.ts";
import { KeptTerm } from "../core/kept-term.ts";
import { logError } from "../core/log.ts";
import { retryInBackground } from "../core/resend.ts";
import { ignore } from "../core/waiting.ts";
import type { Evidence } from "../store/evidence.ts";
import { parseRecord } from "../store/machine-record.ts";
import { describeError } from "../work/stored-text.ts";
import { unrecordedOn } from "../work/unrecorded.ts";
import type { Duplicates } from "./duplicates.ts";
import { isLeasedTo, onceSteps } from "./machine.ts";
import type { OnceGrant, OnceRecord } from "./record.ts";
import type { OnceContext, OnceOptions } from "./types.ts";

export interface HolderSettings extends Pick<OnceOptions, "onEvent"> {
  codec: Codec;
  maxHold: number;
  action: string;
  /** Names the `Once` in a log. */
  label: string;
}

/** If a result this short cannot be stored, the store is down. With a longer one, the size may be the cause. */
const SAFE_RESULT_LENGTH = 1000;

const NOUN = "The lease on";
const STORING = "store the result";

/** Our codecs name the path of what they refuse. Another's message may quote the value, so it stays in the cause. */
function withoutValue(error: unknown): unknown {
  if (describeError(error).startsWith(`Cannot ${STORING}: `)) return error;
  return new TypeError(`Cannot ${STORING}: the codec threw`, { cause: error });
}

export class Holder {
  readonly #record: OnceRecord;
  readonly #grant: OnceGrant;
  readonly #settings: HolderSettings;
  readonly #term: KeptTerm;

  constructor(record: OnceRecord, grant: OnceGrant, settings: HolderSettings) {
    const { key, terms } = record;
    const { onEvent, maxHold } = settings;
    this.#record = record;
    this.#grant = grant;
    this.#settings = settings;
    this.#term = new KeptTerm({
      noun: NOUN,
      name: key,
      length: terms.leaseTtl,
      age: grant.age,
      maxHold,
      renew: (ms) => record.ask("renew", { ...terms, leaseTtl: Math.ceil(ms) }, grant.token),
      onLost: (error) => emit(onEvent, { type: "lost", key, error }),
      onError: (error) => this.#report(error, "renew a lease"),
    });
  }

  /** Gives the lease back, as if it had never been taken. It never rejects. */
  withdraw(): Promise<unknown> {
    return this.#term.end(() => this.#record.end(this.#grant.token, "unused")).catch(ignore);
  }

  async run<T>(work: (context: OnceContext) => T | PromiseLike<T>, duplicates: Duplicates): Promise<T> {
    const term = this.#term;
    const { key } = this.#record;
    const { attempt } = this.#grant;
    const { onEvent } = this.#settings;
    if (term.left === 0) {
      await this.withdraw();
      throw term.loss;
    }
    const elapsed = stopwatch();
    let value: T;
    term.keepRenewing();
    try {
      value = await work(this.#context());
    } catch (error) {
      // Work that has lost its lease was told to stop. It stays interrupted, and a duplicate takes over.
      if (term.left === 0) throw error;
      duplicates.fail(this.#grant, error);
      await this.#fail(error);
      if (duplicates.failure) this.#record.notifier.stopPolling(this.#record.storeKey);
      throw error;
    }
    emit(onEvent, { type: "ran", key, attempt, duration: elapsed() });
    try {
      await this.#finish(value);
    } catch (error) {
      emit(onEvent, { type: "unrecorded", key, value, error });
      throw error;
    }
    return value;
  }

  /** Its evidence is for `assertHeldIn`. That is not enumerable, as users log and compare a context. */
  #context(): OnceContext {
    const { attempt, fence } = this.#grant;
    const context = { signal: this.#term.signal, attempt, fence };
    return Object.defineProperty(context, "oncelyEvidence", { value: () => this.#evidence() });
  }

  #evidence(): Evidence {
    const term = this.#term;
    const { session, storeKey, key } = this.#record;
    const { token } = this.#grant;
    return {
      stores: [session.store],
      key: storeKey,
      noun: NOUN,
      name: key,
      assertHeld() {
        if (term.left === 0)
          throw term.loss ?? new LockLostError(`${NOUN} ${show(key)} has ended with its run`);
      },
      isShownBy: (text, now) =>
        isLeasedTo(parseRecord(onceSteps, storeKey, text).state, token, { earliest: now, latest: now }),
    };
  }

  /** Records that the work has thrown. It never rejects, as the caller is to get the work's error. */
  async #fail(thrown: unknown): Promise<void> {
    const record = this.#record;
    const end = (message: string): Promise<boolean> => record.end(this.#grant.token, "failed", message);
    // The store may have no room for the message.
    const send = (): Promise<boolean> =>
      end(describeError(thrown)).catch((error) => (isTransient(error) ? Promise.reject(error) : end("")));
    await this.#term.end(send).catch((error) => this.#report(error, "record that its work threw"));
  }

  #report(error: unknown, what: string): void {
    const { session, key } = this.#record;
    const { onEvent, label } = this.#settings;
    emitError(onEvent, { type: "error", key, error }, session, `${label} could not ${what}`);
  }

  /** Resolves once the store shows the key as done by this run, so that its value is the only one. */
  async #finish(value: unknown): Promise<void> {
    const record = this.#record;
    const send = this.#senderOf(value);
    const recording = `${this.#settings.action}: the work for ${show(record.key)} has run, but`;
    const isRecorded = await this.#term.end(send).catch((error) => {
      unrecordedOn(record.session).keep(record.storeKey, send);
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
    const { codec, onEvent, label } = this.#settings;
    const withoutResult = async (error: unknown, shown = error): Promise<boolean> => {
      if (!(await record.end(token, "noResult", describeError(shown)))) return false;
      if (onEvent) emit(onEvent, { type: "unrecorded", key: record.key, value, error });
      else logError(record.session, `${label} could not store a result`, shown);
      return true;
    };
    let text: string;
    try {
      text = encodeWith(codec, value, STORING);
    } catch (error) {
      return () => withoutResult(error, withoutValue(error));
    }
    const withResult = (): Promise<boolean> => record.end(token, "done", text);
    const afterFault = async (): Promise<boolean> => {
      // This rejects if the store is down. If it answers, the fault may have just ended, so try the result once more.
      await record.ask("read");
      return withResult().catch(async (error) => {
        const isRecorded = await withoutResult(error);
        if (isRecorded) retryInBackground(record.terms.leaseTtl, withResult);
        return isRecorded;
      });
    };
    return () =>
      withResult().catch((error) => {
        if (!isTransient(error)) return withoutResult(error);
        return text.length > SAFE_RESULT_LENGTH ? afterFault() : Promise.reject(error);
      });
  }
}
