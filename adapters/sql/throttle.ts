/**
 * Steps a throttle's key inside one statement. So a hot key has no losers, and nothing has to read the clock first.
 *
 * The statement does only the usual thing. If it writes no row, the record is read to see why.
 */
import type { Outcome } from "../../src/core/batcher.ts";
import { LimitError } from "../../src/core/errors.ts";
import { ignore } from "../../src/core/waiting.ts";
import { AdapterError, beforeWriting } from "../../src/store/adapter-error.ts";
import type { Host, HostedSteps, SqlPort } from "../../src/store/backend.ts";
import { type MachineRecord, parseRecord, printRecord } from "../../src/store/machine-record.ts";
import { foreignReceipt, horizonOf, recordTtl, uncheckedReceipt } from "../../src/store/receipts.ts";
import { unreadable } from "../../src/store/record.ts";
import { planOf, replay, ruleOf } from "../../src/throttle/batch.ts";
import {
  isOutside,
  outsideReading,
  type Reading,
  type ThrottleRequest,
  throttleMachine,
} from "../../src/throttle/machine.ts";
import { type Entry, FORMAT_1, throttleFormat, usageIn, withUsage } from "../../src/throttle/record.ts";
import { argumentOf, MAX_RUNS, TICK_US } from "../../src/throttle/sql.ts";
import type { StoreSettings } from "../shared/adapter.ts";
import type { Rows } from "./backend.ts";

interface Steps extends HostedSteps {
  inputs: ThrottleRequest[];
}

/** Only the making of a row can be lost to another writer, and then the next try finds it. */
const MAX_TRIES = 5;

function throttleHost(rows: Rows, horizon: number): Host {
  /** Nothing if the record has no receipt for these steps. */
  function answerIn(
    { state, receipts }: MachineRecord<Entry[]>,
    steps: Steps,
  ): Outcome<Reading>[] | undefined {
    const receipt = receipts.find(({ writer }) => writer.startsWith(steps.writer));
    if (!receipt || receipt.serial < steps.serial) return undefined;
    if (receipt.serial > steps.serial) throw foreignReceipt(steps.key);
    const [, usedBefore, wasBlocked, lastReset = 0] = receipt.writer.split(" ");
    const earliest = (receipt.deadline - horizon) * 1000;
    return replay(steps.inputs, {
      now: { earliest, latest: earliest + TICK_US },
      usedBefore: Number(usedBefore),
      wasBlocked: wasBlocked === "1",
      lastReset: Number(lastReset),
      after: usageIn(state, ruleOf(steps.inputs), earliest),
    });
  }

  /** After a statement that has written nothing. Resolves to nothing if it is to be tried again. */
  async function lookInto(steps: Steps): Promise<Outcome<Reading>[] | undefined> {
    const { key, inputs } = steps;
    const rule = ruleOf(inputs);
    const [text, ms] = await Promise.all([rows.get(key), rows.now()]);
    const record: MachineRecord<Entry[]> =
      text === undefined ? { receipts: [] } : parseRecord(throttleFormat, key, text);
    const answer = answerIn(record, steps);
    if (answer) return answer;
    if (steps.isResend && (record.dropped ?? 0) > ms - horizon)
      return inputs.map(() => ({ error: uncheckedReceipt(key) }));
    const now = ms * 1000;
    if (isOutside(rule, now + TICK_US)) return inputs.map(() => ({ result: outsideReading(now + TICK_US) }));
    const isOld = text?.startsWith("1:") || record.state?.some(({ name }) => name === FORMAT_1);
    if (!isOld) return undefined;

    // Of several writers that find it in format 1, one writes it anew, and all go on from that.
    const state = withUsage(record.state, usageIn(record.state, rule, now), rule, now);
    const value = printRecord(throttleFormat, { ...record, state });
    const ttl = recordTtl(Math.ceil((state ? throttleMachine.keepUntil(state) : ms) - ms) + horizon, horizon);
    await rows.change("update", key, { expected: text, value, ttl });
    return undefined;
  }

  /** Postgres fails the statement on some damage to the record, and reading it names that cause. */
  async function explained(error: unknown, key: string): Promise<never> {
    const isRefusal = error instanceof AdapterError && !error.isTransient;
    const text = isRefusal && (await rows.get(key).catch(ignore));
    if (text) parseRecord(throttleFormat, key, text);
    throw error;
  }

  return async (given) => {
    const steps = given as Steps;
    const { key, inputs } = steps;
    if (inputs.every(({ op }) => op === "peek")) return undefined;
    const plan = planOf(inputs);
    if (plan.runs.length > MAX_RUNS) throw new LimitError("A statement takes only so many calls");
    const statement = plan.rule.kind === "bucket" ? "stepBucket" : "stepSlots";
    const argument = argumentOf(plan, steps, horizon);
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      const [text] = await rows
        .step(statement, key, { value: argument })
        .catch((error) => explained(error, key));
      const answer = text
        ? answerIn(parseRecord(throttleFormat, key, String(text)), steps)
        : await beforeWriting(lookInto(steps));
      if (answer) return answer;
    }
    throw unreadable(key, "");
  };
}

/** The machines that a SQL store steps inside a statement. */
export function statementHosts(settings: StoreSettings, rows: Rows): SqlPort["hosts"] {
  return { [`${throttleMachine.name}`]: throttleHost(rows, horizonOf(settings)) };
}
