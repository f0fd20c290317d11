/** A throttle's options, and the request that each of its calls comes to. */
import { type Check, callable, count, oneOf, readOptions, refuse } from "../core/checks.ts";
import { finiteDuration } from "../core/duration.ts";
import { guessPeriod, timeZoneName } from "./calendar.ts";
import type { ThrottleRequest } from "./machine.ts";
import { inMicroseconds, MAX_REFILL_US, type QuotaRule, type Rule } from "./rule.ts";
import type { TakeOptions, Throttle, ThrottleOptions } from "./types.ts";

const DEFAULT_PERIOD_MS = 3_600_000;

/** The usual advice for a month is "30d". */
const periodLength: Check<number> = (value, name, action) =>
  typeof value === "string" && /month/i.test(value)
    ? refuse(
        value,
        name,
        action,
        "a fixed length",
        TypeError,
        'For a calendar month, pass resets: "month" in its place',
      )
    : finiteDuration(value, name, action);

/** A key's own `count`, which is `Infinity` on a plan without a limit. */
const ownCount: Check<number> = (value, name, action) =>
  value === Infinity ? value : count(value, name, action);

/** The checks of a `TakeOptions`. */
export const TAKE_CHECKS: Record<keyof TakeOptions, Check<number>> = { cost: count, count: ownCount };

export class Limit {
  readonly shown: Throttle["limit"];
  readonly whenDown: NonNullable<ThrottleOptions["whenDown"]>;
  readonly onEvent: ThrottleOptions["onEvent"];
  readonly #action: string;
  readonly #blockFor: number;
  readonly #ruleNow: () => Rule;
  /** Most takes are alike, and the script is quicker for those that are the very same. */
  #plainTake: ThrottleRequest | undefined;

  /** `creating` and `using` are the actions that errors name. */
  constructor(options: ThrottleOptions | undefined, creating: string, using: string) {
    const given = readOptions(creating, options, {
      period: periodLength,
      count,
      burst: count,
      resets: oneOf("day", "week", "month"),
      timeZone: timeZoneName,
      blockFor: finiteDuration,
      whenDown: oneOf("reject", "allow", "deny"),
      onEvent: callable,
    });
    const { count: most = 1, period: ms = DEFAULT_PERIOD_MS, burst, resets, timeZone } = given;
    for (const name of resets ? (["period", "burst"] as const) : (["timeZone"] as const)) {
      const constraint = `left out ${resets ? "with" : "without"} resets`;
      if (given[name] !== undefined) refuse(given[name], name, creating, constraint);
    }
    const period = Math.max(1, inMicroseconds(ms));
    if (burst && (burst * period) / most > MAX_REFILL_US)
      refuse(burst, "burst", creating, "no more than a key gains in 100 years", RangeError);

    if (resets) {
      const quota = { kind: "quota", shape: resets, count: most, resets, timeZone } as const;
      let rule: QuotaRule | undefined;
      this.#ruleNow = () => {
        const period = guessPeriod(quota);
        if (rule?.end !== period.end) rule = { ...quota, ...period };
        return rule;
      };
    } else {
      const kind = burst ? "bucket" : "window";
      const rule = { kind, shape: `${kind[0]}${period / 1000}`, period, count: most } as const;
      this.#ruleNow = () => rule;
    }
    const { blockFor } = given;
    const span = resets ? { resets } : { period: ms, ...(burst && { burst }) };
    this.shown = Object.freeze({ count: most, ...span, ...(blockFor && { blockFor }) });
    this.whenDown = given.whenDown ?? "reject";
    this.onEvent = given.onEvent;
    this.#action = using;
    this.#blockFor = inMicroseconds(blockFor ?? 0);
  }

  /** A take or a peek. Only a take that does not wait may block its key. */
  asking(op: "take" | "peek" | "wait", { cost = 1, count: own }: TakeOptions): ThrottleRequest {
    const { burst } = this.shown;
    const rule = own
      ? { ...this.#ruleNow(), count: Math.min(own, Number.MAX_SAFE_INTEGER) }
      : this.#ruleNow();
    const isPlain = op === "take" && cost === 1 && !own;
    if (isPlain && this.#plainTake?.rule === rule) return this.#plainTake;
    const limit = burst ?? rule.count;
    if (cost > limit) {
      const name = burst ? "burst" : "count";
      const remedy = `Such a call could never be allowed: raise ${name}, or split the work`;
      refuse(cost, "cost", this.#action, `at most ${name}, which is ${limit}`, RangeError, remedy);
    }
    const time = op === "take" ? this.#blockFor : 0;
    const request = { op: op === "peek" ? op : "take", rule, amount: cost, limit, time } as const;
    if (isPlain) this.#plainTake = request;
    return request;
  }

  /** Any other request. */
  changing(op: "refund" | "block" | "reset", amount = 0, ms = 0): ThrottleRequest {
    return { op, rule: this.#ruleNow(), amount, limit: 0, time: inMicroseconds(ms) };
  }
}
