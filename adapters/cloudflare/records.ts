/** The object's table. Nothing here waits, so no other request comes between a read and its write. */

import type { Outcome } from "../../src/core/batcher.ts";
import { show } from "../../src/core/checks.ts";
import { StoreError } from "../../src/core/errors.ts";
import { randomId } from "../../src/core/ids.ts";
import { checkSize } from "../../src/store/guard.ts";
import { type Machine, type StateFormat, stepAll } from "../../src/store/machine.ts";
import { type MachineRecord, parseRecord, printRecord, withReceipt } from "../../src/store/machine-record.ts";
import { recordTtl, type Writer } from "../../src/store/receipts.ts";
import type { ClockBounds } from "../../src/store/store.ts";
import { pack, unpack } from "../shared/text.ts";
import { printable, sweepingAsItWrites } from "../sql/backend.ts";
import type { Parameter } from "../sql/binding.ts";
import { type RunAtOnce, runnerOn } from "../sql/sqlite-connection.ts";
import { type StepOutcome, type StepsCall, toFailure } from "./protocol.ts";
import { answerTtlOf, lastAnswerTo, printAnswer, RECEIPTS, withAnswer } from "./receipts.ts";
import { isRowTooLarge, rowTooLarge } from "./row-size.ts";

/** The part of `ctx.storage` that is used. */
export interface ObjectStorage {
  readonly sql: { exec(sql: string, ...parameters: Parameter[]): { toArray(): unknown[] } };
  transactionSync<T>(work: () => T): T;
  sync(): Promise<unknown>;
}

/** A record, and its Worker's settings. */
export type RecordLocation = Pick<StepsCall, "prefix" | "key" | "horizon" | "maxValueBytes">;

export interface Steps<State, Result> {
  outcomes: Outcome<Result>[];
  state: State | undefined;
  now: ClockBounds;
}

/** A record of up to this many characters takes its callers' receipts. */
const MAX_LENGTH_WITH_RECEIPTS = 16_000;

/** A new expiry counts as another row written. So a record gets this much more than it needs, and mostly keeps it. */
const slackFor = (ttl: number): number => Math.min(ttl / 4, 60_000);

export class Records {
  readonly run: RunAtOnce;
  /** It makes each version of a record differ, for whoever writes that by compare-and-swap. */
  readonly #writer: Writer = { id: randomId(), serial: 0 };
  /** By prefix. */
  readonly #onWrite = new Map<string, () => void>();

  constructor({ sql }: ObjectStorage) {
    const run = runnerOn({
      exec: (text) => sql.exec(text),
      prepare: (text) => ({ all: (...parameters) => sql.exec(text, ...parameters).toArray() }),
    });
    this.run = (statement, values) => {
      try {
        return run(statement, values);
      } catch (error) {
        throw isRowTooLarge(error) ? rowTooLarge(values.key) : error;
      }
    };
  }

  now(): ClockBounds {
    const time = Number(this.run("now", { prefix: "" })[0]?.[0]);
    return { earliest: time, latest: time + 1 };
  }

  get(prefix: string, key: string): string | undefined {
    const [row] = this.run("get", { prefix, key: printable(key) });
    return row && unpack(String(row[0]));
  }

  set(prefix: string, key: string, value: string, ttl: number): void {
    const onWrite = this.#onWrite.get(prefix) ?? sweepingAsItWrites(() => this.run("sweep", { prefix }));
    this.#onWrite.set(prefix, onWrite);
    onWrite();
    const stored = {
      key: printable(key),
      value: pack(value),
      ttl: ttl < Infinity ? Math.ceil(ttl) : undefined,
    };
    this.run("set", { prefix, ...stored });
  }

  /** Leaves the same record as `run` does by compare-and-swap. */
  step<State, Input, Result>(
    machine: Machine<State, Input, Result>,
    location: RecordLocation,
    inputs: Input[],
  ): Steps<State, Result> {
    const { steps, next } = this.#work(machine, location, this.#read(machine, location), inputs);
    if (next) this.#write(machine, location, next, steps.now);
    return steps;
  }

  /** Steps a call's inputs once, however often it comes within `ttl`. There are no `steps` if it has come before. */
  answer<State, Input, Result>(
    machine: Machine<State, Input, Result>,
    call: StepsCall,
    ttl: number,
  ): { outcomes: StepOutcome[]; steps?: Steps<State, Result> } {
    const { writer, serial } = call;
    const record = this.#read(machine, call);
    const earlier = lastAnswerTo(writer, record, this.get(RECEIPTS, writer));
    if (earlier?.serial === serial) return { outcomes: earlier.outcomes };
    if (earlier && earlier.serial > serial) {
      const failure = toFailure(new StoreError(`Cannot write ${show(call.key)}: its caller had given up`));
      return { outcomes: call.inputs.map(() => ({ failure })) };
    }

    // The Worker's machine of this name takes what ours does.
    const { steps, next } = this.#work(machine, call, record, call.inputs as Input[]);
    const outcomes = steps.outcomes.map((each) =>
      "error" in each ? { failure: toFailure(each.error) } : each,
    );
    const answered = next && withAnswer(next, call, outcomes, steps.now.earliest, ttl);
    const text = answered && printRecord(machine, answered);
    // A character takes up to 3 bytes.
    const fits =
      answered && text && text.length <= Math.min(MAX_LENGTH_WITH_RECEIPTS, call.maxValueBytes / 3);
    if (fits) this.#write(machine, call, answered, steps.now, text);
    else if (next) this.#write(machine, call, next, steps.now);
    // The receipt of a resend also shuts out the first copy, should that come later.
    if (!fits && (next || call.isResend))
      this.set(RECEIPTS, writer, printAnswer({ serial, outcomes }), answerTtlOf(call));
    return { outcomes, steps };
  }

  #read<State>(format: StateFormat<State>, { prefix, key }: RecordLocation): MachineRecord<State> {
    const text = this.get(prefix, key);
    return text === undefined ? { receipts: [] } : parseRecord(format, key, text);
  }

  /** There is no `next` if nothing is to be written. */
  #work<State, Input, Result>(
    machine: Machine<State, Input, Result>,
    { horizon }: RecordLocation,
    record: MachineRecord<State>,
    inputs: Input[],
  ): { steps: Steps<State, Result>; next?: MachineRecord<State> } {
    const now = this.now();
    const { state, result: outcomes } = stepAll(machine, record.state, now, inputs);
    const steps = { outcomes, state, now };
    if (state === record.state) return { steps };
    const writer = this.#writer;
    const receipt = { writer: writer.id, serial: ++writer.serial, deadline: now.latest + horizon };
    return { steps, next: withReceipt({ ...record, state }, receipt, now.earliest) };
  }

  #write<State>(
    machine: Machine<State, unknown, unknown>,
    location: RecordLocation,
    record: MachineRecord<State>,
    { earliest }: ClockBounds,
    text: string = printRecord(machine, record),
  ): void {
    const { prefix, key, horizon } = location;
    checkSize(location, key, text);
    const needed = record.state === undefined ? 0 : machine.keepUntil(record.state);
    const until = record.receipts.reduce((last, { deadline }) => Math.max(last, deadline), needed);
    const ttl = recordTtl(until - earliest, horizon);
    const slack = slackFor(ttl);
    const values = {
      prefix,
      key: printable(key),
      value: pack(text),
      ttl,
      before: earliest + ttl + 2 * slack,
    };
    if (ttl === Infinity || this.run("rewrite", values).length === 0)
      this.set(prefix, key, text, ttl + slack);
  }
}
