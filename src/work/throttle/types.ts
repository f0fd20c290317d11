import type { Key } from "../../support/checks.ts";
import type { Duration } from "../../support/duration.ts";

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
  /** Default: 1 hour. */
  period?: Duration;
  /** How many turns a key gains in a period: one every `period / count`. Default: 1. */
  count?: number;
  /** How many turns a key can save up, and so take at once. A new key has them all. Default: 1. */
  burst?: number;
}

/**
 * A throttle's answer for one key. Times are whole milliseconds from now.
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
  allowed: boolean;
  /** The whole turns that the key has left after this call. */
  remaining: number;
  /** How soon the same call would be allowed, if nobody else takes a turn. 0 if this one was. */
  retryIn: number;
  /** How soon the key has its whole burst again. */
  resetIn: number;
}

/**
 * A rate limit for each key, across the fleet. A `cost` is a number of turns, from 1 to `burst`, by default 1.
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
  /** Runs `work` if the key has a turn, or says in how many milliseconds it will. A throw spends the turn too. */
  run<T>(
    key: Key,
    work: () => T | PromiseLike<T>,
  ): Promise<{ ran: true; value: T } | { ran: false; retryIn: number }>;
  /** Takes `cost` turns if the key has them all. A refusal spends nothing. */
  take(key: Key, options?: { cost?: number }): Promise<Allowance>;
  /**
   * Waits until it has taken `cost` turns. It rejects with `TimeoutError` after `timeout` (default: never), or with
   * the signal's reason, and then has spent nothing. A process's waiters on a key go in the order of their calls.
   */
  wait(key: Key, options?: { cost?: number; timeout?: Duration; signal?: AbortSignal }): Promise<Allowance>;
  /** Tells whether `take` would be allowed, and spends nothing. */
  peek(key: Key, options?: { cost?: number }): Promise<Allowance>;
  /** Gives the key its whole burst again. */
  reset(key: Key): Promise<void>;
}
