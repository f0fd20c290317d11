import type { Duration } from "../../support/duration.ts";
import type { TryResult } from "../types.ts";

/**
 * How long a call on a share lock waits.
 *
 * @example
 * ```ts
 * import { createShareLock, type ShareOptions } from "oncely";
 *
 * const options: ShareOptions = { timeout: "5s" };
 * await createShareLock().shared(() => {}, options);
 * ```
 */
export interface ShareOptions {
  /** Ends the wait with a `LockTimeoutError`. Default: 30 s. */
  timeout?: Duration;
  signal?: AbortSignal;
}

/**
 * The options of `exclusive`. In a list of purposes, `undefined` stands for attempts that have none.
 *
 * @example
 * ```ts
 * import { createShareLock, type ExclusiveOptions } from "oncely";
 *
 * const loading: ExclusiveOptions = { purpose: "load", compatible: ["load"], afterCompatible: ["load"] };
 * await createShareLock().exclusive(() => {}, loading);
 * ```
 */
export interface ExclusiveOptions extends ShareOptions {
  purpose?: string;
  /** While this call waits, the caller's shares do not block exclusives with these purposes. */
  compatible?: readonly (string | undefined)[];
  /** On the way out, waiting exclusives with these purposes go before the caller carries on. */
  afterCompatible?: readonly (string | undefined)[];
}

/**
 * The options of `yieldShares`.
 *
 * @example
 * ```ts
 * import { createShareLock, type YieldOptions } from "oncely";
 *
 * const lock = createShareLock();
 * const options: YieldOptions = { compatible: ["load"] };
 * await lock.shared(() => lock.yieldShares(() => console.log("loads may run"), options));
 * ```
 */
export interface YieldOptions {
  /** Shows in `state()`, and an exclusive whose `afterCompatible` has it lets this work finish first. */
  purpose?: string;
  /** The purposes of the exclusives that may run meanwhile. */
  compatible?: readonly (string | undefined)[];
  /** Keeps new sharers out meanwhile. Default: false. */
  blockShare?: boolean;
}

/**
 * One call on a share lock, as `state()` shows it.
 *
 * @example
 * ```ts
 * import { createShareLock, type ShareLockParty } from "oncely";
 *
 * const lock = createShareLock();
 * const holders: ShareLockParty[] = await lock.exclusive(() => lock.state().holders, { purpose: "load" });
 * ```
 */
export interface ShareLockParty {
  /** "yield" is inside `yieldShares`, or waits to take its shares back; "defer" honours `afterCompatible`. */
  mode: "shared" | "exclusive" | "yield" | "defer";
  purpose: string | undefined;
  compatible: (string | undefined)[];
  /** How many shares it is lending. */
  lends: number;
}

/**
 * An in-process lock for many sharers or one exclusive holder. Both are reentrant within an async call
 * chain, an exclusive holder may also share, and a waiting exclusive goes ahead of new sharers.
 *
 * @example
 * ```ts
 * import { createShareLock, type ShareLock } from "oncely";
 *
 * const lock: ShareLock = createShareLock();
 * console.log(await lock.exclusive(() => 42, { wait: false })); // { ran: true, value: 42 }
 * ```
 */
export interface ShareLock {
  shared<T>(work: () => T | PromiseLike<T>, options?: ShareOptions): Promise<T>;
  /** With `wait: false`, runs `work` only if it need not wait. */
  exclusive<T>(
    work: () => T | PromiseLike<T>,
    options: ExclusiveOptions & { wait: false },
  ): Promise<TryResult<T>>;
  exclusive<T>(work: () => T | PromiseLike<T>, options?: ExclusiveOptions & { wait?: true }): Promise<T>;
  /** Lends the caller's shares while `work` runs, then waits for any exclusive that took them to end. */
  yieldShares<T>(work: () => T | PromiseLike<T>, options?: YieldOptions): Promise<T>;
  /** Who holds, who has yielded, and who waits, in order. */
  state(): { holders: ShareLockParty[]; yielding: ShareLockParty[]; waiters: ShareLockParty[] };
}
