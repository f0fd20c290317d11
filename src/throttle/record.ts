/**
 * A key's record, in format 2: a list of `[name, until, used, since?]`.
 *
 * An entry is a slot of the limit whose shape is its name, or else that limit's block or last reset. All the limits of
 * a name share the record that format 1 had. So an earlier release finds a format that it refuses, and never counts on
 * its own.
 */
import { parseEach, type StateFormat, type StoredReceipt } from "../store/machine.ts";
import { inMicroseconds, type Rule } from "./rule.ts";
import { asOf, fromDebt, type Slot } from "./usage.ts";

export const THROTTLE_FORMAT = 2;

export interface Entry extends Slot {
  name: string;
}

/** The name of the entry that stands for a record in format 1, until a limit writes that as its own. */
export const FORMAT_1 = "format 1";

/** A key's last reset. A take notes which one it came after, and can be given back only until there is another. */
export interface Reset {
  /** Its time, or a microsecond after that of the one before, so that no two are alike. */
  at: number;
  /** By then no take before it has anything to give back, so it can be forgotten. */
  until: number;
}

/** One limit's part of a record. */
export interface Usage {
  slots: Slot[];
  /** 0 if the key is not blocked. */
  blockedUntil: number;
  reset?: Reset;
}

type StoredEntry = [name: string, until: number, used: number, since?: number];

export const blockNameOf = ({ shape }: Rule): string => `${shape} block`;
const resetNameOf = ({ shape }: Rule): string => `${shape} reset`;

export function usageIn(entries: Entry[] | undefined, rule: Rule, now: number): Usage {
  const slots: Slot[] = [];
  let blockedUntil = 0;
  let reset: Reset | undefined;
  for (const entry of entries ?? []) {
    if (entry.name === rule.shape) slots.push(entry);
    else if (entry.name === FORMAT_1) slots.push(...fromDebt(entry, rule, now));
    else if (entry.until > now && entry.name === blockNameOf(rule)) blockedUntil = entry.until;
    else if (entry.until > now && entry.name === resetNameOf(rule))
      reset = { at: entry.since ?? 0, until: entry.until };
  }
  return { slots: asOf(now, slots, rule), blockedUntil, reset };
}

/** Nothing if no limit has anything left to count. */
export function withUsage(
  before: Entry[] | undefined,
  { slots, blockedUntil, reset }: Usage,
  rule: Rule,
  now: number,
): Entry[] | undefined {
  const replaced = [rule.shape, blockNameOf(rule), resetNameOf(rule), FORMAT_1];
  const entries = before?.filter(({ name, until }) => until > now && !replaced.includes(name)) ?? [];
  for (const { until, used, since } of slots) entries.push({ name: rule.shape, until, used, since });
  if (blockedUntil > 0) entries.push({ name: blockNameOf(rule), until: blockedUntil, used: 0 });
  if (reset) entries.push({ name: resetNameOf(rule), until: reset.until, used: 0, since: reset.at });
  return entries.length > 0 ? entries : undefined;
}

const isWhole = (value: unknown): boolean => Number.isInteger(value) && Number(value) >= 0;

function parseEntry(stored: StoredEntry): Entry | undefined {
  const [name, until, used, since] = stored;
  const isSound = typeof name === "string" && isWhole(until) && isWhole(used) && stored.length <= 4;
  return isSound && (since === undefined || isWhole(since)) ? { name, until, used, since } : undefined;
}

function printEntry({ name, until, used, since }: Entry): StoredEntry {
  return since === undefined ? [name, until, used] : [name, until, used, since];
}

/**
 * Format 1 has the millisecond at which a bucket is full again. Its first receipt may be `["", debt, since]`, if the
 * bucket gains nothing before `since`.
 */
function parseFormat1(
  fullAt: number,
  [writer, debt, since]: StoredReceipt = ["none", 0, 0],
): Entry[] | undefined {
  const from = writer === "" && since + debt === fullAt ? since : 0;
  if (!Number.isFinite(fullAt) || fullAt < 0) return undefined;
  return [{ name: FORMAT_1, until: inMicroseconds(fullAt), used: 0, since: inMicroseconds(from) }];
}

export const throttleFormat: Required<StateFormat<Entry[]>> = {
  format: THROTTLE_FORMAT,
  parse(stored: unknown, format, receipts) {
    if (format < THROTTLE_FORMAT) return parseFormat1(stored as number, receipts[0]);
    // A statement writes them in no order.
    return parseEach(stored as StoredEntry[], parseEntry)?.sort((one, other) => one.until - other.until);
  },
  print: (entries) => entries.map(printEntry),
};
