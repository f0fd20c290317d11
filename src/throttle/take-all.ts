import { check, count, type Key, readOptions } from "../core/checks.ts";
import { logError } from "../core/log.ts";
import type { Allowance, Reservation, TakeOptions, Throttle } from "./types.ts";

type Limits = readonly (readonly [throttle: Throttle, key: Key, options?: TakeOptions])[];

const ACTION = "take from several throttles";

const pairs = /* @__PURE__ */ check<Limits>(
  "a list of at least one [throttle, key]",
  (given: Limits) => Array.isArray(given) && given.length > 0 && given.every((pair) => pair?.[0]?.reserve),
);

function strictestOf(allowances: Allowance[]): Allowance {
  const all = (field: "remaining" | "retryIn" | "resetIn"): number[] => allowances.map((each) => each[field]);
  return {
    allowed: allowances.every(({ allowed }) => allowed),
    remaining: Math.min(...all("remaining")),
    retryIn: Math.max(...all("retryIn")),
    resetIn: Math.max(...all("resetIn")),
    ...(allowances.some(({ isDown }) => isDown) && { isDown: true }),
  };
}

/**
 * Takes from several limits at once, such as a user's and an address's. If any of them refuses or fails, nothing is
 * spent from the others. The throttles may be on different stores.
 *
 * @param limits Each is a throttle and a key, and perhaps the `cost` or `count` for that one alone.
 * @param options `cost` is taken from each limit. Default: 1.
 * @returns The strictest allowance: of all the limits if the call is allowed, and else of those that refused it.
 *
 * @example
 * ```ts
 * import { createThrottle, memoryStore, takeAll } from "oncely";
 *
 * const store = memoryStore();
 * const perUser = createThrottle(store, "user", { count: 100, period: "1m" });
 * const perAddress = createThrottle(store, "address", { count: 20, period: "1s" });
 *
 * const { allowed, remaining } = await takeAll([[perUser, 7], [perAddress, "192.0.2.1"]]);
 * console.log(allowed, remaining); // true 19
 * ```
 */
export async function takeAll(
  limits: readonly (readonly [throttle: Throttle, key: Key, options?: TakeOptions])[],
  options?: Pick<TakeOptions, "cost">,
): Promise<Allowance> {
  const { cost } = readOptions(ACTION, options, { cost: count });
  const calls = pairs(limits, "limits", ACTION).map(([throttle, key, given]) => {
    return { throttle, key, call: { cost, ...readOptions(ACTION, given, { cost: count, count }) } };
  });
  // A flood that one limit is refusing must not keep taking from the others, and giving back.
  const refusing = calls.filter(({ throttle, key, call }) => throttle.refusesAtOnce?.(key, call));
  const asked = refusing.length > 0 ? refusing : calls;
  const results = await Promise.allSettled(
    asked.map(({ throttle, key, call }) => throttle.reserve(key, call)),
  );

  const holds = results.flatMap((result): Reservation[] =>
    result.status === "fulfilled" ? [result.value] : [],
  );
  const refusals = holds.filter(({ allowed }) => !allowed);
  if (refusals.length === 0 && holds.length === calls.length) return strictestOf(holds);
  const log = (error: unknown): void =>
    logError(takeAll, "A throttle's unused tokens were not given back", error);
  await Promise.all(holds.map((hold) => hold.settle(0).catch(log)));
  for (const result of results) if (result.status === "rejected") throw result.reason;
  // A refusal that was known may have run out just before its take.
  return refusals.length > 0 ? strictestOf(refusals) : takeAll(limits, options);
}
