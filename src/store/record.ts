import { show } from "../core/checks.ts";
import { StoreError } from "../core/errors.ts";

/** Every stored record starts with its format and a colon. This is that of all but a machine that names a later one. */
export const FORMAT = 1;

function formatOf(text: string): number {
  return Number(/^[1-9]\d{0,8}(?=:)/.exec(text)?.[0]);
}

/** Whether a later release wrote this record. */
export function isNewerFormat(text: string, newest: number = FORMAT): boolean {
  return formatOf(text) > newest;
}

/** The error for a record that is not in a known format. Only a cache may replace one, and only if it is corrupt. */
export function unreadable(key: string, text: string, newest?: number): StoreError {
  const isNewer = isNewerFormat(text, newest);
  const why = isNewer ? `has format ${formatOf(text)}, which needs a newer oncely` : "is corrupt";
  return new StoreError(`Cannot read ${show(key)}: its record ${why}`, { isPermanent: true });
}

export function encodeRecord(body: unknown, format: number = FORMAT): string {
  return `${format}:${JSON.stringify(body)}`;
}

/** Reads what `encodeRecord` wrote. For a body of the wrong shape, `parse` gives nothing or throws. */
export function decodeRecord<Body, Parsed>(
  key: string,
  text: string,
  parse: (body: Body, format: number) => Parsed | undefined,
  newest: number = FORMAT,
): Parsed {
  const format = formatOf(text);
  try {
    const parsed = format <= newest ? parse(JSON.parse(text.slice(2)), format) : undefined;
    if (parsed !== undefined) return parsed;
  } catch {
    // The parser's message would quote the record.
  }
  throw unreadable(key, text, newest);
}
