/**
 * A once's side of `runIn`: what to write, and what to tell the caller. The adapter reads and writes the record in the
 * user's transaction. It is the record that `run` keeps, stepped by the same machine.
 */
import { encodeWith } from "../codec/codec.ts";
import type { Key } from "../core/checks.ts";
import { type Stopwatch, stopwatch } from "../core/clock.ts";
import { emit } from "../core/events.ts";
import { checkSize } from "../store/guard.ts";
import { type MachineRecord, parseRecord, printRecord } from "../store/machine-record.ts";
import type { Site } from "../store/monitor.ts";
import { MAX_CREATE_DELAY_MS, recordTtl } from "../store/receipts.ts";
import type { ClockBounds, Traits } from "../store/store.ts";
import { type CheckedCall, pauseAfter } from "./call.ts";
import { type OnceRun, onceSteps } from "./machine.ts";
import { fromStoredText, toStoredText } from "./record.ts";
import type { OnceContext } from "./types.ts";

export interface Write {
  text: string;
  ttl: number;
}

/** The record of a run that is about to begin. */
export interface Claim extends Write {
  record: MachineRecord<OnceRun>;
  run: OnceRun;
  /** The store's time. It has moved on by about `age`. */
  time: number;
  age: Stopwatch;
}

/** The database gives whole milliseconds. */
const boundsOf = (time: number): ClockBounds => ({ earliest: time, latest: time + 1 });

export class OnceInTransaction {
  readonly #call: CheckedCall;

  private constructor(call: CheckedCall) {
    this.#call = call;
  }

  /** Checks a call's arguments. It resolves to nothing if `once` is no `Once`. */
  static async of(
    once: unknown,
    key: Key,
    options: object | undefined,
  ): Promise<OnceInTransaction | undefined> {
    const call: CheckedCall | undefined = await Object(once).oncelyCall?.(key, options);
    return call && new OnceInTransaction(call);
  }

  get storeKey(): string {
    return this.#call.record.storeKey;
  }

  get site(): Site {
    return this.#call.site;
  }

  get allowsLoss(): boolean {
    return !!this.#call.record.session.store.allowEviction;
  }

  /** For how much longer it may wait for another call. */
  get timeLeft(): number {
    return this.#call.timeout - this.#call.waited();
  }

  /** Before the next look at a key that another call has. */
  get pause(): number {
    return Math.min(this.timeLeft, pauseAfter(this.#call.waited()));
  }

  /** Those of its store. One of oncely's own sends no request for this. */
  traits(): Promise<Traits> {
    const { search, store } = this.#call.record.session;
    return search.find(store);
  }

  timedOut(cause?: unknown): Error {
    return this.#call.answers.timedOut(this.#call.record.key, this.#call.timeout, cause);
  }

  /** What to do about the record as it was at `time`: replay a value, wait, or claim the key. It throws as `run` does. */
  decide<Result>(text: string | undefined, time: number): { value: Result } | "wait" | Claim {
    const { record: own, fingerprint, answers } = this.#call;
    const record = text === undefined ? { receipts: [] } : parseRecord(onceSteps, own.storeKey, text);
    const token = own.newToken();
    const { state, result } = onceSteps.steps.begin(
      record.state,
      boundsOf(time),
      own.terms,
      token,
      fingerprint,
      0,
    );
    if (result.status !== "running") return { value: answers.replay(own.key, fromStoredText(result)) };
    if (!state || result.token !== token) return "wait";
    return { ...this.#print(record, state, time), record, run: state, time, age: stopwatch() };
  }

  /** Runs the work of a claim that has been written, and has `write` store its result. */
  async run<Result>(
    { record, run, time, age }: Claim,
    work: (context: OnceContext) => Result | PromiseLike<Result>,
    write: (done: Write) => Promise<void>,
  ): Promise<Result> {
    const { record: own, settings } = this.#call;
    const { token, attempt, fence } = run;
    const elapsed = stopwatch();
    const value = await work({ signal: new AbortController().signal, attempt, fence });
    emit(settings.onEvent, { type: "ran", key: own.key, attempt, duration: elapsed() });
    const text = toStoredText(encodeWith(settings.codec, value, "store the result"));
    const now = time + Math.ceil(age());
    // The row's lock has kept the run, however long it took.
    const { state = run } = onceSteps.steps.end(
      { ...run, expires: Infinity },
      boundsOf(now),
      own.terms,
      token,
      "done",
      text,
    );
    await write(this.#print(record, state, now));
    return value;
  }

  /** The receipts stay, for the writers who may yet look for theirs. */
  #print(record: MachineRecord<OnceRun>, state: OnceRun, time: number): Write {
    const { session, storeKey } = this.#call.record;
    const text = printRecord(onceSteps, { ...record, state });
    checkSize(session.store, storeKey, text);
    return { text, ttl: recordTtl(state.expires - time + MAX_CREATE_DELAY_MS, session.horizon) };
  }
}
