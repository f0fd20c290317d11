/**
 * The base of every error that oncely raises, apart from `TypeError` and `RangeError` for wrong arguments.
 * `code` is stable across releases; messages are not.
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
  /** Names the class in every copy of oncely. A subclass's brand starts with its parent's. */
  protected static readonly oncelyBrand: string = "oncely";
  abstract readonly code: string;

  /** Also recognises the errors of another copy, as a program has when it both imports and requires oncely. */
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
 * The lock stayed busy for the whole `timeout`. The store was answering.
 *
 * @example
 * ```ts
 * import { createLock, LockTimeoutError, memoryStore } from "oncely";
 *
 * const lock = createLock(memoryStore(), "report");
 * await lock.acquire();
 * await lock.acquire({ timeout: 10 }).catch((error) => console.log(error instanceof LockTimeoutError));
 * ```
 */
export class LockTimeoutError extends OncelyError {
  protected static override readonly oncelyBrand: string = "oncely.LockTimeoutError";
  override readonly name = "LockTimeoutError";
  readonly code = "ONCELY_LOCK_TIMEOUT";
}

/**
 * A lease has ended: its term ran out, or it was released or forced free.
 *
 * @example
 * ```ts
 * import { createLock, LockLostError, memoryStore } from "oncely";
 *
 * const lock = createLock(memoryStore(), "report");
 * await lock.run(() => lock.forceRelease()).catch((error) => console.log(error instanceof LockLostError));
 * ```
 */
export class LockLostError extends OncelyError {
  protected static override readonly oncelyBrand: string = "oncely.LockLostError";
  override readonly name = "LockLostError";
  readonly code = "ONCELY_LOCK_LOST";
}

/**
 * The store failed, missed its deadline, or holds a record that cannot be read. `cause` is the client's error.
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
  protected static override readonly oncelyBrand: string = "oncely.StoreError";
  override readonly name = "StoreError";
  readonly code = "ONCELY_STORE";
  /** True when a write was sent and may have been applied. */
  readonly outcomeUnknown: boolean;

  constructor(message: string, options?: { cause?: unknown; outcomeUnknown?: boolean }) {
    super(options?.outcomeUnknown ? `${message}; its outcome is unknown` : message, options);
    this.outcomeUnknown = options?.outcomeUnknown ?? false;
  }
}

/**
 * A loader, an initialiser or a memoized call ran past its time limit, or a wait for a turn or a result did.
 *
 * @example
 * ```ts
 * import { lazy, TimeoutError } from "oncely";
 *
 * const never = lazy(() => new Promise(() => {}), { timeout: 10 });
 * await never.get().catch((error) => console.log(error instanceof TimeoutError));
 * ```
 */
export class TimeoutError extends OncelyError {
  protected static override readonly oncelyBrand: string = "oncely.TimeoutError";
  override readonly name = "TimeoutError";
  readonly code = "ONCELY_TIMEOUT";
}

/**
 * Something depends on itself: a lazy value, a loader, or a lock through its parents.
 *
 * @example
 * ```ts
 * import { createLock, CycleError, type Lock, memoryStore } from "oncely";
 *
 * const lock: Lock = createLock(memoryStore(), "a", { parent: () => lock });
 * await lock.run(() => {}).catch((error) => console.log(error instanceof CycleError));
 * ```
 */
export class CycleError extends OncelyError {
  protected static override readonly oncelyBrand: string = "oncely.CycleError";
  override readonly name = "CycleError";
  readonly code = "ONCELY_CYCLE";
}

/**
 * The store or the runtime lacks something that a feature needs. The message names the way out.
 *
 * @example
 * ```ts
 * import { createCache, memoryStore, migratingStore, UnsupportedError } from "oncely";
 *
 * try {
 *   createCache(migratingStore({ from: memoryStore(), to: memoryStore(), phase: () => "both" }), "users");
 * } catch (error) {
 *   console.log(error instanceof UnsupportedError);
 * }
 * ```
 */
export class UnsupportedError extends OncelyError {
  protected static override readonly oncelyBrand: string = "oncely.UnsupportedError";
  override readonly name = "UnsupportedError";
  readonly code = "ONCELY_UNSUPPORTED";
}

/**
 * A key, a value or a queue is past a stated limit. Nothing was written.
 *
 * @example
 * ```ts
 * import { createLock, LimitError, memoryStore } from "oncely";
 *
 * try {
 *   createLock(memoryStore(), "k".repeat(1_000_000));
 * } catch (error) {
 *   console.log(error instanceof LimitError);
 * }
 * ```
 */
export class LimitError extends OncelyError {
  protected static override readonly oncelyBrand: string = "oncely.LimitError";
  override readonly name = "LimitError";
  readonly code = "ONCELY_LIMIT";
}

/**
 * A key of a `Once` has come again with another fingerprint, so it is not a duplicate. The work was not run.
 *
 * @example
 * ```ts
 * import { ConflictError, createOnce, memoryStore } from "oncely";
 *
 * const charges = createOnce(memoryStore(), "charges");
 * const pay = (cents: number) => charges.run("order:7", () => cents, { fingerprint: cents });
 * await pay(1200);
 * await pay(9900).catch((error) => console.log(error instanceof ConflictError));
 * ```
 */
export class ConflictError extends OncelyError {
  protected static override readonly oncelyBrand: string = "oncely.ConflictError";
  override readonly name = "ConflictError";
  readonly code = "ONCELY_CONFLICT";
}

/**
 * The work for a key of a `Once` has run, and its result cannot be given: it could not be encoded, was too large,
 * or cannot be decoded. The message says which. The work is not run again.
 *
 * @example
 * ```ts
 * import { createOnce, memoryStore, NoResultError } from "oncely";
 *
 * const charges = createOnce(memoryStore(), "charges");
 * const pay = () => charges.run("order:7", () => new Response("paid"));
 * await pay();
 * await pay().catch((error) => console.log(error instanceof NoResultError));
 * ```
 */
export class NoResultError extends OncelyError {
  protected static override readonly oncelyBrand: string = "oncely.NoResultError";
  override readonly name = "NoResultError";
  readonly code = "ONCELY_NO_RESULT";
}
