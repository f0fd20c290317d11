/** Answers the requests of a Worker, inside the object. */
import { gate } from "../../src/lock/gate/machine.ts";
import { freesOthers, type GateRequest } from "../../src/lock/gate/requests.ts";
import type { Machine } from "../../src/store/machine.ts";
import { decodeRecord, encodeRecord } from "../../src/store/record.ts";
import { SQLITE_STATEMENTS } from "../sql/sqlite-dialect.ts";
import { Gates } from "./gates.ts";
import { hostedMachines } from "./machines.ts";
import {
  type Call,
  type Heading,
  type Reply,
  type Report,
  type StepOutcome,
  type StepsCall,
  toFailure,
} from "./protocol.ts";
import { answerTtlOf } from "./receipts.ts";
import { type ObjectStorage, Records, type Steps } from "./records.ts";
import type { ResponseWriter } from "./response-writer.ts";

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

  answer(heading: Heading, calls: Call[], response: ResponseWriter): Report {
    try {
      const objection = this.#checkShards(heading);
      if (objection) return objection;
    } catch (error) {
      return { failure: toFailure(error) };
    }
    const replies = calls.map((call) => {
      try {
        return this.#reply(call, response);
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

  #reply(call: Call, response: ResponseWriter): Reply {
    if ("statement" in call) {
      const isKnown = Object.hasOwn(SQLITE_STATEMENTS, call.statement);
      return isKnown ? { rows: this.#records.run(call.statement, call.values) } : { isUnknown: true };
    }
    if (call.machine === gate.name) {
      const requests = call.inputs as GateRequest[];
      // A free lock's record is to go soon, and a request by token is safe to repeat.
      const ttl = requests.some(freesOthers) ? answerTtlOf(call) : call.horizon;
      const { steps, outcomes } = this.#answer(this.#gates.machine, call, ttl);
      return steps
        ? { outcomes, watched: this.#gates.afterSteps(call, requests, steps, response) }
        : { outcomes };
    }
    const machine = this.#machines.find(({ name }) => name === call.machine);
    return machine ? { outcomes: this.#answer(machine, call).outcomes } : { isUnknown: true };
  }

  /** The record and the receipt are written together, or neither is. */
  #answer<State, Input, Result>(
    machine: Machine<State, Input, Result>,
    call: StepsCall,
    ttl: number = answerTtlOf(call),
  ): { outcomes: StepOutcome[]; steps?: Steps<State, Result> } {
    return this.#storage.transactionSync(() => this.#records.answer(machine, call, ttl));
  }
}
