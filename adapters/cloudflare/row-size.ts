/** A row of D1 or of a Durable Object takes 2 MB. */
import { show } from "../../src/core/checks.ts";
import { LimitError } from "../../src/core/errors.ts";

/** It leaves room for the longest key, escaped. */
export const MAX_VALUE_BYTES = 1_900_000;

/** A value within `maxValueBytes` can still be too large once it is packed. */
export function isRowTooLarge(error: unknown): boolean {
  return /SQLITE_TOOBIG|string or blob too big/.test(`${error}`);
}

export function rowTooLarge(key: string | undefined): LimitError {
  return new LimitError(`Cannot write ${show(key)}: its row would be over Cloudflare's limit of 2 MB`);
}
