/** Users' text as a counter or a queue stores it: ASCII that JSON leaves alone, so that its length is its size. */

import { show } from "../core/checks.ts";
import { escapeUnits, unescapeUnits } from "../core/escape.ts";
import type { Store } from "../store/store.ts";

export function toStored(text: string): string {
  return escapeUnits(text, /[^ -~]|["%\\]/g);
}

export function fromStored(text: string): string {
  return unescapeUnits(text);
}

export function isText(value: unknown): boolean {
  return typeof value === "string";
}

const MAX_ERROR_LENGTH = 1000;

/** What a record keeps of anything that was thrown. */
export function describeError(error: unknown): string {
  const message = (error as Error | undefined)?.message ?? error;
  return typeof message === "string" ? message.slice(0, MAX_ERROR_LENGTH) : show(error);
}

/** How many bytes a record or a request may take. The rest of a value is left for receipts. */
export function roomIn({ maxValueBytes = Infinity, native }: Store): number {
  return Math.floor(0.8 * Math.min(maxValueBytes, native ? 40_000_000 : 1_000_000));
}
