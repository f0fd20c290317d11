/**
 * The base class of oncely's errors. Tell them apart by `instanceof` or by `code`, which is stable across releases;
 * messages are not. A wrong argument is a plain `TypeError` or `RangeError` instead.
 *
 * @example
 * ```ts
 * import { createLock, memoryStore, OncelyError } from "oncely";
 *
 * const lock = createLock(memoryStore(), "report");
 * await lock.releaseOrThrow("nobody").catch((error) => {
 *   if (error instanceof OncelyError) console.log(error.code); // ONCELY_LOCK_LOST
 * });
 * ```
 */
export abstract class OncelyError extends Error {
  /** @internal Names the class in every copy of oncely. A subclass's brand starts with its parent's. */
  protected static readonly oncelyBrand: string = "oncely";
  /** Identifies the kind of error, such as `"ONCELY_STORE"`. Unlike the message, it is stable across releases. */
  abstract readonly code: string;

  /** Makes `instanceof` work across copies of oncely, as when a program both imports and requires it. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    // biome-ignore-start lint/complexity/noThisInStatic: `this` is the class on the right of `instanceof`.
    if (Object.prototype.isPrototypeOf.call(this.prototype, value as object)) return true;
    const Other: typeof OncelyError | undefined = Object.getPrototypeOf(value ?? 0)?.constructor;
    // A user's subclass has no brand of its own, and only its own instances.
    return Object.hasOwn(this, "oncelyBrand") && `${Other?.oncelyBrand}`.startsWith(this.oncelyBrand);
    // biome-ignore-end lint/complexity/noThisInStatic: as above.
  }
}

/**
 * Thrown when a lock is still busy at the end of `timeout`. The work has not run, and the store was answering. Try
 * again later or raise `timeout`. To skip the work when the lock is busy, use `tryRun`.
 *
 * @example
 * ```ts
 * import { createLock, LockTimeoutError, memoryStore } from "oncely";
 *
 * const lock = createLock(memoryStore(), "report");
 * await lock.acquire();
 * await lock.acquire({ timeout: 10 }).catch((error) => console.log(error instanceof LockTimeoutError)); // true
 * ```
 */
export class LockTimeoutError extends OncelyError {
  /** @internal */
  protected static override readonly oncelyBrand: string = "oncely.LockTimeoutError";
  override readonly name = "LockTimeoutError";
  readonly code = "ONCELY_LOCK_TIMEOUT";
}

/**
 * Thrown when a lease has ended while its holder still needed it: it expired, or was released or forced free. Another
 * process may have had the lock meanwhile, and your work may have run, so check its effects before you retry. If long
 * pauses cause this, raise `ttl` or `leaseTtl`.
 *
 * @example
 * ```ts
 * import { createLock, LockLostError, memoryStore } from "oncely";
 *
 * const lock = createLock(memoryStore(), "report");
 * await lock.run(() => lock.forceRelease()).catch((error) => console.log(error instanceof LockLostError)); // true
 * ```
 */
export class LockLostError extends OncelyError {
  /** @internal */
  protected static override readonly oncelyBrand: string = "oncely.LockLostError";
  override readonly name = "LockLostError";
  readonly code = "ONCELY_LOCK_LOST";
}

/**
 * Thrown when the store is unreachable, refuses a request, misses its `requestTimeout`, or holds a record that cannot
 * be read. `cause` is the client's error. Locks, counters and the like have already retried a brief outage. Check
 * `outcomeUnknown` before you repeat a write.
 *
 * @example
 * ```ts
 * import { StoreError } from "oncely";
 *
 * const isSafeToRepeat = (error: unknown) => error instanceof StoreError && !error.outcomeUnknown;
 * console.log(isSafeToRepeat(new StoreError("No reply", { outcomeUnknown: true }))); // false
 * ```
 */
export class StoreError extends OncelyError {
  /** @internal */
  protected static override readonly oncelyBrand: string = "oncely.StoreError";
  override readonly name = "StoreError";
  readonly code = "ONCELY_STORE";
  /** True if a write was sent and may have been applied, so that repeating it may apply it twice. */
  readonly outcomeUnknown: boolean;
  readonly #isPermanent: boolean;
  readonly #reason: FaultReason | undefined;
  readonly #summary: string;

