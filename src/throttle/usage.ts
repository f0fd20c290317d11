/**
 * What a key has used of one limit, in whole tokens.
 *
 * It is a few slots, each of which counts until a time. A window has one for each 32nd of its period in which something
 * was taken, and a quota one that ends with its month. A bucket has one, which loses a token at each interval after
 * its `since`. No slot depends on the limit, so a new `count` applies at once.
 *
 * On a clock that is known only within bounds, a slot is stamped by `latest` and ends by `earliest`. So a token comes
 * back late rather than early.
 */
import type { ClockBounds } from "../store/store.ts";
import { type Rule, slotWidthOf, timeToGain, tokensBegunIn } from "./rule.ts";

export interface Slot {
  until: number;
  used: number;
  /** A bucket's alone. */
  since?: number;
}

const fromSince = (since: number, used: number, rule: Rule): Slot[] =>
  used > 0 ? [{ until: since + timeToGain(used, rule), used, since }] : [];

export function totalOf(slots: Slot[]): number {
  return slots.reduce((sum, { used }) => sum + used, 0);
}

/** What still counts. The slots are in the order of their ends, here and below, and times are in microseconds. */
export function asOf(now: number, slots: Slot[], rule: Rule): Slot[] {
  const live = slots.filter(({ until }) => until > now);
  if (rule.kind !== "bucket" || !live[0]) return live;
  const { since = now, used } = live[0];
  const gained = Math.floor((Math.max(0, now - since) * rule.count) / rule.period);
  return fromSince(since + timeToGain(gained, rule), used - gained, rule);
}

/** `room` is how many tokens the key may have used, and still take these. */
export function adding(
  amount: number,
  slots: Slot[],
  rule: Rule,
  now: ClockBounds,
  room: number = Infinity,
): Slot[] {
  if (amount <= 0) return slots;
  const last = slots.at(-1);
  if (rule.kind === "bucket") {
    const { since = now.latest, used = 0 } = last ?? {};
    // The old tokens may be back already, and then the new ones count from when they have surely been taken. But if the
    // clock is vaguer than the whole burst, each take would put the old ones off again, and none would come back.
    const isTooVague = now.latest - now.earliest > timeToGain(room, rule);
    const start = isTooVague ? since : Math.max(since, now.latest - timeToGain(used, rule));
    return fromSince(start, used + amount, rule);
  }
  const until = rule.kind === "quota" ? rule.end : now.latest + rule.period;
  const width = slotWidthOf(rule);
  if (!last || Math.floor(last.until / width) < Math.floor(until / width))
    return [...slots, { until, used: amount }];
  return slots.with(-1, { until: Math.max(last.until, until), used: last.used + amount });
}

/** Leaves the oldest tokens, up to this many. */
export function keeping(most: number, slots: Slot[], rule: Rule): Slot[] {
  const kept: Slot[] = [];
  let room = most;
  for (const { until, used, since } of slots) {
    if (since !== undefined) return fromSince(since, Math.min(used, most), rule);
    if (room > 0) kept.push({ until, used: Math.min(used, room) });
    room -= used;
  }
  return kept;
}

/** Takes back tokens that were sure to count until `until`. Those that have come back by themselves are not owed. */
export function givingBack(
  amount: number,
  until: number,
  slots: Slot[],
  rule: Rule,
  now: ClockBounds,
): Slot[] {
  const [first] = slots;
  if (until <= now.earliest || !first) return slots;
  if (first.since !== undefined) {
    const owed = Math.min(amount, tokensBegunIn(until - now.earliest, rule));
    // If the token that is on its way back may be one of these, the time that it has had must not go to another's.
    const haveBegun = until - timeToGain(amount, rule) <= first.since + 1;
    return fromSince(haveBegun ? Math.max(first.since, now.latest) : first.since, first.used - owed, rule);
  }
  const width = slotWidthOf(rule);
  const isTheirs = (slot: Slot): boolean => Math.floor(slot.until / width) === Math.floor(until / width);
  return slots
    .map((slot) => (isTheirs(slot) ? { ...slot, used: slot.used - amount } : slot))
    .filter(({ used }) => used > 0);
}

/** When so many of the tokens will be back. */
export function whenBack(tokens: number, slots: Slot[], rule: Rule): number {
  let missing = tokens;
  for (const { until, used, since } of slots) {
    if (since !== undefined) return since + timeToGain(tokens, rule);
    missing -= used;
    if (missing <= 0) return until;
  }
  return 0;
}

/** Counts a debt of time, which runs down from `since` and is gone at `until`, in this limit's tokens. */
export function fromDebt({ until, since: from = 0 }: Slot, rule: Rule, now: number): Slot[] {
  if (until <= now) return [];
  // The debt may have been rounded up to the microsecond, which must not cost a token.
  const tokens = tokensBegunIn(until - Math.max(now, from) - 1, rule);
  const used = Math.min(Math.max(1, tokens), Number.MAX_SAFE_INTEGER);
  const since = until - timeToGain(used, rule);
  if (rule.kind === "bucket") return fromSince(since, used, rule);
  return [{ until: rule.kind === "quota" ? rule.end : Math.max(until, since + rule.period), used }];
}
