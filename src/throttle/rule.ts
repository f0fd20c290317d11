/** How a limit counts, as plain data that a store can step by. Its times are whole microseconds. */
import { MAX_DURATION_MS } from "../core/duration.ts";

export type CalendarUnit = "day" | "week" | "month";

interface Counting {
  /** Throttles with one name and one shape share what a key has used, whatever their `count`. */
  shape: string;
  period: number;
  count: number;
}

/** A quota's rule holds for one day, week or month: the `period` that comes before `end`. */
export interface QuotaRule extends Counting {
  kind: "quota";
  end: number;
  resets: CalendarUnit;
  timeZone: string | undefined;
}

export type Rule = QuotaRule | (Counting & { kind: "window" | "bucket" });

/** What is taken within one slot stays until the last of it is a period old. So steady demand gets 32/33 of `count`. */
export const SLOTS_PER_WINDOW = 32;
export const MAX_REFILL_US: number = MAX_DURATION_MS * 1000;

export function inMicroseconds(ms: number): number {
  return Math.round(ms * 1000);
}

/** Ends that fall in the same multiple of this share a slot. */
export function slotWidthOf({ kind, period }: Rule): number {
  return kind === "window" ? Math.ceil(period / SLOTS_PER_WINDOW) : 1;
}

/** How long a bucket takes to gain so many tokens, rounded up. The Lua and the SQL round by the same sums. */
export function timeToGain(tokens: number, { period, count }: Rule): number {
  return Math.min(Math.floor((tokens * period + count - 1) / count), MAX_REFILL_US);
}

/** For how long a take from a window or a bucket has something to give back. */
export function timeHeld(tokens: number, rule: Rule): number {
  return rule.kind === "bucket" ? timeToGain(tokens, rule) : rule.period;
}

/** How many tokens a bucket gains in this time, with the one that it has begun. */
export function tokensBegunIn(time: number, { period, count }: Rule): number {
  return Math.floor((time * count + period - 1) / period);
}

/** Names what a key has used of one limit, among all that this process knows of a store. */
export function usageNameOf(key: string, { shape }: Rule): string {
  return `${shape} ${key}`;
}
