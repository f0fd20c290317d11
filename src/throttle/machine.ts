/**
 * One key of a throttle: a token bucket that is measured in time.
 *
 * Each turn adds `period / count` to the key's debt, and the debt runs down as the store's clock goes on. A turn
 * is given while the debt, with it, stays within `burst` turns. So the record's state is one number, the time at
 * which the debt is gone. With a burst of 1 that is the time of the next turn, which is all that the first
 * release knows, and it can share the key.
 *
 * One number is not exact, though. It rounds, and on a clock that is known only within bounds, a debt that is
 * stamped from `latest` and read by `earliest` looks larger than it is, which would cost a burst its last
 * turns. So the record's note has the debt itself, and the time from which it runs down.
 *
 * src/throttle/lua.ts is the same for Redis.
 */
import type { Machine } from "../store/machine.ts";
import type { ClockBounds } from "../store/store.ts";

/** The debt is `debt` milliseconds until the time `at`, and runs down from then. */
export interface Bucket {
  debt: number;
  at: number;
}

/** Adds `span` to a debt of at most `limit`. */
export interface Take {
  op: "take";
  span: number;
  limit: number;
}

/** Undoes a take. The two times are from its reply. */
interface GiveBack extends Pick<Level, "clearAt" | "wasClearAt"> {
  op: "giveBack";
  span: number;
}

/** "raise" makes the debt at least the one given. */
export type BucketRequest = Take | GiveBack | { op: "raise"; debt: number } | { op: "peek" | "reset" };

/** A bucket after a request. */
export interface Level {
  isTaken: boolean;
  debt: number;
  /** How soon the debt will surely be gone. On an uncertain clock that is more than the debt. */
  clearIn: number;
  /** When it will be gone, and when it would have been without this request. */
  clearAt: number;
  wasClearAt: number;
}

export type AskBucket = (key: string, request: BucketRequest) => Promise<Level>;

/** In milliseconds: a number has about this much room after the point of a Unix time. */
const TIME_ROUNDING_MS = 0.001;

function asOf({ earliest }: ClockBounds, bucket: Bucket | undefined): Bucket {
  if (!bucket) return { debt: 0, at: earliest };
  if (bucket.at >= earliest) return bucket;
  return { debt: Math.max(0, bucket.debt - (earliest - bucket.at)), at: earliest };
}

/** If the old debt may be gone already, the new one starts to run down only when it has surely been made. */
function adding(span: number, { debt, at }: Bucket, { latest }: ClockBounds): Bucket {
  return { debt: debt + span, at: Math.max(at, latest - debt) };
}

function taking({ span, limit }: Take, bucket: Bucket, now: ClockBounds): Bucket {
  if (bucket.debt > limit) return bucket;
  // If the clock's uncertainty is larger than the whole burst, each turn would put the old debt off again, and it would
  // never run down. There only a first turn is stamped, and a later one can come early by that uncertainty.
  const isTooUncertain = bucket.debt > 0 && now.latest - now.earliest > limit;
  return isTooUncertain ? { debt: bucket.debt + span, at: bucket.at } : adding(span, bucket, now);
}

function givingBack({ span, wasClearAt, clearAt }: GiveBack, bucket: Bucket, now: ClockBounds): Bucket {
  // If that take is still the last, the bucket goes back to what it was. On an exact clock the rule below does the
  // same.
  const isLast = now.latest > now.earliest && Math.abs(bucket.at + bucket.debt - clearAt) < TIME_ROUNDING_MS;
  // Without that take the debt would have stopped at 0, so what may have run down since then is not owed back.
  const owed = isLast ? span : span - Math.max(0, now.latest - wasClearAt);
  if (owed <= 0 || bucket.debt === 0) return bucket;
  const debt = Math.max(0, bucket.debt - owed);
  return { debt, at: isLast ? wasClearAt - debt : bucket.at };
}

/** Gives `bucket` itself if the request changes nothing. */
function afterRequest(request: BucketRequest, bucket: Bucket, now: ClockBounds): Bucket {
  switch (request.op) {
    case "take":
      return taking(request, bucket, now);
    case "giveBack":
      return givingBack(request, bucket, now);
    case "raise":
      return bucket.debt < request.debt ? adding(request.debt - bucket.debt, bucket, now) : bucket;
    case "reset":
      return bucket.debt > 0 ? { debt: 0, at: bucket.at } : bucket;
    case "peek":
      return bucket;
  }
}

export const bucketMachine: Machine<Bucket, BucketRequest, Level> = {
  name: "throttle 2",
  step(state, now, request) {
    const before = asOf(now, state);
    const after = afterRequest(request, before, now);
    const { debt, at } = after;
    const result = {
      isTaken: request.op === "take" && after !== before,
      debt,
      clearIn: debt > 0 ? at - now.earliest + debt : 0,
      clearAt: at + debt,
      wasClearAt: before.at + before.debt,
    };
    if (after === before) return { state, result };
    return { state: debt > 0 ? after : undefined, result };
  },
  // A debt may be too small to show in the sum.
  keepUntil: ({ debt, at }) => at + debt + 1,
  effect: ({ op }) => (op === "reset" || op === "giveBack" ? "free" : "grow"),
  print: ({ debt, at }) => at + debt,
  noteOf: ({ debt, at }) => ({ value: debt, until: at }),
  parse(clearAt: number, note) {
    if (!Number.isFinite(clearAt)) return undefined;
    const agrees = note && note.until + note.value === clearAt;
    return agrees ? { debt: note.value, at: note.until } : { debt: clearAt, at: 0 };
  },
};
