import { type Check, refuse } from "./checks.ts";
import { howToWrite, parseDuration } from "./duration-text.ts";

/**
 * A length of time: a number of milliseconds; a string with units, such as `"250ms"`, `"30s"`, `"1h 30m"`, `"7 days"`
 * or `"PT5M"`; or a `Temporal.Duration`. `Infinity` means no end, where an option allows it. A string without a unit,
 * such as `"300"`, is refused, and so are months and `"6M"`, which could mean them.
 *
 * @example
 * ```ts
 * import { type Duration, memoize } from "oncely";
 *
 * const ttl: Duration = "5 minutes";
 * memoize(Math.sqrt, { ttl });
 * ```
 */
export type Duration = number | string | { readonly [Symbol.toStringTag]: "Temporal.Duration" };

/** The longest finite duration, a century, so that a deadline in microseconds stays a safe integer. */
export const MAX_DURATION_MS = 3_155_760_000_000;

/** A `Temporal.Duration` becomes its ISO text. It is known by its tag, as it may be a polyfill's. */
function withoutTemporal(value: unknown): unknown {
  const tag = (value as { [Symbol.toStringTag]?: string } | undefined)?.[Symbol.toStringTag];
  return tag === "Temporal.Duration" ? `${value}` : value;
}

/** Checks for a duration above zero and finite, or one of those that are allowed `besides`. */
function duration(...besides: number[]): Check<number> {
  return (given, name, action) => {
    const value = withoutTemporal(given);
    const isText = typeof value === "string";
    const ms = isText ? parseDuration(value) : value;
    const isNumber = typeof ms === "number";
    if (isNumber && ((ms > 0 && ms <= MAX_DURATION_MS) || besides.includes(ms))) return ms;
    const constraint =
      isNumber && ms > MAX_DURATION_MS
        ? `at most 100 years${besides.includes(Infinity) ? ", or Infinity" : ""}`
        : `a ${besides.includes(0) ? "" : "positive "}duration such as 250 or "30s"`;
    const remedy = isText && Number.isNaN(ms) ? howToWrite(value) : undefined;
    return refuse(value, name, action, constraint, isNumber ? RangeError : TypeError, remedy);
  };
}

/** Above zero, or `Infinity`: a ttl. */
export const positiveDuration: Check<number> = /* @__PURE__ */ duration(Infinity);
/** Above zero and finite: a lease's term, a period. */
export const finiteDuration: Check<number> = /* @__PURE__ */ duration();
/** Zero or more, and finite: a block, whose length may come from a header. */
export const finiteOrNoDuration: Check<number> = /* @__PURE__ */ duration(0);

/** Zero or more, or `Infinity`: a timeout, a delay. */
export const anyDuration: Check<number> = /* @__PURE__ */ duration(0, Infinity);

/** Whether a `ttl` function has said 0 or less, as it does when it takes the present from a time that has passed. */
export function isNoTime(given: unknown): boolean {
  const value = withoutTemporal(given);
  if (typeof value !== "string") return typeof value === "number" && value <= 0;
  return value[0] === "-" ? parseDuration(value.slice(1)) >= 0 : parseDuration(value) === 0;
}
