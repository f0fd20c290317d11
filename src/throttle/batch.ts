/**
 * What a script or a statement is asked, and what follows from its answer.
 *
 * The server only counts. It says what the key had used before the batch, which its receipt keeps, and what the key has
 * now. Each caller's reading is then worked out here by the pure steps. So a receipt is short, however many calls it is
 * for.
 */
import type { Outcome } from "../core/batcher.ts";
import type { ClockBounds } from "../store/store.ts";
import { afterRequest, type Reading, readingOf, type ThrottleRequest } from "./machine.ts";
import type { Usage } from "./record.ts";
import type { Rule } from "./rule.ts";
import { adding, keeping, totalOf } from "./usage.ts";

/** Like requests in a row. */
export interface Run {
  request: ThrottleRequest;
  times: number;
}

export interface Plan {
  rule: Rule;
  /** These are for takes that have had their answers, so they may as well go first. */
  returns: ThrottleRequest[];
  runs: Run[];
}

export interface Answer {
  /** In microseconds. */
  now: ClockBounds;
  /** After the returns, and before the runs. */
  usedBefore: number;
  wasBlocked: boolean;
  /** Before the runs too. A receipt keeps it, as a reset may come between a take and its resend. */
  lastReset: number;
  after: Usage;
}

const isSameTake = (one: ThrottleRequest, other: ThrottleRequest): boolean =>
  one.op === "take" &&
  other.op === "take" &&
  one.amount === other.amount &&
  one.limit === other.limit &&
  one.time === other.time;

export function ruleOf(requests: ThrottleRequest[]): Rule {
  return (requests[0] as ThrottleRequest).rule;
}

export function planOf(requests: ThrottleRequest[]): Plan {
  const [returns, runs]: [ThrottleRequest[], Run[]] = [[], []];
  for (const request of requests) {
    const last = runs.at(-1);
    if (request.op === "giveBack") returns.push(request);
    else if (last && isSameTake(last.request, request)) last.times++;
    else runs.push({ request, times: 1 });
  }
  return { rule: ruleOf(requests), returns, runs };
}

/** The decisions are exactly the server's. After a resend the times may be a little late, as the key has moved on. */
export function replay(
  requests: ThrottleRequest[],
  { now, usedBefore, wasBlocked, lastReset, after }: Answer,
): Outcome<Reading>[] {
  const rule = ruleOf(requests);
  const missing = usedBefore - totalOf(after.slots);
  let usage: Usage = {
    slots: missing < 0 ? keeping(usedBefore, after.slots, rule) : adding(missing, after.slots, rule, now),
    blockedUntil: wasBlocked ? Math.max(after.blockedUntil, now.latest + 1) : 0,
    reset: lastReset > 0 ? { at: lastReset, until: Infinity } : undefined,
  };
  return requests.map((request) => {
    const before = usage;
    if (request.op !== "giveBack") usage = afterRequest(request, before, now);
    const result = readingOf(request, before, usage, now);
    // After a resend the newest slot may be a later take's, which outlasts the memory of a reset between the two.
    if (rule.kind === "window") result.until = Math.min(result.until, now.latest + rule.period);
    return { result };
  });
}
