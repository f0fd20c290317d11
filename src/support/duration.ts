import { type Check, refuse } from "./checks.ts";

/**
 * Milliseconds, or a string with a unit: `"250ms"`, `"30s"`, `"1.5h"`, `"7 days"`, `"2 Weeks"`.
 * `Infinity` means no end, where an option allows it.
 *
 * @example
 * ```ts
 * import { type Duration, memoize } from "oncely";
 *
 * const ttl: Duration = "5 minutes";
 * memoize(Math.sqrt, { ttl });
 * ```
 */
export type Duration = number | string;

/** The longest finite duration, a century, so that a deadline in microseconds stays a safe integer. */
const LONGEST = 3_155_760_000_000;

/** An amount, then a group for each of `UNITS`. */
const FORM =
  /^\s*(\d+(?:\.\d+)?|\.\d+)\s*(?:(ms|msecs?|millis|milliseconds?)|(s|secs?|seconds?)|(m|mins?|minutes?)|(h|hrs?|hours?)|(d|days?)|(w|weeks?))\s*$/i;
const UNITS = [1, 1000, 60_000, 3_600_000, 86_400_000, 604_800_000];

function parse(text: string): number {
  if (/^\s*infinity\s*$/i.test(text)) return Infinity;
  const [, amount, ...units] = FORM.exec(text) ?? [];
  // Rounding to microseconds keeps "1.1s" from becoming 1100.0000000000002.
  return Math.round(Number(amount) * Number(UNITS.find((_, at) => units[at])) * 1000) / 1000;
}

/** Checks for a duration above zero and finite, or one of those that are allowed `besides`. */
function duration(...besides: number[]): Check<number> {
  return (value, name, action) => {
    const ms = typeof value === "string" ? parse(value) : value;
    const isNumber = typeof ms === "number";
    if (isNumber && ((ms > 0 && ms <= LONGEST) || besides.includes(ms))) return ms;
    const constraint =
      isNumber && ms > LONGEST
        ? `at most 100 years${besides.includes(Infinity) ? ", or Infinity" : ""}`
        : `a ${besides.includes(0) ? "" : "positive "}duration such as 250 or "30s"`;
    return refuse(value, name, action, constraint, isNumber ? RangeError : TypeError);
  };
}

/** Above zero, or `Infinity`: a ttl. */
export const positiveDuration: Check<number> = /* @__PURE__ */ duration(Infinity);
/** Above zero and finite: a lease's term, a period. */
export const finiteDuration: Check<number> = /* @__PURE__ */ duration();
/** Zero or more, or `Infinity`: a timeout, a delay. */
export const anyDuration: Check<number> = /* @__PURE__ */ duration(0, Infinity);
