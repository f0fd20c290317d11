import type { Key } from "../core/checks.ts";
import type { Duration } from "../core/duration.ts";

/**
 * The options of `createThrottle`.
 *
 * @example
 * ```ts
 * import { createThrottle, memoryStore, type ThrottleOptions } from "oncely";
 *
 * const hundredAMinute: ThrottleOptions = { period: "1m", count: 100, burst: 20 };
 * createThrottle(memoryStore(), "api", hundredAMinute);
 * ```
 */
export interface ThrottleOptions {
  /** The time in which a key gains `count` turns, such as `"1m"` for a limit per minute. Default: 1 hour. */
  period?: Duration;
  /** How many turns (calls) a key gains in each `period`, evenly spaced: one every `period / count`. Default: 1. */
  count?: number;
  /**
   * How many turns a key can save up, and so take at once. A new key has them all, so one period can see
   * `count + burst` turns. Default: 1, which refuses a second call until `period / count` has passed.
   */
  burst?: number;
}

/**
 * A rate limiter's answer for one key, with what you need for the `Retry-After` and `RateLimit` headers.
 *
 * @example
 * ```ts
 * import { type Allowance, createThrottle, memoryStore } from "oncely";
 *
 * const api = createThrottle(memoryStore(), "api", { period: "1m", count: 100, burst: 20 });
 * const allowance: Allowance = await api.take("user:7");
 * console.log(allowance); // { allowed: true, remaining: 19, retryIn: 0, resetIn: 600 }
 * ```
 */
export interface Allowance {
  /** Whether the call is within the limit. If not, nothing was spent. */
  allowed: boolean;
  /** How many whole turns the key has left after this call. */
  remaining: number;
  /** The milliseconds until the same call would be allowed, if nobody else takes a turn. 0 if this one was. */
  retryIn: number;
  /** The milliseconds until the key has its whole `burst` again. */
  resetIn: number;
  /** Present if the store failed, so that `whenDown` has decided. The numbers then say nothing of the key. */
  isDown?: true;
}

/**
 * A rate limiter, from `createThrottle`. Each key, such as a user's id, has its own limit, across all processes that
 * share the store. A call spends one turn, or `cost` turns.
 *
 * @example
 * ```ts
 * import { createThrottle, memoryStore, type Throttle } from "oncely";
 *
 * const throttle: Throttle = createThrottle(memoryStore(), "mail");
 * await throttle.run("user:7", () => console.log("sent"));
 * ```
 */
export interface Throttle {
  /** The name that it was created with. */
  readonly name: string;
  /** Its limit, with the defaults filled in. A quota has `resets`, and any other a `period` in milliseconds. */
  readonly limit: {
    readonly count: number;
    readonly period?: number;
    readonly burst?: number;
    readonly resets?: "day" | "week" | "month";
  };
  /**
   * Runs `work` if the key is within its limit. Resolves to `{ ran: true, value }`, or to `{ ran: false, retryIn }`
   * without waiting. If `work` throws, so does this, and the turn is still spent.
   *
   * @throws {StoreError} If the store fails.
   */
  run<T>(
    key: Key,
    work: () => T | PromiseLike<T>,
  ): Promise<
    | {
        /** True: the key was within its limit, and the work ran. */
        ran: true;
        /** What the work returned. */
        value: T;
      }
    | {
        /** False: the key was over its limit, and the work did not run. */
        ran: false;
        /** The milliseconds until the key has a turn. */
        retryIn: number;
      }
  >;
  /**
   * Counts one call against the key's limit, without waiting. Resolves to `{ allowed, remaining, retryIn, resetIn }`.
   * It does not reject when over the limit, so check `allowed`. A refusal spends nothing.
   *
   * @throws {StoreError} If the store fails. Catch it if you would rather serve everyone than nobody.
   */
  take(
    key: Key,
    options?: {
      /** How many turns to take: a whole number. More than `burst` is a `RangeError`. Default: 1. */
      cost?: number;
      /** This key's own limit, as by its plan. Default: the throttle's `count`. */
      count?: number;
    },
  ): Promise<Allowance>;
  /**
   * Waits until the key is within its limit, takes the turn, and resolves to the allowance. Use it to stay within
   * someone else's rate limit. Waiters go in order within a process, but not between processes.
   *
   * @throws {TimeoutError} After `timeout`, if you give one. Nothing has then been spent.
   * @throws {StoreError} If the store fails.
   */
  wait(
    key: Key,
    options?: {
      /** How many turns to take: a whole number. More than `burst` is a `RangeError`. Default: 1. */
      cost?: number;
      /** How long to wait before rejecting with `TimeoutError`. Default: no limit. */
      timeout?: Duration;
      /** Cancels the wait, and the call rejects with the signal's reason. Nothing has then been spent. */
      signal?: AbortSignal;
    },
  ): Promise<Allowance>;
  /**
   * Resolves to the key's allowance, whose `allowed` says whether `take` would succeed. It spends nothing. Rejects
   * with `StoreError` if the store fails.
   */
  peek(
    key: Key,
    options?: {
      /** How many turns to ask about: a whole number. More than `burst` is a `RangeError`. Default: 1. */
      cost?: number;
    },
  ): Promise<Allowance>;
  /**
   * Gives the key its whole `burst` again, as after a successful login. Rejects with `StoreError` if the store fails.
   */
  reset(key: Key): Promise<void>;
}
