import type { Key } from "../core/checks.ts";
import type { Duration } from "../core/duration.ts";
import type { LockLostError } from "../core/errors.ts";
import type { Holder, Waiter } from "./listing.ts";

/**
 * The right to hold a lock, which expires. Give it up with `await using`, which throws `LockLostError` if the lease did
 * not last, or with `release()`.
 *
 * A lease lasts for its term, the lock's `ttl`, unless it is renewed. So a holder that dies cannot block others for
 * good, but one that pauses can lose the lock while it is still working. Each lease has a `fence`, a number that
 * rises with each grant, by which your database can refuse the writes of such a holder.
 *
 * @example
 * ```ts
 * import { createLock, type Lease, memoryStore } from "oncely";
 *
 * await using lease: Lease = await createLock(memoryStore(), "report").acquire();
 * lease.assertHeld();
 * console.log(`writing the report, under fence ${lease.fence}`);
 * ```
 */
export interface Lease extends AsyncDisposable {
  /** The holder's name: the `id` that was asked for, or a unique one. Any process can renew or release by it. */
  readonly id: string;
  /**
   * A number that rises with each grant of the lock. Send it with your writes, and have the database refuse a lower
   * one than it has seen: then a holder that paused cannot overwrite its successor. It needs a 64-bit column.
   */
  readonly fence: number;
  /**
   * Aborts with a `LockLostError` when the lease expires or is lost, but not when you release it. Losing a lease does
   * not stop your work, so pass this to `fetch` and the like.
   */
  readonly signal: AbortSignal;
  /** The milliseconds that the lease has left, at least. 0 once it has ended. */
  readonly expiresIn: number;
  /**
   * Extends the lease to at least `ttl` from now, by default the `ttl` that it was acquired with. It never shortens a
   * lease. Resolves to false if the lease has ended: acquire the lock again.
   *
   * @throws {StoreError} If the store fails.
   */
  renew(ttl?: Duration): Promise<boolean>;
  /**
   * Releases the lock. Resolves to false if the lease had already ended, and never releases a later holder. After a
   * lost reply, a lease that is gone before its expiry counts as released.
   *
   * @throws {StoreError} If the store fails. After an outage, the release is retried in the background.
   */
  release(): Promise<boolean>;
  /**
   * Throws `LockLostError` if the lease has ended. Call it before a write. It checks the clock and does not ask the
   * store, so it does not see a `forceRelease` until the next renewal.
   */
  assertHeld(): void;
}

/**
 * What a lock reports to `onEvent`, for logs and metrics. `waited` and `held` are in milliseconds.
 *
 * - `"acquired"`, `"renewed"`, `"released"`: the life of a lease.
 * - `"busy"`: `tryRun` or `tryAcquire` did not get the lock. `"timeout"`: `run` or `acquire` gave up waiting.
 * - `"lost"`: a lease ended before it was released.
 * - `"error"`: a renewal, a release or leaving the queue failed, and no caller gets the error.
 *
 * @example
 * ```ts
 * import { createLock, type LockEvent, memoryStore } from "oncely";
 *
 * function onEvent(event: LockEvent) {
 *   if (event.type === "acquired") console.log(`waited ${event.waited} ms for ${event.key}`);
 * }
 * await createLock(memoryStore(), "report", { onEvent }).run(() => console.log("reporting"));
 * ```
 */
export type LockEvent =
  | {
      type: "acquired";
      key: string;
      id: string;
      /** The lease's fence: a number that rises with each grant of the lock. */
      fence: number;
      waited: number;
    }
  | { type: "busy" | "timeout"; key: string; waited: number }
  | { type: "renewed"; key: string; id: string }
  | { type: "released"; key: string; id: string; held: number }
  | { type: "lost"; key: string; id: string; error: LockLostError }
  | { type: "error"; key: string; error: unknown };

/**
 * The options of `createLock`, `createLocks`, `createSemaphore` and `createReadWriteLock`.
 *
 * @example
 * ```ts
 * import { createLock, type LockOptions, memoryStore } from "oncely";
 *
 * const options: LockOptions = { ttl: "10s", timeout: "1m", maxHold: "1h" };
 * createLock(memoryStore(), "report", options);
 * ```
 */
