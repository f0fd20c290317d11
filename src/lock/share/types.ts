import type { Duration } from "../../core/duration.ts";
import type { TryResult } from "../types.ts";

/**
 * The options of a share lock's `shared` and `exclusive`, which say how long a call waits.
 *
 * @example
 * ```ts
 * import { createShareLock, type ShareOptions } from "oncely";
 *
 * const options: ShareOptions = { timeout: "5s" };
 * await createShareLock().shared(() => console.log("serving a request"), options);
 * ```
 */
export interface ShareOptions {
  /** How long to wait for the lock before rejecting with `LockTimeoutError`. Default: 30 s. */
  timeout?: Duration;
  /** Cancels the wait, and the call rejects with the signal's reason. It has no effect once the lock is held. */
  signal?: AbortSignal;
}

/**
 * The options of a share lock's `exclusive`. Purposes let several callers upgrade from `shared` without waiting for
 * each other. In a list of purposes, `undefined` stands for calls that have none.
 *
 * @example
 * ```ts
 * import { createShareLock, type ExclusiveOptions } from "oncely";
 *
 * const loading: ExclusiveOptions = { purpose: "load", compatible: ["load"], afterCompatible: ["load"] };
 * await createShareLock().exclusive(() => console.log("loading code"), loading);
 * ```
 */
export interface ExclusiveOptions extends ShareOptions {
  /** A label for what this call does, such as `"load"`, which other calls can list as `compatible`. Default: none. */
  purpose?: string;
  /**
   * For a call made inside `shared`: while it waits, exclusive calls with these purposes may run despite the caller's
   * share. Two upgrades that are not compatible wait for each other until one times out. Default: none.
   */
  compatible?: readonly (string | undefined)[];
  /**
   * When `work` has ended, waiting exclusive calls with these purposes run before the caller goes on. Default: none.
   */
  afterCompatible?: readonly (string | undefined)[];
}

/**
 * The options of a share lock's `yieldShares`.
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
  /**
   * A label, shown in `state()`. An exclusive call whose `afterCompatible` lists it lets this work finish first.
   * Default: none.
   */
  purpose?: string;
  /** The purposes of the exclusive calls that may run meanwhile; `undefined` for those without one. Default: none. */
  compatible?: readonly (string | undefined)[];
  /** Keeps new `shared` calls waiting meanwhile. Default: false. */
  blockShare?: boolean;
}

/**
 * One call that holds a share lock or waits for it, as `state()` reports it.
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
  /**
   * What the call is doing. `"yield"` is inside `yieldShares`, or waits to take its shares back. `"defer"` has
   * finished, and is letting the calls in its `afterCompatible` go first.
   */
  mode: "shared" | "exclusive" | "yield" | "defer";
  /** The `purpose` that the call was given, if any. */
  purpose: string | undefined;
  /** The purposes of the exclusive calls that it lets run. */
  compatible: (string | undefined)[];
  /** How many of the `shared` calls around it have been set aside, so that compatible exclusive calls can run. */
  lends: number;
}

/**
 * A read-write lock inside one process, from `createShareLock`: many shared holders, or one exclusive holder. Both
 * are reentrant within an async call chain, an exclusive holder may also share, and a waiting exclusive call goes
 * ahead of new shared ones.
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
  /**
   * Runs `work` alongside other shared calls, and resolves to its result. It waits while another caller holds the
   * lock exclusively, or is waiting to.
   *
   * @throws {LockTimeoutError} If it is still waiting after `timeout` (default: 30 s).
   */
  shared<T>(work: () => T | PromiseLike<T>, options?: ShareOptions): Promise<T>;
  /**
   * Runs `work` alone, if that needs no wait. Resolves to `{ ran: true, value }`, or to `{ ran: false }` if the lock
   * is busy.
   */
  exclusive<T>(
    work: () => T | PromiseLike<T>,
    options: ExclusiveOptions & {
      /** False gives `{ ran: false }` at once if the lock is busy. Default: true, which waits. */
      wait: false;
    },
  ): Promise<TryResult<T>>;
  /**
   * Waits for all other holders to finish, runs `work` alone, and resolves to its result. To call it inside `shared`
   * from several callers at once, give `purpose` and `compatible`, or they wait for each other.
   *
   * @throws {LockTimeoutError} If it is still waiting after `timeout` (default: 30 s).
   */
  exclusive<T>(
    work: () => T | PromiseLike<T>,
    options?: ExclusiveOptions & {
      /** False gives `{ ran: false }` at once if the lock is busy. Default: true, which waits. */
      wait?: true;
    },
  ): Promise<T>;
  /**
   * Inside `shared`, lets exclusive calls with a `compatible` purpose run while `work` does, as during a long wait.
   * Resolves to the result of `work` once any such call has ended, however long that takes.
   */
  yieldShares<T>(work: () => T | PromiseLike<T>, options?: YieldOptions): Promise<T>;
  /** Returns the calls that hold the lock, those inside `yieldShares`, and those that wait, in order. For debugging. */
  state(): { holders: ShareLockParty[]; yielding: ShareLockParty[]; waiters: ShareLockParty[] };
}
