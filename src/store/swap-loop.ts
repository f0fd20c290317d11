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
 * that this lands within `MAX_CREATE_DELAY_MS`. As records there stay that much longer than they are needed, none that
 * mattered can have come or gone since the clock was read.
 */

import { inHalves, type Outcome } from "../core/batcher.ts";
import { show } from "../core/checks.ts";
import { type Stopwatch, stopwatch } from "../core/clock.ts";
import { LimitError, UnsupportedError } from "../core/errors.ts";
import { hasUnknownOutcome, isFull, isLocked, isTransient, withOutcome } from "../core/faults.ts";
import { randomId } from "../core/ids.ts";
import { type Backoff, Conflict, isBlip, retry, type Tries } from "../core/retry.ts";
import { ignore } from "../core/waiting.ts";
import type { Guessing, TimedSwap } from "./backend.ts";
import { whileDurable } from "./durable.ts";
import { checkSize } from "./guard.ts";
import { allFailFast, type Batch, effectOf, stepAll, stepLocked } from "./machine.ts";
import {
  type MachineRecord,
  parseRecord,
  printRecord,
  type Receipt,
  stateLengthOf,
  withReceipt,
} from "./machine-record.ts";
import { MAX_CREATE_DELAY_MS, recordTtl, uncheckedReceipt } from "./receipts.ts";
import type { Session } from "./session.ts";
import type { Found } from "./sql.ts";
import type { ClockBounds } from "./store.ts";
import { swapOn } from "./swap.ts";

/** A swap that was not seen to succeed, and what its callers get if it did. */
interface UnconfirmedSwap<Result> {
  receipt: Receipt;
  outcomes: Outcome<Result>[];
  age: Stopwatch;
}

/** One version of a record. */
interface Version<State> extends Found {
  record: MachineRecord<State>;
  isGuess?: boolean;
}

/** Where requests are counted, racing writers stand well apart, so that each needs few tries. */
const AFTER_A_CONFLICT: Record<"free" | "metered", Backoff> = {
  free: { first: 2, longest: 20 },
  metered: { first: 100, longest: 400 },
};

/** A batch on its way into the store, as one write. */
export class SwapLoop<State, Input, Result> {
  readonly #session: Session;
  readonly #batch: Batch<State, Input, Result>;
  readonly #guessing: Guessing | undefined;
  readonly #found: Found | undefined;
  #tries = 0;
  /** All of these were sent against the version `#base`, so at most one of them can land. */
  #unconfirmed: UnconfirmedSwap<Result>[] = [];
  #base: string | undefined;

  /** `found` takes the place of the first try's guess and read. */
  constructor(session: Session, batch: Batch<State, Input, Result>, found?: Found) {
    this.#session = session;
    this.#batch = batch;
    this.#found = found;
    this.#guessing = batch.machine.name && session.port?.kind === "sql" ? session.port.guessing : undefined;
  }

  run(): Promise<Outcome<Result>[]> {
    const { horizon, patience, traits } = this.#session;
    const { machine, key, inputs } = this.#batch;
    const shouldRetry = (error: unknown): boolean =>
      // Only the next read tells what became of a swap that failed, so even a caller in a hurry waits for that.
      this.#unconfirmed.length > 0 ? isTransient(error) : !allFailFast(machine, inputs) && isBlip(error);
    const backoff = AFTER_A_CONFLICT[traits.isMetered ? "metered" : "free"];
    const policy = {
      conflicts: { key, timeout: horizon, backoff },
      faults: { timeout: patience, shouldRetry },
    };
    return retry(policy, (tries) => this.#try(tries));
  }

  async #try(tries: Tries): Promise<Outcome<Result>[]> {
    const { machine, key, inputs } = this.#batch;
    const isFirstTry = this.#tries++ === 0;
    const found = isFirstTry ? this.#found : undefined;
    const guessed = isFirstTry && !found && this.#guessing && (await this.#tryGuess(tries));
    if (guessed) return guessed;

    const text = found ? found.text : await this.#read();
    // So far only a guess has been refused, and a record that cannot be read is not its doing.
    if (isFirstTry) tries.mayHaveLanded = false;
    let version: Version<State> = { ...this.#versionOf(text), now: found?.now };
    this.#guessing?.guesses.onRead(key, text);
    const landed = this.#findLanded(version);
    if (landed) return landed.outcomes;
    tries.mayHaveLanded = this.#unconfirmed.length > 0;
    if (tries.isLast) throw new Conflict();

    if (text === undefined && (!this.#guessing || tries.mayHaveLanded)) {
      const { state, result } = stepAll(machine, undefined, await this.#readClock(), inputs);
      if (state === undefined && !tries.mayHaveLanded) return result;
      version = { text: await this.#createEmpty(), record: version.record };
      // This shuts out a creation that is still on its way, unless it has had the time to land and expire.
      this.#findLanded(version);
    }
    const outcomes = await this.#stepAndSwap(version, tries);
    if (!outcomes) throw new Conflict();
    return outcomes;
  }

  async #tryGuess(tries: Tries): Promise<Outcome<Result>[] | undefined> {
    const { machine, key, inputs } = this.#batch;
    const guess = this.#guessing?.guesses.of(key);
    if (!guess || inputs.every((input) => machine.mostlyReads?.(input))) return undefined;
    try {
      return await this.#stepAndSwap({ ...this.#versionOf(guess.text), isGuess: true }, tries);
    } catch (error) {
      // The true record may need a smaller write, or none.
      if (error instanceof LimitError || isLocked(error)) return undefined;
      throw error;
    }
  }

  async #read(): Promise<string | undefined> {
    const { store, search } = this.#session;
    const { machine, key } = this.#batch;
    const reading = this.#checked("read", store.get(key));
    if (!machine.lua) return reading;
    // A script's record may be of a type that this read fails on.
    reading.catch(ignore);
    if (!(search.traits ?? (await search.find(store))).isScripted) return await reading;
    throw new UnsupportedError(
      `Cannot use ${show(key)}: this wrapper around ${store.name ?? "a store that runs scripts"} leaves out native, and would keep other records than the store does. Pass native on, as { ...store } does`,
    );
  }

  #readClock(): Promise<ClockBounds> {
    return this.#checked("read", this.#session.store.now(this.#batch.key));
  }

  #checked<T>(verb: "read" | "write", request: Promise<T>): Promise<T> {
    const { machine, key } = this.#batch;
    return machine.isDurable ? whileDurable(this.#session, verb, key, request) : request;
  }

  #versionOf(text: string | undefined): Version<State> {
    const { machine, key } = this.#batch;
    return { text, record: text === undefined ? { receipts: [] } : parseRecord(machine, key, text) };
  }

