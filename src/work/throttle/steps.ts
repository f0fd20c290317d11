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
 * adapters/redis/lua/throttle.ts is the same for Redis.
 */
import type { Machine } from "../../store/machine.ts";
import type { ClockBounds } from "../../store/store.ts";

/** The debt is `debt` milliseconds until the time `at`, and runs down from then. */
export interface Bucket {
  debt: number;
  at: number;
}

export type BucketRequest =
  /** Adds `span` to a debt of at most `limit`. */
  | { op: "take"; span: number; limit: number }
  | { op: "peek" }
  /** Undoes a take. `wasClearAt` is from its reply. */
  | { op: "giveBack"; span: number; wasClearAt: number }
  /** Makes the debt at least this. */
  | { op: "raise"; debt: number }
  | { op: "reset" };

/** A bucket after a request. */
export interface Level {
  isTaken: boolean;
  debt: number;
  /** How soon the debt will surely be gone. On an uncertain clock that is more than the debt. */
  clearIn: number;
  /** When it would have been gone without this request. */
  wasClearAt: number;
}

export type AskBucket = (key: string, request: BucketRequest) => Promise<Level>;

function asOf({ earliest }: ClockBounds, bucket: Bucket | undefined): Bucket {
  if (!bucket) return { debt: 0, at: earliest };
  if (bucket.at >= earliest) return bucket;
  return { debt: Math.max(0, bucket.debt - (earliest - bucket.at)), at: earliest };
}

/** If the old debt may be gone already, the new one starts to run down only when it has surely been made. */
function adding(span: number, { debt, at }: Bucket, { latest }: ClockBounds): Bucket {
  return { debt: debt + span, at: Math.max(at, latest - debt) };
}

/** Gives `bucket` itself if the request changes nothing. */
function afterRequest(request: BucketRequest, bucket: Bucket, now: ClockBounds): Bucket {
  switch (request.op) {
    case "take":
      return bucket.debt <= request.limit ? adding(request.span, bucket, now) : bucket;
    case "raise":
      return bucket.debt < request.debt ? adding(request.debt - bucket.debt, bucket, now) : bucket;
    case "giveBack": {
      // Without that take the debt would have stopped at 0, so what has run down since then is not owed back.
      const owed = request.span - Math.max(0, now.latest - request.wasClearAt);
      return owed > 0 && bucket.debt > 0 ? { debt: Math.max(0, bucket.debt - owed), at: bucket.at } : bucket;
    }
    case "reset":
      return bucket.debt > 0 ? { debt: 0, at: bucket.at } : bucket;
    case "peek":
      return bucket;
  }
}

export const bucketSteps: Machine<Bucket, BucketRequest, Level> = {
  name: "throttle 2",
  step(state, now, request) {
    const before = asOf(now, state);
    const after = afterRequest(request, before, now);
    const { debt, at } = after;
    const result = {
      isTaken: request.op === "take" && after !== before,
      debt,
      clearIn: debt > 0 ? at - now.earliest + debt : 0,
      wasClearAt: before.at + before.debt,
    };
    if (after === before) return { state, result };
    return { state: debt > 0 ? after : undefined, result };
  },
  // A debt may be too small to show in the sum.
  keepUntil: ({ debt, at }) => at + debt + 1,
  frees: ({ op }) => op === "reset" || op === "giveBack",
  print: ({ debt, at }) => at + debt,
  noteOf: ({ debt, at }) => ({ value: debt, until: at }),
  parse(clearAt: number, note) {
    if (!Number.isFinite(clearAt)) return undefined;
    const agrees = note && note.until + note.value === clearAt;
    return agrees ? { debt: note.value, at: note.until } : { debt: clearAt, at: 0 };
  },
};