export interface LockOptions {
  /**
   * How long a lease lasts unless it is renewed, and so how long a holder that died blocks others. `run` and
   * `acquire` renew for you, so the work may take longer than this. Default: 30 s.
   */
  ttl?: Duration;
  /** How long `run` and `acquire` wait for the lock before they reject with `LockTimeoutError`. Default: 30 s. */
  timeout?: Duration;
  /**
   * How long a waiter keeps its place in the queue if its process dies or blocks. A live waiter checks in three times
   * as often. Default: 3 s, and 15 s on D1 or on Neon in a Worker.
   */
  heartbeat?: Duration;
  /**
   * The longest that a lease can last, renewals included, so that work which hangs loses the lock. Default: no limit.
   */
  maxHold?: Duration;
  /**
   * Lets `run` and `tryRun` enter at once inside a `run` on the same store object and key, where they would otherwise
   * find the lock busy. `acquire` and `tryAcquire` never re-enter. It needs `AsyncLocalStorage`. Default: false.
   */
  reentrant?: boolean;
  /**
   * Called with each `LockEvent`, for logs and metrics. Its own errors are logged. Default: none, so errors and losses
   * that no caller gets go to `console.error`.
   */
  onEvent?(event: LockEvent): unknown;
}

/**
 * The options of `createLock`: those of every lock, and `parent`.
 *
 * @example
 * ```ts
 * import { createLock, type MutexOptions, memoryStore } from "oncely";
 *
 * const store = memoryStore();
 * const options: MutexOptions = { parent: createLock(store, "order:7") };
 * await createLock(store, "item:70", options).run(() => console.log("holds order:7"));
 * ```
 */
export interface MutexOptions extends LockOptions {
  /**
   * A lock to take instead of this one, so that locking an item locks its whole order. A function is asked at each
   * call, and returns nothing if there is no parent. With a parent, `reentrant` is true by default, and options that
   * you leave out come from the parent. Default: none.
   */
  parent?: Lock | (() => Lock | null | undefined | PromiseLike<Lock | null | undefined>);
}

/**
 * The options of one call on a lock. `tryRun` and `tryAcquire` take no `timeout`, as they do not wait. `run` and
 * `tryRun` take no `keepAlive`, as they always renew.
 *
 * @example
 * ```ts
 * import { type AcquireOptions, createLock, memoryStore } from "oncely";
 *
 * const options: AcquireOptions = { id: "alice", ttl: "10m", timeout: "2s" };
 * await createLock(memoryStore(), "page:7").acquire(options);
 * ```
 */
export interface AcquireOptions {
  /**
   * A name for the holder, by which any process can call `renew(id)` or `release(id)`. Acquiring again with the same
   * `id` does not re-enter the lock: the call waits like any other. With an `id`, `acquire` does not renew unless you
   * pass `keepAlive: true`. Default: a unique id.
   */
  id?: Key;
  /**
   * How long this lease lasts unless it is renewed. With a `ttl`, `acquire` does not renew unless you pass
   * `keepAlive: true`. Default: the lock's `ttl`, 30 s unless set.
   */
  ttl?: Duration;
  /** How long to wait before rejecting with `LockTimeoutError`. Default: the lock's `timeout`, 30 s unless set. */
  timeout?: Duration;
  /** Cancels the wait, and the call rejects with the signal's reason. It has no effect once the lock is held. */
  signal?: AbortSignal;
  /**
   * Renews the lease in the background until it is released, without keeping the process alive. Default: true, unless
   * this call gives `ttl` or `id`.
   */
  keepAlive?: boolean;
}

/**
 * The result of `tryRun`: `{ ran: true, value }` if the work ran, or `{ ran: false }` if the lock was busy.
 *
 * @example
 * ```ts
 * import { createLock, memoryStore, type TryResult } from "oncely";
 *
 * const result: TryResult<number> = await createLock(memoryStore(), "report").tryRun(() => 42);
 * if (result.ran) console.log(result.value);
 * ```
 */
export type TryResult<T> =
  | {
      /** True: the lock was free, and the work ran. */
      ran: true;
      /** What the work returned. */
      value: T;
    }
  | {
      /** False: the lock was busy, and the work did not run. */
      ran: false;
    };

/**
 * A distributed lock, from `createLock`. Start with `run`, which acquires, renews and releases for you. Waiters are
 * served in order of arrival. If the store stays down, a method rejects with `StoreError`, and never reports "busy".
 *
 * `Call` is the type of one call's options, of which a semaphore has more.
 *
 * @example
 * ```ts
 * import { createLock, type Lock, memoryStore } from "oncely";
 *
 * const lock: Lock = createLock(memoryStore(), "invoice:42");
 * console.log(await lock.run(async () => "sent")); // sent
 * ```
 */
