/** The values of `RateLimit-Policy` and `RateLimit` (draft-ietf-httpapi-ratelimit-headers), as Structured Fields. */
import type { Throttle } from "../throttle/types.ts";

/** The largest Integer of RFC 9651. */
const MAX_INTEGER = 999_999_999_999_999;
/** Proxies refuse a response whose headers take more than a few kilobytes. */
const MAX_NAME_LENGTH = 256;
/** Months differ in length, so they have no window. */
const QUOTA_PERIODS_MS = { day: 86_400_000, week: 604_800_000, month: undefined };

const quoted = (text: string): string => `"${text.replace(/["\\]/g, "\\$&")}"`;
const integer = (value: number): number => Math.min(value, MAX_INTEGER);

/** Rounding up keeps a client from coming back too soon. */
export function wholeSeconds(ms: number): number {
  return integer(Math.ceil(ms / 1000));
}

/** A String holds only printable ASCII, so the rest of a throttle's name is percent-encoded. */
export function policyNameOf({ name }: Throttle): string {
  return name
    .toWellFormed()
    .replace(/[^ -~]+/g, encodeURIComponent)
    .slice(0, MAX_NAME_LENGTH);
}

export function policyItem(policy: string, { period, resets }: Throttle["limit"], count: number): string {
  const window = resets ? QUOTA_PERIODS_MS[resets] : period;
  return `${quoted(policy)};q=${integer(count)}${window ? `;w=${wholeSeconds(window)}` : ""}`;
}

export function limitItem(policy: string, remaining: number, seconds: number): string {
  return `${quoted(policy)};r=${integer(remaining)};t=${seconds}`;
}
