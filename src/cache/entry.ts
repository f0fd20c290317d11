/**
 * The record of a cache entry or a token: `1:<checksum>:<header as a JSON array>\n<encoded value>`.
 * Stored data depends on this format never changing.
 */
import { FORMAT, unreadable } from "../store/record.ts";
import type { ClockBounds } from "../store/store.ts";
import type { StoreError } from "../support/errors.ts";
import { uniqueId } from "../support/ids.ts";

/** A time that never comes, where JSON cannot hold `Infinity`. */
export const FOREVER = 9e15;

/** Each tag of an entry, with the token that it had before the value was loaded. */
export type Stamps = [tag: string, token: string][];

/** Times are by the store's clock, and 0 where they do not apply. */
export interface Fields {
  /** Names the last `set` or `delete`, and `parent` the one before it. A load changes neither. */
  epoch: string;
  parent: string;
  keepUntil: number;
  freshUntil: number;
  ttl: number;
  stamps: Stamps;
  /** Names the last load. It is under way while `leasedUntil` is above 0. */
  lease: string;
  leasedUntil: number;
  body: string;
}

/** A record as it was read. One that is missing or unreadable has blank fields. */
export interface Entry extends Fields {
  text?: string;
  now: ClockBounds;
  error?: StoreError;
}

export const BLANK: Fields = {
  epoch: "",
  parent: "",
  keepUntil: 0,
  freshUntil: 0,
  ttl: 0,
  stamps: [],
  lease: "",
  leasedUntil: 0,
  body: "",
};

/** Tells damaged text from the text that was written. It takes two UTF-16 code units a step, for speed. */
export function checksum(text: string, from = 0): number {
  let sum = text.length - from;
  let at = from;
  for (; at + 1 < text.length; at += 2) {
    sum = Math.imul(
      (sum << 5) ^ (sum >>> 27) ^ text.charCodeAt(at) ^ (text.charCodeAt(at + 1) << 16),
      0x9e3779b1,
    );
  }
  return Math.imul(sum ^ (at < text.length ? text.charCodeAt(at) : 0), 0x9e3779b1) >>> 3;
}

/** Added to a checksum, so that it always has nine digits. */
const PADDING = 100_000_000;
const HEADER_AT = 12;

/** No two calls give the same text, so a compare-and-swap can land only once. */
export function printEntry(fields: Fields): string {
  const { epoch, parent, stamps, lease, keepUntil, freshUntil, ttl, leasedUntil, body } = fields;
  const times = [keepUntil, freshUntil, ttl, leasedUntil].map((time) => Math.min(Math.ceil(time), FOREVER));
  const content = `${JSON.stringify([uniqueId(), epoch, parent, lease, stamps, ...times])}\n${body}`;
  return `${FORMAT}:${checksum(content) + PADDING}:${content}`;
}

export function parseEntry(key: string, text: string | undefined, now: ClockBounds): Entry {
  if (text === undefined) return { ...BLANK, now };
  const isFramed = text.startsWith(`${FORMAT}:`) && text[HEADER_AT - 1] === ":";
  if (!isFramed || Number(text.slice(2, HEADER_AT - 1)) !== checksum(text, HEADER_AT) + PADDING) {
    return { ...BLANK, text, now, error: unreadable(key, text) };
  }
  const end = text.indexOf("\n");
  const [, epoch, parent, lease, stamps, keepUntil, freshUntil, ttl, leasedUntil] = JSON.parse(
    text.slice(HEADER_AT, end),
  );
  const body = text.slice(end + 1);
  return { epoch, parent, keepUntil, freshUntil, ttl, stamps, lease, leasedUntil, body, text, now };
}

/** Whether a later release wrote this record. A corrupt record may be replaced; this one may not. */
export function isNewer({ text = "" }: Entry): boolean {
  return Number(/^\d{1,9}(?=:)/.exec(text)?.[0]) > FORMAT;
}
