/**
 * Reads each kind of reply. Only the expected one is a success: on a connection where the user has sent
 * `MULTI`, every command is answered with "QUEUED", and runs later or never.
 */
import { AdapterError } from "../../src/store/adapter-error.ts";
import { unpack } from "../shared/text.ts";

export const QUEUED = "QUEUED";

/** A reply that its command cannot have says nothing of what the command did. */
function unexpected(reply: unknown): never {
  const why =
    reply === QUEUED
      ? "queued the command, as its connection is in a MULTI. Give the store its own client"
      : "gave a reply that does not fit the command. Give the store its own client, with no reply transformers";
  throw new AdapterError(why, { outcomeUnknown: true });
}

function textOf(reply: unknown): string {
  if (typeof reply === "string") return reply;
  // Under Jest, a Buffer is not an instance of this realm's Uint8Array.
  return ArrayBuffer.isView(reply) ? reply.toString() : unexpected(reply);
}

function listOf(reply: unknown): unknown[] {
  return Array.isArray(reply) ? reply : unexpected(reply);
}

/** A script may leave out the list around a single string. None of ours says "QUEUED". */
function itemsOf(reply: unknown): unknown[] {
  const isText = typeof reply === "string" ? reply !== QUEUED : ArrayBuffer.isView(reply);
  return isText ? [reply] : listOf(reply);
}

function readValue(reply: unknown): string {
  return unpack(textOf(reply));
}

export function readValueOrNil(reply: unknown): string | undefined {
  return reply === null ? undefined : readValue(reply);
}

/** Reads a list that has one item for each of `count` calls. */
export function readEach(reply: unknown, count: number): (string | undefined)[] {
  const items = itemsOf(reply);
  return items.length === count ? items.map(readValueOrNil) : unexpected(reply);
}

export function readValues(reply: unknown): string[] {
  return itemsOf(reply).map(readValue);
}

export function readOk(reply: unknown): void {
  if (reply !== "OK") unexpected(reply);
}

export function readOkOrNil(reply: unknown): boolean {
  return reply === "OK" || (reply !== null && unexpected(reply));
}

/** Whether a count is over 0. Upstash, and ioredis with `stringNumbers`, give it as text. */
export function readAny(reply: unknown): boolean {
  const count = typeof reply === "string" ? Number(reply) : reply;
  return typeof count === "number" && count >= 0 ? count > 0 : unexpected(reply);
}

/** The answer of a conditional script, which is an empty list for "no". */
export function readYes(reply: unknown): boolean {
  return listOf(reply).length > 0;
}

/** The reply of `TIME`, in milliseconds. */
export function readTime(reply: unknown): number {
  const [seconds, micros] = readValues(reply);
  const time = Number(seconds) * 1000 + Number(micros) / 1000;
  return time > 0 ? time : unexpected(reply);
}

export function readPage(reply: unknown): { cursor: string; names: string[] } {
  const [cursor, names] = listOf(reply);
  return {
    cursor: typeof cursor === "number" ? `${cursor}` : textOf(cursor),
    names: listOf(names).map(textOf),
  };
}
