/** Answers the requests of a Worker, inside the object. */
import { gate } from "../../src/lock/gate/machine.ts";
import type { GateRequest } from "../../src/lock/gate/requests.ts";
import type { Machine } from "../../src/store/machine.ts";
import { decodeRecord, encodeRecord } from "../../src/store/record.ts";
import { show } from "../../src/support/checks.ts";
import { StoreError } from "../../src/support/errors.ts";
import { SQLITE_STATEMENTS } from "../sql/sqlite-dialect.ts";
import { Gates } from "./gates.ts";
import { hostedMachines } from "./machines.ts";
import type { Outlet } from "./outlet.ts";
import {
  type Call,
  type Heading,
  type Reply,
  type Report,
  type StepOutcome,
  type StepsCall,
  toFailure,
} from "./protocol.ts";
import { readReceipt, writeReceipt } from "./receipts.ts";
import { type ObjectStorage, Records, type Steps } from "./records.ts";

/** Where an object notes among how many its store's keys are spread. */
const SHARDS = ["%settings", "shards"] as const;

export class ObjectHost {
  readonly #storage: ObjectStorage;
  readonly #records: Records;
  readonly #gates: Gates;
  readonly #machines = hostedMachines();

  constructor(storage: ObjectStorage) {
    this.#storage = storage;
    this.#records = new Records(storage);
    this.#gates = new Gates(storage, this.#records);
  }

  answer(heading: Heading, calls: Call[], outlet: Outlet): Report {
    const objection = this.#checkShards(heading);
    if (objection) return objection;
    const replies = calls.map((call) => {
      try {
        return this.#reply(call, outlet);
      } catch (error) {
        return { failure: toFailure(error) };
      }
    });
    return { replies };
  }

  /** With another number of shards, a key would be looked for in the wrong object, where its lock is free. */
  #checkShards({ shards, isConfirmed }: Heading): Report | undefined {
    const text = this.#records.get(...SHARDS);
    if (text === undefined) {
      if (!isConfirmed) return { needsConfirming: true };
      this.#records.set(...SHARDS, encodeRecord(shards), Infinity);
      return undefined;
    }
    const stored = decodeRecord("shards", text, (count: number) => count);
    if (stored === shards) return undefined;
    const message = `was first used with shards: ${stored}, and ${shards} would move its keys. Go back to ${stored}, or start anew under another prefix`;
    return { failure: { kind: "refusal", message } };
  }

  #reply(call: Call, outlet: Outlet): Reply {
    if ("statement" in call) {
      const isKnown = Object.hasOwn(SQLITE_STATEMENTS, call.statement);
      return isKnown ? { rows: this.#records.run(call.statement, call.values) } : { isUnknown: true };
    }
    const receipt = readReceipt(this.#records, call.writer);
    if (receipt?.serial === call.serial) return { outcomes: receipt.outcomes };
    if (receipt && receipt.serial > call.serial) {
      const failure = toFailure(new StoreError(`Cannot write ${show(call.key)}: its caller had given up`));
      return { outcomes: call.inputs.map(() => ({ failure })) };
    }

    if (call.machine === gate.name) {
      const requests = call.inputs as GateRequest[];
      const { steps, outcomes } = this.#step(this.#gates.machine, call, requests);
      return { outcomes, watched: this.#gates.afterSteps(call, requests, steps, outlet) };
    }
    const machine = this.#machines.find(({ name }) => name === call.machine);
    return machine ? { outcomes: this.#step(machine, call, call.inputs).outcomes } : { isUnknown: true };
  }

  /** The record and the receipt are written together, or neither is. */
  #step<State, Input, Result>(
    machine: Machine<State, Input, Result>,
    call: StepsCall,
    inputs: Input[],
  ): { steps: Steps<State, Result>; outcomes: StepOutcome[] } {
    return this.#storage.transactionSync(() => {
      const steps = this.#records.step(machine, call, inputs);
      const outcomes = steps.outcomes.map((each) =>
        "error" in each ? { failure: toFailure(each.error) } : each,
      );
      // The receipt of a resend also shuts out the first copy, should that come later.
      if (steps.hasWritten || call.isResend) writeReceipt(this.#records, call, outcomes);
      return { steps, outcomes };
    });
  }
}
