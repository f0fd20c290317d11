/**
 * The read-modify-write loop that runs a pure state machine on any Store.
 *
 * Read the record, read the clock, step, and compare-and-swap. Three things make that exact when requests
 * are resent, delayed or lost:
 *
 * - Each version carries a new receipt, so no two are equal and a swap can land only once.
 * - A missing record is first created empty, so a late `setNX` brings back no data, and the clock is always
 *   read after the record is seen.
 * - A failed swap may be the resend of one that landed, so the next read looks for its receipt before the
 *   batch is stepped again. If the receipt could have been dropped by then, the outcome is unknown.
 *
 * A store that can refuse a late write saves round trips. The first try steps a guess at the record, without a
 * read, and only a swap that lands proves the guess. And a missing record is created with its state, provided
 * that this lands `PROMPTLY`. As records there stay that much longer than they are needed, none that mattered
 * can have come or gone since the clock was read.
 */
import { show } from "../support/checks.ts";
import { type Stopwatch, stopwatch } from "../support/clock.ts";
import { LimitError, StoreError, UnsupportedError } from "../support/errors.ts";
import { randomId } from "../support/ids.ts";
import {
  type Backoff,
  Conflict,
  hasUnknownOutcome,
  isPassingFault,
  type RetryPolicy,
  restate,
  retry,
  type Tries,
} from "../support/retry.ts";
import { ignore } from "../support/waiting.ts";
import { forFreeing, isFull } from "./freeing.ts";
import { inHalves, type Outcome } from "./lanes.ts";
import { effectOf, type Machine, stepAll } from "./machine.ts";
import {
  type MachineRecord,
  parseRecord,
  printRecord,
  type Receipt,
  stateLengthOf,
  withReceipt,
} from "./machine-record.ts";
import { isBlip, passingFaultsOf } from "./patience.ts";
import { horizonOf, recordTtl, type Writer } from "./receipts.ts";
import { PROMPTLY, type PromptWrite, type PromptWrites, shortcutsOf } from "./shortcuts.ts";
import type { Store } from "./store.ts";
import { traitsOf } from "./traits.ts";
import { findTraits, knownTraits } from "./wrapped.ts";

/** The steps of several calls on one key. */
export interface Batch<State, Input, Result> {
  store: Store;
  machine: Machine<State, Input, Result>;
  key: string;
  inputs: Input[];
  writer: Writer;
}

/** A swap that was not seen to succeed, and what its callers get if it did. */
interface DoubtfulSwap<Result> {
  receipt: Receipt;
  outcomes: Outcome<Result>[];
  age: Stopwatch;
}

/** One version of a record. */
interface Version<State> {
  /** Nothing if the record is missing. */
  text: string | undefined;
  record: MachineRecord<State>;
  isGuess?: boolean;
}

/** Where requests are counted, racing writers stand well apart, so that each needs few tries. */
const AFTER_A_CONFLICT: Record<"free" | "metered", Backoff> = {
  free: { first: 2, longest: 20 },
  metered: { first: 100, longest: 400 },
};

/** A batch on its way into the store, as one write. */
export class BatchWrite<State, Input, Result> {
  readonly #store: Store;
  readonly #machine: Machine<State, Input, Result>;
  readonly #key: string;
  readonly #inputs: Input[];
  readonly #writer: Writer;
  readonly #prompt: PromptWrites | undefined;
  #tries = 0;
  /** All of these were sent against the version `#base`, so at most one of them can land. */
  #doubtful: DoubtfulSwap<Result>[] = [];
  #base: string | undefined;

  constructor({ store, machine, key, inputs, writer }: Batch<State, Input, Result>) {
    this.#store = store;
    this.#machine = machine;
    this.#key = key;
    this.#inputs = inputs;
    this.#writer = writer;
    this.#prompt = machine.name ? shortcutsOf.get(store)?.prompt : undefined;
  }