export interface Lock<Call extends AcquireOptions = AcquireOptions> {
  /** The key that the lock was created with, as a string. */
  readonly key: string;
  /**
   * Runs `work` while holding the lock, and resolves to its result. It waits for the lock, renews the lease while
   * `work` runs, and releases it even if `work` throws. Losing the lease does not stop `work`: use `lease.signal`.
   *
   * @throws {LockTimeoutError} If the lock is still busy after `timeout` (default: 30 s).
   * @throws {LockLostError} If the lease was lost, once `work` has ended. An error from `work` is thrown instead.
   * @throws {StoreError} If the store fails.
   */
  run<T>(work: (lease: Lease) => T | PromiseLike<T>, options?: Omit<Call, "keepAlive">): Promise<T>;
  /**
   * Runs `work` as `run` does, but does not wait for the lock. Resolves to `{ ran: true, value }`, or to
   * `{ ran: false }` if the lock is held or others are waiting.
   *
   * @throws {LockLostError} If the lease was lost, once `work` has ended. An error from `work` is thrown instead.
   * @throws {StoreError} If the store fails.
   */
  tryRun<T>(
    work: (lease: Lease) => T | PromiseLike<T>,
    options?: Omit<Call, "keepAlive" | "timeout">,
  ): Promise<TryResult<T>>;
  /**
   * Waits for the lock, and resolves to a lease that you release with `release()` or `await using`. The lease is
   * renewed until then, unless this call gives `ttl`, `id` or `keepAlive: false`.
   *
   * @throws {LockTimeoutError} If the lock is still busy after `timeout` (default: 30 s).
   * @throws {StoreError} If the store fails.
   */
  acquire(options?: Call): Promise<Lease>;
  /**
   * Takes the lock without waiting. Resolves to a lease, or to `undefined` if the lock is held or others are waiting.
   * The lease is renewed until it is released, unless this call gives `ttl`, `id` or `keepAlive: false`.
   *
   * @throws {StoreError} If the store fails.
   */
  tryAcquire(options?: Omit<Call, "timeout">): Promise<Lease | undefined>;
  /**
   * Runs one background worker among many processes. It waits for the lock with no timeout, and calls `work` each time
   * that it wins it. `lease.signal` aborts when the lease is lost or `signal` aborts, and `work` has to stop then. After
   * a loss or an outage it stands again, once `work` has ended. If `work` returns early, the lock is kept.
   *
   * Resolves once `signal` has aborted, `work` has ended and the lock is released. If `work` throws while it leads, the
   * lock is released and this rejects with that error.
   *
   * @throws {StoreError} If the store fails for good, as with a wrong password.
   */
  lead(
    work: (lease: Lease) => unknown,
    options?: {
      /** Ends the leadership, or the wait for it. Default: none, so it goes on for as long as the process does. */
      signal?: AbortSignal;
    },
  ): Promise<void>;
  /**
   * Extends the lease of the holder named `id`, from any process. Resolves to false if `id` does not hold the lock.
   * The holder's own `Lease` object is not told, and still expires when it would have.
   *
   * @throws {StoreError} If the store fails.
   */
  renew(
    id: Key,
    options?: {
      /** The lease then lasts at least this long from now. Default: the lock's `ttl`, 30 s unless set. */
      ttl?: Duration;
    },
  ): Promise<boolean>;
  /**
   * Extends the lease of the holder named `id`, as `renew` does.
   *
   * @throws {LockLostError} If `id` does not hold the lock.
   * @throws {StoreError} If the store fails.
   */
  renewOrThrow(
    id: Key,
    options?: {
      /** The lease then lasts at least this long from now. Default: the lock's `ttl`, 30 s unless set. */
      ttl?: Duration;
    },
  ): Promise<void>;
  /**
   * Releases the lease of the holder named `id`, from any process. Resolves to false if `id` does not hold the lock.
   *
   * @throws {StoreError} If the store fails.
   */
  release(id: Key): Promise<boolean>;
  /**
   * Releases the lease of the holder named `id`, as `release` does.
   *
   * @throws {LockLostError} If `id` does not hold the lock.
   * @throws {StoreError} If the store fails.
   */
  releaseOrThrow(id: Key): Promise<void>;
  /** Resolves to the lock's current holders, in any process. Rejects with `StoreError` if the store fails. */
  holders(): Promise<Holder[]>;
  /** Resolves to those who wait for the lock, in any process, the next one first. Rejects as `holders` does. */
  waiters(): Promise<Waiter[]>;
  /**
   * Resolves to whether the lock is held, or is being handed to a waiter. That can change at once, so to act only if
   * the lock is free, use `tryRun`. Rejects with `StoreError` if the store fails.
   */
  isLocked(): Promise<boolean>;
  /**
   * Frees a stuck lock by ending every lease on its key. Resolves to false if there was none. The holders' work goes
   * on, and they find out at their next renewal or release. Rejects with `StoreError` if the store fails.
   */
  forceRelease(): Promise<boolean>;
}
