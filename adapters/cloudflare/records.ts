/** The object's table. Nothing here waits, so no other request comes between a read and its write. */
import { checkSize } from "../../src/store/guard.ts";
import type { Outcome } from "../../src/store/lanes.ts";
import { type Machine, stepAll } from "../../src/store/machine.ts";
import { parseRecord, printRecord, withReceipt } from "../../src/store/machine-record.ts";
import { recordTtl, type Writer } from "../../src/store/receipts.ts";
import type { ClockBounds } from "../../src/store/store.ts";
import { randomId } from "../../src/support/ids.ts";
import { pack, unpack } from "../shared/text.ts";
import { printable, sweepingAsItWrites } from "../sql/backend.ts";
import type { Parameter } from "../sql/binding.ts";
import { type RunAtOnce, runnerOn } from "../sql/sqlite-connection.ts";
import type { StepsCall } from "./protocol.ts";
import { isRowTooLarge, rowTooLarge } from "./row-size.ts";

/** The part of `ctx.storage` that is used. */
export interface ObjectStorage {
  readonly sql: { exec(sql: string, ...parameters: Parameter[]): { toArray(): unknown[] } };
  transactionSync<T>(work: () => T): T;
  sync(): Promise<unknown>;
}

/** A record, and its Worker's settings. */
export type Place = Pick<StepsCall, "prefix" | "key" | "horizon" | "maxValueBytes">;

export interface Steps<State, Result> {
  outcomes: Outcome<Result>[];
  state: State | undefined;
  hasWritten: boolean;
  now: ClockBounds;
}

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

  /** Leaves the same record as `apply` does by compare-and-swap. */
  step<State, Input, Result>(
    machine: Machine<State, Input, Result>,
    place: Place,
    inputs: Input[],
  ): Steps<State, Result> {
    const { prefix, key, horizon } = place;
    const text = this.get(prefix, key);
    const record = text === undefined ? { receipts: [] } : parseRecord(machine, key, text);
    const now = this.now();
    const { state, result: outcomes } = stepAll(machine, record.state, now, inputs);
    if (state === record.state) return { outcomes, state, hasWritten: false, now };

    const writer = this.#writer;
    const receipt = { writer: writer.id, serial: ++writer.serial, deadline: now.latest + horizon };
    const next = printRecord(machine, withReceipt({ ...record, state }, receipt, now.earliest));
    checkSize(place, key, next);
    const keep = state === undefined ? 0 : machine.keepUntil(state) - now.earliest;
    this.set(prefix, key, next, recordTtl(keep, horizon));
    return { outcomes, state, hasWritten: true, now };
  }
}
