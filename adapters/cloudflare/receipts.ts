/**
 * The object's answer to each writer's last call, so that a resend changes nothing and hears the same.
 *
 * Cloudflare counts the rows that are written, so an answer goes in the record that its call has written, while that
 * stays small. Any other has a row of its own.
 */
import { defaultCodec } from "../../src/codec/codec.ts";
import { type MachineRecord, withReceipt } from "../../src/store/machine-record.ts";
import { FORMAT, unreadable } from "../../src/store/record.ts";
import type { StepOutcome, StepsCall } from "./protocol.ts";

/** No store's prefix is stored like this, as a `%` there comes before four hex digits. */
export const RECEIPTS = "%receipts";
const MIN_TTL_MS = 60_000;

export interface Answered {
  serial: number;
  outcomes: StepOutcome[];
}

export function answerTtlOf({ horizon }: StepsCall): number {
  return Math.max(MIN_TTL_MS, 2 * horizon);
}

/** The value of a writer's own row. */
export function printAnswer(answer: Answered): string {
  return `${FORMAT}:${defaultCodec.encode(answer)}`;
}

function parseAnswer(writer: string, text: string): Answered {
  if (!text.startsWith(`${FORMAT}:`)) throw unreadable(writer, text);
  return defaultCodec.decode(text.slice(2)) as Answered;
}

/** In a record, the outcomes follow the writer's name. To any other reader, that is some other writer's receipt. */
export function withAnswer<State>(
  record: MachineRecord<State>,
  call: StepsCall,
  outcomes: StepOutcome[],
  now: number,
  ttl: number,
): MachineRecord<State> {
  const start = `${call.writer} `;
  const receipts = record.receipts.filter(({ writer }) => !writer.startsWith(start));
  const writer = start + defaultCodec.encode(outcomes);
  return withReceipt({ ...record, receipts }, { writer, serial: call.serial, deadline: now + ttl }, now);
}

/** The later of a writer's answers in a record and in its own row. */
export function lastAnswerTo(
  writer: string,
  { receipts }: MachineRecord<unknown>,
  ownRow: string | undefined,
): Answered | undefined {
  const start = `${writer} `;
  const apart = ownRow === undefined ? undefined : parseAnswer(writer, ownRow);
  const receipt = receipts.find((each) => each.writer.startsWith(start));
  if (!receipt || (apart && apart.serial >= receipt.serial)) return apart;
  const outcomes = defaultCodec.decode(receipt.writer.slice(start.length)) as StepOutcome[];
  return { serial: receipt.serial, outcomes };
}