  /** Resolves to nothing if that version was not seen to be the current one. */
  async #stepAndSwap(
    { text, record, now: known, isGuess = false }: Version<State>,
    tries: Tries,
  ): Promise<Outcome<Result>[] | undefined> {
    const { horizon } = this.#session;
    const { machine, key, inputs, writer } = this.#batch;
    const age = stopwatch();
    const now = known ?? (await this.#readClock());
    const { state, result: outcomes } = stepAll(machine, record.state, now, inputs);
    // An earlier swap may still be on its way, and only a new version shuts it out.
    if (state === record.state && this.#unconfirmed.length === 0) return isGuess ? undefined : outcomes;

    const receipt = { writer: writer.id, serial: ++writer.serial, deadline: Math.ceil(now.latest + horizon) };
    const value = printRecord(machine, withReceipt({ ...record, state }, receipt, now.earliest));
    const keep = state === undefined ? 0 : machine.keepUntil(state) - now.earliest;
    const ttl = recordTtl(this.#guessing ? keep + MAX_CREATE_DELAY_MS : keep, horizon);
    this.#base = text;
    this.#unconfirmed.push({ receipt, outcomes, age });
    tries.mayHaveLanded = true;
    try {
      const before = now.earliest + MAX_CREATE_DELAY_MS;
      if (!(await this.#swap({ key, expected: text, value, ttl, before, isGuess }))) return undefined;
      this.#guessing?.guesses.onWritten(key, value, ttl, { wasGuessed: isGuess });
      return outcomes;
    } catch (error) {
      if (!hasUnknownOutcome(error)) this.#unconfirmed.pop();
      tries.mayHaveLanded = this.#unconfirmed.length > 0;
      const isSettled = !tries.mayHaveLanded && !isGuess;
      const unwritten =
        isSettled && machine.whenLocked && isLocked(error) && stepLocked(machine, record.state, now, inputs);
      if (unwritten) return unwritten;
      const canSplit = isSettled && inputs.length > 1;
      if (!(canSplit && (error instanceof LimitError || isFull(error)))) throw error;
      return inHalves(inputs, (half) => new SwapLoop(this.#session, { ...this.#batch, inputs: half }).run());
    }
  }

  #swap(write: TimedSwap): Promise<boolean> {
    const { store, requests } = this.#session;
    // Without guessing, a missing record has been created empty by now.
    const { key, expected = "", value, ttl } = write;
    if (this.#guessing) {
      checkSize(store, key, value);
      return this.#checked("write", requests.send("write", key, this.#guessing.swap, write));
    }
    const frees = stateLengthOf(value) <= stateLengthOf(expected) || this.#onlyFrees();
    return swapOn(store, { key, expected, value, ttl, frees });
  }

  /** Finds the earlier swap that landed, if one did, and forgets those that no longer can. */
  #findLanded({ text, record }: Version<State>): UnconfirmedSwap<Result> | undefined {
    const { key, writer: own } = this.#batch;
    const serial = record.receipts.find(({ writer }) => writer === own.id)?.serial;
    const landed = this.#unconfirmed.find(({ receipt }) => receipt.serial === serial);
    // A version never comes back, but a record can be missing twice.
    if (landed || (text === this.#base && text !== undefined)) return landed;
    const mayBeGone = ({ receipt, age }: UnconfirmedSwap<Result>): boolean =>
      age() >= this.#session.horizon || receipt.deadline <= (record.dropped ?? 0);
    if (this.#unconfirmed.some(mayBeGone)) throw uncheckedReceipt(key);
    if (text !== this.#base) this.#unconfirmed = [];
    return undefined;
  }

  async #createEmpty(): Promise<string> {
    const { store, horizon } = this.#session;
    const { machine, key } = this.#batch;
    const value = printRecord(machine, { receipts: [{ writer: randomId(), serial: 0, deadline: 0 }] });
    try {
      if (await swapOn(store, { key, expected: undefined, value, ttl: horizon, frees: this.#onlyFrees() }))
        return value;
    } catch (error) {
      // Whether or not an empty record landed, no step has.
      throw withOutcome(error, { outcomeUnknown: false });
    }
    throw new Conflict();
  }

  #onlyFrees(): boolean {
    const { machine, inputs } = this.#batch;
    return inputs.every((input) => effectOf(machine, input) !== "grow");
  }
}
