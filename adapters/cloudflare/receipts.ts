/** The object's answer to each writer's last call, so that a resend changes nothing and hears the same. */
import { defaultCodec } from "../../src/codec/codec.ts";
import { FORMAT, unreadable } from "../../src/store/record.ts";
import type { StepOutcome, StepsCall } from "./protocol.ts";
import type { Records } from "./records.ts";

/** No store's prefix is stored like this, as a `%` there comes before four hex digits. */
const PREFIX = "%receipts";
const LEAST_TTL = 60_000;

export interface Receipt {
  serial: number;
  outcomes: StepOutcome[];
}

export function readReceipt(records: Records, writer: string): Receipt | undefined {
  const text = records.get(PREFIX, writer);
  if (text === undefined) return undefined;
  if (!text.startsWith(`${FORMAT}:`)) throw unreadable(writer, text);
  return defaultCodec.decode(text.slice(2)) as Receipt;
}

export function writeReceipt(records: Records, call: StepsCall, outcomes: StepOutcome[]): void {
  const receipt: Receipt = { serial: call.serial, outcomes };
  const ttl = Math.max(LEAST_TTL, 2 * call.horizon);
  records.set(PREFIX, call.writer, `${FORMAT}:${defaultCodec.encode(receipt)}`, ttl);
}