  run(): Promise<Outcome<Result>[]> {
    const isPassing = (error: unknown): boolean =>
      // Only the next read tells what became of a swap that failed, so even a caller in a hurry waits for that.
      this.#doubtful.length > 0 ? isPassingFault(error) : !this.#machine.failsFast && isBlip(error);
    const policy: RetryPolicy = {
      conflicts: { key: this.#key, timeout: horizonOf(this.#store) },
      faults: { ...passingFaultsOf(this.#store), isPassing },
      backoff: AFTER_A_CONFLICT[traitsOf(this.#store).isMetered ? "metered" : "free"],
    };
    return retry(policy, (tries) => this.#try(tries));
  }

  async #try(tries: Tries): Promise<Outcome<Result>[]> {
    const isFirstTry = this.#tries++ === 0;
    const guessed = isFirstTry && this.#prompt && (await this.#tryGuess(this.#prompt, tries));
    if (guessed) return guessed;

    const store = this.#store;
    const key = this.#key;
    const text = await this.#read();
    // So far only a guess has been refused, and a record that cannot be read is not its doing.
    if (isFirstTry) tries.mayHaveLanded = false;
    let version = this.#versionOf(text);
    this.#prompt?.guesses.onRead(key, text);
    const landed = this.#findLanded(version);
    if (landed) return landed.outcomes;
    tries.mayHaveLanded = this.#doubtful.length > 0;
    if (tries.isLast) throw new Conflict();

    if (text === undefined && (!this.#prompt || tries.mayHaveLanded)) {
      const { state, result } = stepAll(this.#machine, undefined, await store.now(key), this.#inputs);
      if (state === undefined && !tries.mayHaveLanded) return result;
      version = { text: await this.#createEmpty(), record: version.record };
      // This shuts out a creation that is still on its way, unless it has had the time to land and expire.
      this.#findLanded(version);
    }
    const outcomes = await this.#stepAndSwap(version, tries);
    if (!outcomes) throw new Conflict();
    return outcomes;
  }

  async #tryGuess(prompt: PromptWrites, tries: Tries): Promise<Outcome<Result>[] | undefined> {
    const guess = prompt.guesses.of(this.#key);
    if (!guess || this.#inputs.every((input) => this.#machine.mostlyReads?.(input))) return undefined;
    try {
      return await this.#stepAndSwap({ ...this.#versionOf(guess.text), isGuess: true }, tries);
    } catch (error) {
      // The true record may need a smaller write, or none.
      if (error instanceof LimitError || prompt.isRowLocked(error)) return undefined;
      throw error;
    }
  }

  #read(): Promise<string | undefined> {
    const reading = this.#store.get(this.#key);
    const traits = knownTraits(this.#store);
    return this.#machine.hasScript && (!traits || traits.isScripted)
      ? this.#unlessScripted(reading)
      : reading;
  }

  async #unlessScripted(reading: Promise<string | undefined>): Promise<string | undefined> {
    // A script's record may be of a type that this read fails on.
    reading.catch(ignore);
    if (!(await findTraits(this.#store)).isScripted) return reading;
    throw new UnsupportedError(
      `Cannot use ${show(this.#key)}: this wrapper around a Redis or Upstash store leaves out native, and would keep other records than the store does. Pass native on, as { ...store } does`,
    );
  }

  #versionOf(text: string | undefined): Version<State> {
    return {
      text,
      record: text === undefined ? { receipts: [] } : parseRecord(this.#machine, this.#key, text),
    };
  }

  /** Resolves to nothing if that version was not seen to be the current one. */
  async #stepAndSwap(
    { text, record, isGuess = false }: Version<State>,
    tries: Tries,
  ): Promise<Outcome<Result>[] | undefined> {
    const store = this.#store;
    const key = this.#key;
    const age = stopwatch();
    const now = await store.now(key);
    const { state, result: outcomes } = stepAll(this.#machine, record.state, now, this.#inputs);
    // An earlier swap may still be on its way, and only a new version shuts it out.
    if (state === record.state && this.#doubtful.length === 0) return isGuess ? undefined : outcomes;

    const horizon = horizonOf(store);
    const writer = this.#writer;
    const receipt = { writer: writer.id, serial: ++writer.serial, deadline: Math.ceil(now.latest + horizon) };
    const value = printRecord(this.#machine, withReceipt({ ...record, state }, receipt, now.earliest));
    const keep = state === undefined ? 0 : this.#machine.keepUntil(state) - now.earliest;
    const ttl = recordTtl(this.#prompt ? keep + PROMPTLY : keep, horizon);
    this.#base = text;
    this.#doubtful.push({ receipt, outcomes, age });
    tries.mayHaveLanded = true;
    try {
      const before = now.earliest + PROMPTLY;
      if (!(await this.#swap({ key, expected: text, value, ttl, before, isGuess }))) return undefined;
      this.#prompt?.guesses.onWritten(key, value, ttl, { wasGuessed: isGuess });
      return outcomes;
    } catch (error) {
      if (!hasUnknownOutcome(error)) this.#doubtful.pop();
      tries.mayHaveLanded = this.#doubtful.length > 0;
      const canSplit = this.#inputs.length > 1 && !tries.mayHaveLanded && !isGuess;
      if (!(canSplit && (error instanceof LimitError || isFull(error)))) throw error;
      return inHalves(this.#inputs, (inputs) =>
        new BatchWrite({ store, machine: this.#machine, key, inputs, writer }).run(),
      );
    }
  }

  #swap(write: PromptWrite): Promise<boolean> {
    if (this.#prompt) return this.#prompt.write(write);
    // Without prompt writes, a missing record has been created empty by now.
    const { key, expected = "", value, ttl } = write;
    const isFreeing = stateLengthOf(value) <= stateLengthOf(expected) || this.#onlyFrees();
    const writing = isFreeing ? forFreeing(this.#store) : this.#store;
    return writing.compareAndSwap(key, expected, value, ttl);
  }

  /** Finds the earlier swap that landed, if one did, and forgets those that no longer can. */
  #findLanded({ text, record }: Version<State>): DoubtfulSwap<Result> | undefined {
    const serial = record.receipts.find(({ writer }) => writer === this.#writer.id)?.serial;
    const landed = this.#doubtful.find(({ receipt }) => receipt.serial === serial);
    // A version never comes back, but a record can be missing twice.
    if (landed || (text === this.#base && text !== undefined)) return landed;
    const mayBeGone = ({ receipt, age }: DoubtfulSwap<Result>): boolean =>
      age() >= horizonOf(this.#store) || receipt.deadline <= (record.dropped ?? 0);
    if (this.#doubtful.some(mayBeGone)) {
      const message = `Cannot write ${show(this.#key)}: its receipt could not be checked in time`;
      throw new StoreError(message, { outcomeUnknown: true });
    }
    if (text !== this.#base) this.#doubtful = [];
    return undefined;
  }

  async #createEmpty(): Promise<string> {
    const text = printRecord(this.#machine, { receipts: [{ writer: randomId(), serial: 0, deadline: 0 }] });
    const writing = this.#onlyFrees() ? forFreeing(this.#store) : this.#store;
    try {
      if (await writing.setNX(this.#key, text, horizonOf(this.#store))) return text;
    } catch (error) {
      // Whether or not an empty record landed, no step has.
      throw restate(error, { outcomeUnknown: false });
    }
    throw new Conflict();
  }

  #onlyFrees(): boolean {
    return this.#inputs.every((input) => effectOf(this.#machine, input) !== "grow");
  }
}
