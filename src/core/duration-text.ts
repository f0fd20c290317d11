/** Reads a duration that is written out: `"90s"`, `"1h 30m"`, or ISO 8601's `"PT1H30M"`. */

/** An amount, then a group for each of `UNITS_MS`. Months are left out, as they have no one length. */
const PART =
  /(\d+(?:\.\d+)?|\.\d+)\s*(?:(ms|msecs?|millis|milliseconds?)|(s|secs?|seconds?)|(m|mins?|minutes?)|(h|hrs?|hours?)|(d|days?)|(w|weeks?)|(y|yrs?|years?))(?:,?\s*(?=\d)|$)/giy;
/** A year is 365.25 days. */
const UNITS_MS = [1, 1000, 60_000, 3_600_000, 86_400_000, 604_800_000, 31_557_600_000];

/** Its parts before the `T` and after it. An `M` is minutes only after it. */
const ISO = /^P([\d.YWD]*)(?:T([\d.HMS]+))?$/i;

/** A capital M is months in many libraries. It is surely minutes in ISO 8601, after hours, or first before seconds. */
const SURELY_MINUTES = /^P.*|\dh[a-z]*,?[\d.]+M|^[\d.]+M,?[\d.]+s/i;

function mayMeanMonths(text: string): boolean {
  return text.includes("M") && /\dM(?![a-zA-Z])/.test(text.replace(/\s+/g, "").replace(SURELY_MINUTES, ""));
}

/** Gives milliseconds, or `NaN`. */
export function parseDuration(given: string): number {
  const text = given.trim();
  if (/^infinity$/i.test(text)) return Infinity;
  if (mayMeanMonths(text)) return Number.NaN;
  const parts = text.replace(ISO, "$1 $2").trim();
  let ms = 0;
  let length = 0;
  for (const [part, amount, ...units] of parts.matchAll(PART)) {
    ms += Number(amount) * Number(UNITS_MS.find((_, at) => units[at]));
    length += part.length;
  }
  // Rounding to microseconds keeps "1.1s" from becoming 1100.0000000000002.
  return length > 0 && length === parts.length ? Math.round(ms * 1000) / 1000 : Number.NaN;
}

/** What to write in place of a text that is no duration. */
export function howToWrite(given: string): string {
  const text = given.trim();
  // It is not taken for milliseconds, as one from an environment variable often means seconds.
  if (/^\d{1,20}(\.\d{1,9})?$/.test(text)) return `Give it a unit: "${text}ms" or "${text}s"`;
  if (mayMeanMonths(text))
    return 'M is ambiguous. For minutes, write m, as in "6m". For months, give days, as in "180d"';
  return 'The units are ms, s, m, h, d, w and y, as in "1h30m". For a month, write "30d"';
}
