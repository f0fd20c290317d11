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
 */
import { show } from "../support/checks.ts";
import { type Stopwatch, stopwatch } from "../support/clock.ts";
import { LimitError, StoreError } from "../support/errors.ts";
import { randomId } from "../support/ids.ts";
import {
  Conflict,
  hasUnknownOutcome,
  isPassingFault,
  type RetryPolicy,
  restate,
  retry,
  type Tries,
} from "../support/retry.ts";
import { forFreeing, isFull } from "./freeing.ts";
import { fold, inHalves, type Outcome } from "./lanes.ts";
import type { Machine, Stepped } from "./machine.ts";
import {
  type MachineRecord,
  parseRecord,
  printRecord,
  type Receipt,
  stateLengthOf,
  withReceipt,
} from "./machine-record.ts";
import { passingFaultsOf } from "./patience.ts";
import { horizonOf, recordTtl, type Writer, withWriter } from "./receipts.ts";
import type { ClockBounds, Store } from "./store.ts";

type StepInPlace = <State, Input, Result>(
  machine: Machine<State, Input, Result>,
  key: string,
  input: Input,
) => Result;

/** Stores in this process's memory, which step a state where it lies instead of parsing and printing it. */
export const inProcess: WeakMap<Store, StepInPlace> = /* @__PURE__ */ new WeakMap();

/** Steps the machine at `key` exactly once, or rejects with a `StoreError` that says whether it may have. */
export async function apply<State, Input, Result>(
  store: Store,
  machine: Machine<State, Input, Result>,
  key: string,
  input: Input,
): Promise<Result> {
  const stepInPlace = inProcess.get(store);
  if (stepInPlace) return stepInPlace(machine, key, input);
  const send = (inputs: Input[]): Promise<Outcome<Result>[]> =>
    withWriter((writer) => new BatchWrite(store, machine, key, inputs, writer).run());
  return fold(store, key, input, send, machine.failsFast);
}

/** A swap that was not seen to succeed, and what its callers get if it did. */
interface DoubtfulSwap<Result> {
  receipt: Receipt;
  outcomes: Outcome<Result>[];
  age: Stopwatch;
}

/** The steps of several calls on one key, on their way into the store as one write. */
class BatchWrite<State, Input, Result> {
  readonly #store: Store;
  readonly #machine: Machine<State, Input, Result>;
  readonly #key: string;
  readonly #inputs: Input[];
  readonly #writer: Writer;
  /** All of these were sent against the version `#base`, so at most one of them can land. */
  #doubtful: DoubtfulSwap<Result>[] = [];
  #base: string | undefined;

  constructor(
    store: Store,
    machine: Machine<State, Input, Result>,
    key: string,
    inputs: Input[],
    writer: Writer,
  ) {
    this.#store = store;
    this.#machine = machine;
    this.#key = key;
    this.#inputs = inputs;
    this.#writer = writer;
  }

  run(): Promise<Outcome<Result>[]> {
    const isPassing = (error: unknown): boolean =>
      // Only the next read tells what became of a swap that failed, so even a caller in a hurry waits for that.
      isPassingFault(error) && (!this.#machine.failsFast || this.#doubtful.length > 0);
    const policy: RetryPolicy = {
      conflicts: { key: this.#key, timeout: horizonOf(this.#store) },
      faults: { ...passingFaultsOf(this.#store), isPassing },
      backoff: { first: 2, longest: 20 },
    };
    return retry(policy, (tries) => this.#try(tries));
  }

  async #try(tries: Tries): Promise<Outcome<Result>[]> {
    const store = this.#store;
    const key = this.#key;
    let text = await store.get(key);
    const record = text === undefined ? { receipts: [] } : parseRecord(this.#machine, key, text);
    const landed = this.#findLanded(record, text);
    if (landed) return landed.outcomes;
    tries.mayHaveLanded = this.#doubtful.length > 0;
    if (tries.isLast) throw new Conflict();

    if (text === undefined) {
      const { state, result } = this.#stepAll(undefined, await store.now(key));
      if (state === undefined) return result;
      text = await this.#createEmpty();
    }
    const age = stopwatch();
    const now = await store.now(key);
    const { state, result: outcomes } = this.#stepAll(record.state, now);
    // An earlier swap may still be on its way, and only a new version shuts it out.
    if (state === record.state && this.#doubtful.length === 0) return outcomes;

    const horizon = horizonOf(store);
    const writer = this.#writer;
    const receipt = { writer: writer.id, serial: ++writer.serial, deadline: Math.ceil(now.latest + horizon) };
    const next = printRecord(this.#machine, withReceipt({ ...record, state }, receipt, now.earliest));
    const keep = state === undefined ? 0 : this.#machine.keepUntil(state) - now.earliest;
    this.#base = text;
    this.#doubtful.push({ receipt, outcomes, age });
    tries.mayHaveLanded = true;
    const isFreeing = stateLengthOf(next) <= stateLengthOf(text) || this.#onlyFrees();
    try {
      const writing = isFreeing ? forFreeing(store) : store;
      if (await writing.compareAndSwap(key, text, next, recordTtl(keep, horizon))) return outcomes;
    } catch (error) {
      if (!hasUnknownOutcome(error)) this.#doubtful.pop();
      tries.mayHaveLanded = this.#doubtful.length > 0;
      const canSplit = this.#inputs.length > 1 && !tries.mayHaveLanded;
      if (!(canSplit && (error instanceof LimitError || isFull(error)))) throw error;
      return inHalves(this.#inputs, (half) => new BatchWrite(store, this.#machine, key, half, writer).run());
    }
    throw new Conflict();
  }

  /** Finds the earlier swap that landed, if one did, and forgets those that no longer can. */
  #findLanded(record: MachineRecord<State>, text: string | undefined): DoubtfulSwap<Result> | undefined {
    const serial = record.receipts.find(({ writer }) => writer === this.#writer.id)?.serial;
    const landed = this.#doubtful.find(({ receipt }) => receipt.serial === serial);
    if (landed || text === this.#base) return landed;
    const mayBeGone = ({ receipt, age }: DoubtfulSwap<Result>): boolean =>
      age() >= horizonOf(this.#store) || receipt.deadline <= (record.dropped ?? 0);
    if (this.#doubtful.some(mayBeGone)) {
      throw new StoreError(`Cannot write ${show(this.#key)}: its receipt could not be checked in time`);
    }
    this.#doubtful = [];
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
    return this.#inputs.every((input) => this.#machine.frees?.(input));
  }

  #stepAll(before: State | undefined, now: ClockBounds): Stepped<State, Outcome<Result>[]> {
    let state = before;
    const outcomes = this.#inputs.map((input) => {
      try {
        const stepped = this.#machine.step(state, now, input);
        state = stepped.state;
        return { result: stepped.result };
      } catch (error) {
        return { error };
      }
    });
    return { state, result: outcomes };
  }
}
