import type { Key } from "../support/checks.ts";
import type { Duration } from "../support/duration.ts";
import type { LockLostError } from "../support/errors.ts";
import type { Holder } from "./gate/requests.ts";

/**
 * A hold on a lock, for a term. `await using` releases it.
 *
 * @example
 * ```ts
 * import { createLock, type Lease, memoryStore } from "oncely";
 *
 * await using lease: Lease = await createLock(memoryStore(), "report").acquire();
 * lease.assertHeld();
 * console.log(lease.fence);
 * ```
 */
export interface Lease extends AsyncDisposable {
  /** Names the holder: the `id` that was asked for, or a unique one. Any process can renew or release by it. */
  readonly id: string;
  /** Grows with each grant of the key. A resource that refuses lower fences is safe from a paused holder. */
  readonly fence: number;
  /** Aborts with a `LockLostError` when the lease is lost or its term runs out. A release does not abort it. */
  readonly signal: AbortSignal;
  /** The milliseconds that the term surely has left; 0 once it has ended. */
  readonly expiresIn: number;
  /** Makes the term last at least `ttl` from now. False if the lease has ended: it is never revived. */
  renew(ttl?: Duration): Promise<boolean>;
  /** False if the lease had already ended. After a lost reply, one that is gone before its term counts as released. */
  release(): Promise<boolean>;
  /** Throws `LockLostError` if the lease has ended. It asks the clock, not the store. */
  assertHeld(): void;
}

/**
 * What a lock reports to `onEvent`. Times are in milliseconds. `error` is a failed renewal or release.
 *
 * @example
 * ```ts
 * import { createLock, type LockEvent, memoryStore } from "oncely";
 *
 * const onEvent = (event: LockEvent) => event.type === "acquired" && console.log(event.waited);
 * await createLock(memoryStore(), "report", { onEvent }).run(() => {});
 * ```
 */
export type LockEvent =
  | { type: "acquired"; key: string; id: string; fence: number; waited: number }
  | { type: "busy" | "timeout"; key: string; waited: number }
  | { type: "renewed"; key: string; id: string }
  | { type: "released"; key: string; id: string; held: number }
  | { type: "lost"; key: string; id: string; error: LockLostError }
  | { type: "error"; key: string; error: unknown };

/**
 * The options of every kind of lock.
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
  /** The term of a lease, and so how long a dead holder blocks others. Default: 30 s. */
  ttl?: Duration;
  /** How long `run` and `acquire` wait before a `LockTimeoutError`. Default: 30 s. */
  timeout?: Duration;
  /** How long a silent waiter keeps its place. A waiter asks three times as often. Default: 3 s, and 15 s on D1. */
  heartbeat?: Duration;
  /** The longest that renewals can keep a lease, counted from its grant. Default: no limit. */
  maxHold?: Duration;
  /** Lets `run` and `tryRun` enter at once inside a `run` on the same store and key. Default: false. */
  reentrant?: boolean;
  onEvent?(event: LockEvent): unknown;
}

/**
 * The options of `createLock`.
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
   * A lock to take instead of this one, or a function that finds it at each call (nothing: this is the root).
   * It makes `reentrant` true by default. Options that are left out come from the parent.
   */
  parent?: Lock | (() => Lock | null | undefined | PromiseLike<Lock | null | undefined>);
}

/**
 * The options of one call. The `try` calls take no `timeout`, and the `run` calls no `keepAlive`.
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
  /** Names the holder. An id that already holds the lock waits like any other caller. */
  id?: Key;
  ttl?: Duration;
  timeout?: Duration;
  /** Stops the wait. It has no effect once the lock is held. */
  signal?: AbortSignal;
  /** Renews the lease until it is released. Default: false, a fixed term. */
  keepAlive?: boolean;
}

/**
 * The outcome of work that runs only if it need not wait.
 *
 * @example
 * ```ts
 * import { createLock, memoryStore, type TryResult } from "oncely";
 *
 * const result: TryResult<number> = await createLock(memoryStore(), "report").tryRun(() => 42);
 * if (result.ran) console.log(result.value);
 * ```
 */
export type TryResult<T> = { ran: true; value: T } | { ran: false };

/**
 * A fair, fenced lock. `Call` is what each call takes: a semaphore's calls take more than a mutex's.
 *
 * @example
 * ```ts
 * import { createLock, type Lock, memoryStore } from "oncely";
 *
 * const lock: Lock = createLock(memoryStore(), "invoice:42");
 * await lock.run((lease) => console.log(lease.fence));
 * ```
 */
export interface Lock<Call extends AcquireOptions = AcquireOptions> {
  readonly key: string;
  /**
   * Waits its turn, renews while `work` runs, and releases. If the lease was lost, it rejects with
   * `LockLostError` once `work` has settled; an error from `work` comes first.
   */
  run<T>(work: (lease: Lease) => T | PromiseLike<T>, options?: Omit<Call, "keepAlive">): Promise<T>;
  /** As `run`, but only if the lock is free and nobody is waiting. */
  tryRun<T>(
    work: (lease: Lease) => T | PromiseLike<T>,
    options?: Omit<Call, "keepAlive" | "timeout">,
  ): Promise<TryResult<T>>;
  /** Waits its turn, and resolves to a lease that is the caller's to release. */
  acquire(options?: Call): Promise<Lease>;
  /** As `acquire`, but resolves to nothing if it would have to wait. */
  tryAcquire(options?: Omit<Call, "timeout">): Promise<Lease | undefined>;
  /** Makes the term of the holder `id` last at least `ttl` from now. False if `id` does not hold. */
  renew(id: Key, options?: { ttl?: Duration }): Promise<boolean>;
  /** As `renew`, but throws `LockLostError` instead of returning false. */
  renewOrThrow(id: Key, options?: { ttl?: Duration }): Promise<void>;
  /** False if `id` does not hold. */
  release(id: Key): Promise<boolean>;
  /** As `release`, but throws `LockLostError` instead of returning false. */
  releaseOrThrow(id: Key): Promise<void>;
  holders(): Promise<Holder[]>;
  isLocked(): Promise<boolean>;
  /** Ends every lease on the key; their holders find out at their next renewal. False if there was none. */
  forceRelease(): Promise<boolean>;
}