  /** Creates one, as for a test or a store of your own. */
  constructor(
    message: string,
    options?: {
      /** The client's own error. Default: none. */
      cause?: unknown;
      /** Whether a write may have been applied. Default: false. */
      outcomeUnknown?: boolean;
      /** @internal */
      isPermanent?: boolean;
      /** @internal */
      reason?: FaultReason;
    },
  ) {
    super(options?.outcomeUnknown ? `${message}; its outcome is unknown` : message, options);
    this.outcomeUnknown = options?.outcomeUnknown ?? false;
    this.#isPermanent = options?.isPermanent ?? false;
    this.#reason = options?.reason;
    this.#summary = message;
  }

  /** @internal Whether no retry will mend it, as with a corrupt record. */
  get isPermanent(): boolean {
    return this.#isPermanent;
  }

  /** @internal */
  get reason(): FaultReason | undefined {
    return this.#reason;
  }

  /** @internal The same error with another outcome, as a whole operation can know more or less than one request. */
  withOutcome(outcomeUnknown: boolean): StoreError {
    const { cause, isPermanent, reason } = this;
    return new StoreError(this.#summary, { cause, outcomeUnknown, isPermanent, reason });
  }
}

/**
 * @internal Why a store refused a request, where a caller acts on that.
 *
 * - "full": it has no memory left, and may still take a write that frees something.
 * - "closed": the user has closed the client, or has yet to connect it.
 * - "locked": a user's transaction is keeping the record as it is.
 * - "overloaded": the request waited out its time unsent. To send it again would only lengthen the queue.
 */
export type FaultReason = "full" | "closed" | "locked" | "overloaded";

/**
 * Thrown when your own function runs past its time limit (a cache's loader, a memoized call, an initialiser, a map's
 * callback), or a wait for a throttle or for the result of idempotent work does. The slow work is not stopped. Try
 * again, or raise the limit. A wait for a lock ends in `LockTimeoutError` instead, which is no subclass of this.
 *
 * @example
 * ```ts
 * import { lazy, TimeoutError } from "oncely";
 *
 * const hanging = lazy(() => new Promise(() => {}), { timeout: 10 });
 * await hanging.get().catch((error) => console.log(error instanceof TimeoutError)); // true
 * ```
 */
export class TimeoutError extends OncelyError {
  /** @internal */
  protected static override readonly oncelyBrand: string = "oncely.TimeoutError";
  override readonly name = "TimeoutError";
  readonly code = "ONCELY_TIMEOUT";
}

/**
 * Thrown when something depends on itself: a lazy value, a cache's loader that asks for its own key, or a lock
 * through its `parent`. A retry will not help: break the cycle, which the message names.
 *
 * @example
 * ```ts
 * import { createLock, CycleError, type Lock, memoryStore } from "oncely";
 *
 * const lock: Lock = createLock(memoryStore(), "a", { parent: () => lock });
 * await lock.acquire().catch((error) => console.log(error instanceof CycleError)); // true
 * ```
 */
export class CycleError extends OncelyError {
  /** @internal */
  protected static override readonly oncelyBrand: string = "oncely.CycleError";
  override readonly name = "CycleError";
  readonly code = "ONCELY_CYCLE";
}

/**
 * Thrown when the store, its client or the runtime cannot do what was asked, such as listing locks on Memcached, or a
 * scope without `AsyncLocalStorage`. A retry will not help: the message says what to change.
 *
 * @example
 * ```ts
 * import { createCache, memoryStore, migratingStore, UnsupportedError } from "oncely";
 *
 * try {
 *   createCache(migratingStore({ from: memoryStore(), to: memoryStore(), phase: () => "both" }), "users");
 * } catch (error) {
 *   console.log(error instanceof UnsupportedError); // true
 * }
 * ```
 */
export class UnsupportedError extends OncelyError {
  /** @internal */
  protected static override readonly oncelyBrand: string = "oncely.UnsupportedError";
  override readonly name = "UnsupportedError";
  readonly code = "ONCELY_UNSUPPORTED";
}

/**
 * Thrown when a key or a value is too large, or a queue is full, a lock's queue of waiters included. Nothing was
 * written. The message names the limit: send less, or let the queue drain.
 *
 * @example
 * ```ts
 * import { createLock, LimitError, memoryStore } from "oncely";
 *
 * try {
 *   createLock(memoryStore(), "k".repeat(1_000_000));
 * } catch (error) {
 *   console.log(error instanceof LimitError); // true
 * }
 * ```
 */
export class LimitError extends OncelyError {
  /** @internal */
  protected static override readonly oncelyBrand: string = "oncely.LimitError";
  override readonly name = "LimitError";
  readonly code = "ONCELY_LIMIT";
}

/**
 * Thrown when an idempotency key of `createOnce` is reused with another `fingerprint`, so the call is a different
 * request and no duplicate. The work was not run. Refuse the request, as with HTTP 422: it needs a new key.
 *
 * @example
 * ```ts
 * import { ConflictError, createOnce, memoryStore } from "oncely";
 *
 * const charges = createOnce(memoryStore(), "charges");
 * const pay = (cents: number) => charges.run("order:7", () => cents, { fingerprint: cents });
 * await pay(1200);
 * await pay(9900).catch((error) => console.log(error instanceof ConflictError)); // true
 * ```
 */
export class ConflictError extends OncelyError {
  /** @internal */
  protected static override readonly oncelyBrand: string = "oncely.ConflictError";
  override readonly name = "ConflictError";
  readonly code = "ONCELY_CONFLICT";
}

/**
 * Thrown to a duplicate call of `createOnce` when the work has run, but its result could not be encoded, was too
 * large, or cannot be decoded. The message says which. The work is not run again, so treat it as done. To prevent
 * this, return small, plain data, or give a `codec` that can store the result.
 *
 * @example
 * ```ts
 * import { createOnce, memoryStore, NoResultError } from "oncely";
 *
 * const charges = createOnce(memoryStore(), "charges");
 * const pay = () => charges.run("order:7", () => new Response("paid"));
 * await pay();
 * await pay().catch((error) => console.log(error instanceof NoResultError)); // true
 * ```
 */
export class NoResultError extends OncelyError {
  /** @internal */
  protected static override readonly oncelyBrand: string = "oncely.NoResultError";
  override readonly name = "NoResultError";
  readonly code = "ONCELY_NO_RESULT";
}

/**
 * Thrown to a duplicate call of `createOnce` that waited while another process ran the work, when that work threw.
 * The message ends with that of the work's error. This call has run nothing, and a later one runs the work again.
 *
 * @example
 * ```ts
 * import { WorkFailedError } from "oncely";
 *
 * const statusFor = (error: unknown) => (error instanceof WorkFailedError ? 503 : 500);
 * console.log(statusFor(new WorkFailedError("The card was declined"))); // 503
 * ```
 */
export class WorkFailedError extends OncelyError {
  /** @internal */
  protected static override readonly oncelyBrand: string = "oncely.WorkFailedError";
  override readonly name = "WorkFailedError";
  readonly code = "ONCELY_WORK_FAILED";
}

/**
 * Thrown by a map's `update` or `fetch` when `onSave` returns false. Nothing was written.
 *
 * @example
 * ```ts
 * import { createMap, memoryStore, VetoError } from "oncely";
 *
 * const stock = createMap<number>(memoryStore(), "stock", { onSave: ({ value }) => value >= 0 });
 * const selling = stock.update("lamp", (count = 0) => count - 1);
 * await selling.catch((error) => console.log(error instanceof VetoError)); // true
 * ```
 */
export class VetoError extends OncelyError {
  /** @internal */
  protected static override readonly oncelyBrand: string = "oncely.VetoError";
  override readonly name = "VetoError";
  readonly code = "ONCELY_VETO";
}
