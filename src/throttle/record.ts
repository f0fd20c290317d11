/**
 * A key's record, in format 2: a list of `[name, until, used, since?]`.
 *
 * An entry is a slot of the limit whose shape is its name, or else that limit's block. All the limits of a name share
 * the record that format 1 had. So an earlier release finds a format that it refuses, and never counts on its own.
 */
import { parseEach, type StateFormat } from "../store/machine.ts";
import { inMicroseconds, type Rule } from "./rule.ts";
import { asOf, fromFullAt, type Slot } from "./usage.ts";

export const THROTTLE_FORMAT = 2;

export interface Entry extends Slot {
  name: string;
}

/** A number is from format 1: the millisecond at which the key's bucket is full again. */
export type ThrottleState = Entry[] | number;

/** One limit's part of a record. */
export interface Usage {
  slots: Slot[];
  /** 0 if the key is not blocked. */
  blockedUntil: number;
}

type StoredEntry = [name: string, until: number, used: number, since?: number];

export const blockNameOf = ({ shape }: Rule): string => `${shape} block`;

export function usageIn(state: ThrottleState | undefined, rule: Rule, now: number): Usage {
  if (typeof state === "number")
    return { slots: fromFullAt(inMicroseconds(state), rule, now), blockedUntil: 0 };
  const slots: Slot[] = [];
  let blockedUntil = 0;
  for (const entry of state ?? []) {
    if (entry.name === rule.shape) slots.push(entry);
    else if (entry.until > now && entry.name === blockNameOf(rule)) blockedUntil = entry.until;
  }
  return { slots: asOf(now, slots, rule), blockedUntil };
}

/** Nothing if no limit has anything left to count. */
export function withUsage(
  state: ThrottleState | undefined,
  { slots, blockedUntil }: Usage,
  rule: Rule,
  now: number,
): Entry[] | undefined {
  const block = blockNameOf(rule);
  const isKept = ({ name, until }: Entry): boolean => name !== rule.shape && name !== block && until > now;
  const entries = Array.isArray(state) ? state.filter(isKept) : [];
  for (const { until, used, since } of slots) entries.push({ name: rule.shape, until, used, since });
  if (blockedUntil > 0) entries.push({ name: block, until: blockedUntil, used: 0 });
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

export const throttleFormat: Required<StateFormat<ThrottleState>> = {
  format: THROTTLE_FORMAT,
  parse(stored: StoredEntry[] | number, format) {
    if (format < THROTTLE_FORMAT) return Number.isFinite(stored) ? (stored as number) : undefined;
    // A statement writes them in no order.
    return parseEach(stored as StoredEntry[], parseEntry)?.sort((one, other) => one.until - other.until);
  },
  print: (state) => (typeof state === "number" ? state : state.map(printEntry)),
};
