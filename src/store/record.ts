import { show } from "../core/checks.ts";
import { StoreError } from "../core/errors.ts";

/** The format that this release writes. Every stored record starts with its format and a colon. */
export const FORMAT = 1;

function formatOf(text: string): number {
  return Number(/^\d{1,9}(?=:)/.exec(text)?.[0]);
}

/** Whether a later release wrote this record. */
export function isNewerFormat(text: string): boolean {
  return formatOf(text) > FORMAT;
}

/** The error for a record that is not in a known format. Only a cache may replace one, and only if it is corrupt. */
export function unreadable(key: string, text: string): StoreError {
  const why = isNewerFormat(text) ? `has format ${formatOf(text)}, which needs a newer oncely` : "is corrupt";
  return new StoreError(`Cannot read ${show(key)}: its record ${why}`, { isPermanent: true });
}

export function encodeRecord(body: unknown): string {
  return `${FORMAT}:${JSON.stringify(body)}`;
}

/** Reads what `encodeRecord` wrote. For a body of the wrong shape, `parse` gives nothing or throws. */
export function decodeRecord<Body, Parsed>(
  key: string,
  text: string,
  parse: (body: Body) => Parsed | undefined,
): Parsed {
  try {
    const parsed = text.startsWith(`${FORMAT}:`) ? parse(JSON.parse(text.slice(2))) : undefined;
    if (parsed !== undefined) return parsed;
  } catch {
    // The parser's message would quote the record.
  }
  throw unreadable(key, text);
}
