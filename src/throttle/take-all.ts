import { check, count, type Key, readOptions } from "../core/checks.ts";
import { TAKE_CHECKS } from "./limit.ts";
import { orLog } from "./route.ts";
import type { Allowance, Reservation, TakeOptions, Throttle } from "./types.ts";

type Limits = readonly (readonly [throttle: Throttle, key: Key, options?: TakeOptions])[];

const ACTION = "take from several throttles";

const pairs = /* @__PURE__ */ check<Limits>(
  "a list of at least one [throttle, key]",
  (given: Limits) => Array.isArray(given) && given.length > 0 && given.every((pair) => pair?.[0]?.reserve),
);

interface Call {
  throttle: Throttle;
  key: Key;
  options: TakeOptions;
}

/**
 * Mostly all of them at once. But tokens that are taken only to be given back can refuse another call meanwhile. So a
 * limit that is known to refuse goes first, and one whose refusal would start a block goes last.
 */
async function nextToAsk(calls: Call[]): Promise<Call[]> {
  const refusing = calls.filter(({ throttle, key, options }) => throttle.refusesAtOnce?.(key, options));
  if (refusing.length > 0) return refusing;
  const harmless = calls.filter(({ throttle }) => !throttle.limit.blockFor);
  if (harmless.length > 0) return harmless;
  if (calls.length === 1) return calls;
  const peeks = await Promise.all(calls.map(({ throttle, key, options }) => throttle.peek(key, options)));
  const full = calls.filter((_, at) => !peeks[at]?.allowed);
  return full.length > 0 ? full : calls;
}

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
  let unasked = pairs(limits, "limits", ACTION).map(([throttle, key, given]): Call => {
    return {
      throttle,
      key,
      options: { cost, ...readOptions(ACTION, given, TAKE_CHECKS) },
    };
  });
  const holds: Reservation[] = [];
  let isAllowed = false;
  try {
    while (unasked.length > 0) {
      const next = await nextToAsk(unasked);
      unasked = unasked.filter((call) => !next.includes(call));
      const results = await Promise.allSettled(
        next.map(({ throttle, key, options }) => throttle.reserve(key, options)),
      );
      for (const result of results) if (result.status === "fulfilled") holds.push(result.value);
      for (const result of results) if (result.status === "rejected") throw result.reason;
      const refusals = holds.filter(({ allowed }) => !allowed);
      if (refusals.length > 0) return strictestOf(refusals);
    }
    isAllowed = true;
    return strictestOf(holds);
  } finally {
    if (!isAllowed) await Promise.all(holds.map((hold) => orLog(takeAll, hold.settle(0))));
  }
}
