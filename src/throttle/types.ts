import type { Key } from "../core/checks.ts";
import type { Duration } from "../core/duration.ts";
import type { StoreError } from "../core/errors.ts";

/**
 * What `createThrottle` reports to `onEvent`, for logs and metrics.
 *
 * @example
 * ```ts
 * import { createThrottle, memoryStore, type ThrottleEvent } from "oncely";
 *
 * const onEvent = (event: ThrottleEvent) => event.type === "blocked" && console.warn(`Blocked ${event.key}`);
 * createThrottle(memoryStore(), "login", { count: 5, period: "15m", blockFor: "1h", onEvent });
 * ```
 */
export type ThrottleEvent =
  /** A take was refused. `"blocked"` is for the one refusal that starts a `blockFor`. */
  | { type: "refused" | "blocked"; key: string; retryIn: number }
  /** The store has failed, and `whenDown` has kept that from the caller. */
  | { type: "error"; key: string; error: StoreError };

/**
 * The options of `createThrottle`.
 *
 * @example
 * ```ts
 * import { createThrottle, memoryStore, type ThrottleOptions } from "oncely";
 *
 * const thousandAMonth: ThrottleOptions = { count: 1000, resets: "month", timeZone: "Europe/Paris" };
 * createThrottle(memoryStore(), "plan", thousandAMonth);
 * ```
 */
export interface ThrottleOptions {
  /** How many tokens a key may use in a period. A call costs one, unless it says otherwise. Default: 1. */
  count?: number;
  /** A key uses at most `count` in any stretch of this length, such as `"1m"`. Default: 1 hour. */
  period?: Duration;
  /**
   * Makes it a token bucket of this size, which gains a token every `period / count`. With 1, calls are evenly spaced.
   * Default: no bucket, and all of `count` may come at once.
   */
  burst?: number;
  /** Makes it a quota, in place of `period`: all of `count` comes back at midnight, on Monday or on the 1st. */
  resets?: "day" | "week" | "month";
  /** Whose midnight `resets` goes by, such as `"Europe/Paris"`. Default: UTC. */
  timeZone?: string;
  /** For how long a key is refused everything, once a take has found it over its limit. Default: no block. */
  blockFor?: Duration;
  /**
   * What a call gets if the store fails: a `StoreError`, or an allowance that allows or denies it. With those two,
   * `refund` and `settle` do not reject either. Default: `"reject"`.
   */
  whenDown?: "reject" | "allow" | "deny";
  /** Called for each refusal, and each failure that no caller gets. Default: such failures go to `console.error`. */
  onEvent?(event: ThrottleEvent): unknown;
}

/**
 * The options of one call of a `Throttle`.
 *
 * @example
 * ```ts
 * import { createThrottle, memoryStore, type TakeOptions } from "oncely";
 *
 * const onThePaidPlan: TakeOptions = { cost: 5, count: 10_000 };
 * await createThrottle(memoryStore(), "plan", { count: 100, resets: "month" }).take("team:7", onThePaidPlan);
 * ```
 */
export interface TakeOptions {
  /** How many tokens: a whole number. To ask for more than a key can ever have is a `RangeError`. Default: 1. */
  cost?: number;
  /**
   * This key's own limit, as by its plan, or `Infinity`. For a bucket it sets the rate, and `burst` stays. Default: the
   * throttle's.
   */
  count?: number;
}

/**
 * A rate limiter's answer for one key.
 *
 * @example
 * ```ts
 * import { type Allowance, createThrottle, memoryStore } from "oncely";
 *
 * const api = createThrottle(memoryStore(), "api", { count: 100, period: "1m" });
 * const allowance: Allowance = await api.take("user:7");
 * console.log(allowance); // { allowed: true, remaining: 99, retryIn: 0, resetIn: 60000 }
 * ```
 */
export interface Allowance {
  /** Whether the call is within the limit. If not, nothing was spent. */
  allowed: boolean;
  /** How many tokens the key has left after this call. 0 while it is blocked. */
  remaining: number;
  /** The milliseconds until the same call would be allowed, if nobody else takes any. 0 if this one was. */
  retryIn: number;
  /** The milliseconds until the key has all its tokens again. */
  resetIn: number;
  /** Present if the store failed, so that `whenDown` has decided. The numbers then say nothing, and it may have counted. */
  isDown?: true;
}

