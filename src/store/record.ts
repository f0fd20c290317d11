import { show } from "../support/checks.ts";
import { StoreError } from "../support/errors.ts";

/** The format that this release writes. Every stored record starts with its format and a colon. */
export const FORMAT = 1;

/** The error for a record that is not in a known format. The record must be left as it is. */
export function unreadable(key: string, text: string): StoreError {
  const format = Number(/^\d{1,9}(?=:)/.exec(text)?.[0]);
  const why = format > FORMAT ? `has format ${format}, which needs a newer oncely` : "is corrupt";
  return new StoreError(`Cannot read ${show(key)}: its record ${why}`);
}

export function encodeRecord(body: unknown): string {
  return `${FORMAT}:${JSON.stringify(body)}`;
}

/** Parses what `encodeRecord` wrote. `isValid` may throw on a body of the wrong shape. */
export function decodeRecord<Body>(key: string, text: string, isValid: (body: Body) => boolean): Body {
  try {
    const body = JSON.parse(text.slice(2)) as Body;
    if (text.startsWith(`${FORMAT}:`) && isValid(body)) return body;
  } catch {
    // The parser's message would quote the record.
  }
  throw unreadable(key, text);
}
