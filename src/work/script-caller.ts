/**
 * Sends operations to a script. Concurrent calls travel as one JSON list, under a writer's id and serial so
 * that a resend changes nothing. adapters/redis/lua/operations.ts is the other end.
 */
import { UNLESS_IT_EVICTS } from "../store/durable.ts";
import { OUT_OF_MEMORY } from "../store/freeing.ts";
import { fold, inHalves, type Outcome } from "../store/lanes.ts";
import { patiently } from "../store/patience.ts";
import { foreignReceipt, horizonOf, withWriter } from "../store/receipts.ts";
import { unreadable } from "../store/record.ts";
import type { ScriptedStore } from "../store/store.ts";
import { show } from "../support/checks.ts";
import { StoreError } from "../support/errors.ts";
import { lasting } from "../support/retry.ts";
import { roomIn } from "./stored-text.ts";

export interface Script {
  name: string;
  /** The keys that it keeps beside the record. */
  siblings: string[];
  /**
   * An operation whose first argument is an amount, so that calls which differ in nothing else can go as one.
   * It replies "unsafe" if it refuses the amount. A number in its reply is the total after the amount.
   */
  additive?: string;
}

export interface OperationCall {
  name: string;
  args: unknown[];
}

/** An operation's result, or why it has none: the start of a record that cannot be read, or that Redis is full. */
interface Reply {
  unreadable?: string;
  refused?: "OOM";
}

/** A client may queue a command while it reconnects, and resend it long after its caller has given up. */
const SCRIPT_HORIZON = 60_000;

const amountOf = ({ args }: OperationCall): number => Number(args[0]);

export class ScriptCaller {
  readonly #store: ScriptedStore;
  readonly #script: Script;
  readonly #key: string;

  constructor(store: ScriptedStore, script: Script, key: string) {
    this.#store = store;
    this.#script = script;
    this.#key = key;
  }

  call(call: OperationCall): Promise<unknown> {
    return fold(this.#store, this.#key, call, this.#sendBatch);
  }

  readonly #sendBatch = async (calls: OperationCall[]): Promise<Outcome<unknown>[]> => {
    const merged = this.#merge(calls);
    if (!merged) return this.#sendEach(calls);
    const [outcome] = await this.#sendEach([merged]);
    const result = outcome && "result" in outcome ? outcome.result : undefined;
    // Some of the amounts may still fit, one by one.
    if (!outcome || result === "unsafe") return this.#sendEach(calls);
    if (typeof result !== "number") return calls.map(() => outcome);
    let total = result - amountOf(merged);
    return calls.map((call) => {
      total += amountOf(call);
      return { result: total };
    });
  };

  /** One call for the sum of the amounts, if there are several, all positive, in calls that are otherwise the same. */
  #merge(calls: OperationCall[]): OperationCall | undefined {
    const [first] = calls;
    if (!first || calls.length < 2 || first.name !== this.#script.additive) return undefined;
    const isAlike = ({ name, args }: OperationCall): boolean =>
      name === first.name && args.every((arg, at) => at === 0 || arg === first.args[at]);
    if (!calls.every((call) => isAlike(call) && amountOf(call) > 0)) return undefined;
    const total = calls.reduce((sum, call) => sum + amountOf(call), 0);
    return Number.isSafeInteger(total) ? { name: first.name, args: first.args.with(0, total) } : undefined;
  }

  async #sendEach(calls: OperationCall[]): Promise<Outcome<unknown>[]> {
    const store = this.#store;
    const { name, siblings } = this.#script;
    const text = JSON.stringify(calls.map((call) => [call.name, ...call.args]));
    if (text.length > roomIn(store) && calls.length > 1) return inHalves(calls, this.#sendBatch);
    const horizon = Math.max(SCRIPT_HORIZON, 2 * horizonOf(store));
    const [reply = ""] = await withWriter((writer) => {
      const args = [`${++writer.serial}`, `${horizon}`, text];
      if (!store.allowEviction) args.push(UNLESS_IT_EVICTS);
      return patiently(store, () => store.native(name, this.#key, [writer.id, ...siblings], args));
    });
    return this.#parse(reply, calls.length);
  }

  #outcomeOf(result: Reply): Outcome<unknown> {
    if (result.unreadable === undefined) return { result };
    if (!result.refused) return { error: unreadable(this.#key, result.unreadable) };
    const why = `${this.#store.name ?? "the store"} ${OUT_OF_MEMORY}`;
    return { error: lasting(new StoreError(`Cannot write ${show(this.#key)}: ${why}`)) };
  }

  #parse(reply: string, count: number): Outcome<unknown>[] {
    try {
      const results: Reply[] = JSON.parse(reply);
      if (results.length === count) return results.map((result) => this.#outcomeOf(result));
    } catch {
      // The parser's message would quote the reply.
    }
    throw foreignReceipt(this.#key);
  }
}