/**
 * An allowance for an estimate, from `reserve`.
 *
 * @example
 * ```ts
 * import { createThrottle, memoryStore, type Reservation } from "oncely";
 *
 * const budget = createThrottle(memoryStore(), "tokens", { count: 100_000, resets: "day" });
 * const hold: Reservation = await budget.reserve("team:7", { cost: 4000 });
 * if (hold.allowed) await hold.settle(1250);
 * console.log((await budget.peek("team:7")).remaining); // 98750
 * ```
 */
export interface Reservation extends Allowance {
  /**
   * Replaces the estimate by what the work did cost: 0 or more, even past the limit. Only the first call counts, and
   * none does if the reservation was refused. Without it, the estimate stays spent. After a `reset` of the key, it gives
   * nothing back, and still charges an excess.
   *
   * @throws {StoreError} If the store fails. Unless its `outcomeUnknown` is true, it can be called again.
   */
  settle(cost: number): Promise<void>;
}

/**
 * A rate limiter, from `createThrottle`. Each key, such as a user's id, has its own limit, across all processes that
 * share the store. If the store fails, a call rejects with `StoreError`, unless `whenDown` says otherwise.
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
  /** Its limit, with the defaults filled in. A quota has `resets`, and any other a `period`. Times are milliseconds. */
  readonly limit: {
    readonly count: number;
    readonly period?: number;
    readonly burst?: number;
    readonly resets?: "day" | "week" | "month";
    readonly blockFor?: number;
  };
  /**
   * Runs `work` if the key is within its limit. Resolves to `{ ran: true, value }`, or to `{ ran: false, retryIn }`
   * without waiting. If `work` throws, so does this, and the token is still spent.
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
        /** The milliseconds until the key has a token. */
        retryIn: number;
      }
  >;
  /**
   * Counts one call against the key's limit, without waiting. Resolves to `{ allowed, remaining, retryIn, resetIn }`.
   * It does not reject when over the limit, so check `allowed`. A refusal spends nothing.
   */
  take(key: Key, options?: TakeOptions): Promise<Allowance>;
  /** Takes an estimate as `take` does, for work whose cost is known only afterwards. Then call `settle`. */
  reserve(key: Key, options?: TakeOptions): Promise<Reservation>;
  /**
   * Waits until the key is within its limit, takes the tokens, and resolves to the allowance. Use it to stay within
   * someone else's rate limit. Waiters go in order within a process, but not between processes.
   *
   * @throws {TimeoutError} After `timeout`, if you give one. Nothing has then been spent.
   */
  wait(
    key: Key,
    options?: TakeOptions & {
      /** How long to wait for room, before rejecting with `TimeoutError`. Default: no limit. */
      timeout?: Duration;
      /** Cancels the wait, and the call rejects with the signal's reason. */
      signal?: AbortSignal;
    },
  ): Promise<Allowance>;
  /** Resolves to the key's allowance, whose `allowed` says whether `take` would succeed. It spends nothing. */
  peek(key: Key, options?: TakeOptions): Promise<Allowance>;
  /** Gives back the key's newest tokens, as for a request that failed. It never goes below nothing spent. */
  refund(
    key: Key,
    options?: {
      /** How many tokens. Default: 1. */
      cost?: number;
    },
  ): Promise<void>;
  /**
   * Refuses the key everything for at least this long, as after a provider's 429. Waiters wait it out. It rejects if the
   * store fails, whatever `whenDown` says.
   */
  block(key: Key, duration: Duration): Promise<void>;
  /**
   * Gives the key all its tokens again and ends a block, as after a successful login. Reservations from before it then
   * have nothing to give back. It rejects if the store fails, whatever `whenDown` says.
   */
  reset(key: Key): Promise<void>;
  /** @internal For `takeAll`: whether this process knows that the take would be refused. It checks the arguments. */
  refusesAtOnce?(key: Key, options: TakeOptions): boolean;
}
