/**
 * What a Worker and its object say to each other: lines of text, in the default codec.
 *
 * A request has a `Heading` and then a line for each `Call`. The response has a `Report` at once. It stays open while
 * the object holds a `HostWait` for any of those calls, with a `WaitEnd` for each wait that ends, and blank lines by
 * which the object finds out whether anyone is still reading.
 *
 * During a deploy the two can be of different releases. So a field may be added, and none may change its name or its
 * meaning.
 */
import { defaultCodec } from "../../src/codec/codec.ts";
import { LimitError, StoreError } from "../../src/core/errors.ts";
import { AdapterError } from "../../src/store/adapter-error.ts";
import type { HostedSteps } from "../../src/store/backend.ts";
import type { Row, Statement, Values } from "../sql/statements.ts";

/**
 * The type of both bodies. By it a Worker knows that it has reached an `OncelyObject`. It begins with `text/`, or
 * workerd would log a warning for each request that is read as text.
 */
export const CONTENT_TYPE = "text/x-oncely";

export interface Heading {
  shards: number;
  /** Whether the first shard agrees with `shards`. An object that is new needs to be told so. */
  isConfirmed: boolean;
}

export interface StatementCall {
  statement: Statement;
  values: Values;
}

export interface StepsCall extends HostedSteps {
  /** As it is stored. `key` is not. */
  prefix: string;
  horizon: number;
  maxValueBytes: number;
}

export type Call = StatementCall | StepsCall;

/** An error as it is sent to the Worker. Nothing was written. */
export interface Failure {
  /** The message of a "refusal" follows the store's name. Any other is whole. */
  kind: "limit" | "store" | "refusal";
  message: string;
}

export type StepOutcome = { result: unknown } | { failure: Failure };

/** A `HostWait` that has begun: for whom, and for how long. A reply lists them as `watched`. */
export interface HostWaitStart {
  /** The place of its input in the call. */
  at: number;
  token: string;
  lastsFor: number;
}

export type Reply =
  | { rows: Row[] }
  | { outcomes: StepOutcome[]; watched?: HostWaitStart[] }
  | { failure: Failure }
  /** The object's release has no such statement or machine. */
  | { isUnknown: true };

export type Report = { replies: Reply[] } | { failure: Failure } | { needsConfirming: true };

export interface WaitEnd {
  token: string;
  /** Nothing if the wait has ended without a turn. It came at least `after` ms after the request. */
  turn?: { fence: number; after: number };
}

export function printLine(message: Heading | Call | Report | WaitEnd): string {
  return `${defaultCodec.encode(message)}\n`;
}

/** The message is not validated, as oncely wrote it. */
export function parseLine<Message>(line: string): Message {
  return defaultCodec.decode(line) as Message;
}

/**
 * Turns Cloudflare's error for a daily limit into the message of an `AdapterError`, and gives nothing for any other.
 */
export function overQuota(error: unknown): string | undefined {
  const what = /Exceeded allowed ([a-z ]+) in Durable Objects/i.exec(`${error}`)?.[1];
  return what && `has used up its plan's daily quota (${what}). Wait for 00:00 UTC, or raise the plan`;
}

export function toFailure(error: unknown): Failure {
  if (error instanceof LimitError) return { kind: "limit", message: error.message };
  if (error instanceof StoreError) return { kind: "store", message: error.message };
  const quota = overQuota(error);
  if (quota) return { kind: "refusal", message: quota };
  if (/database or disk is full/.test(`${error}`)) {
    return { kind: "refusal", message: "is full. Delete keys, or spread them over more prefixes" };
  }
  return { kind: "refusal", message: `failed inside its object (${error})` };
}

export function fromFailure({ kind, message }: Failure): Error {
  if (kind === "limit") return new LimitError(message);
  return kind === "store" ? new StoreError(message, { isPermanent: true }) : new AdapterError(message);
}
