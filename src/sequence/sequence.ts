import { abortSignal, atLeast, callable, count, type Key, readOptions, show } from "../core/checks.ts";
import { anyDuration, type Duration, finiteDuration } from "../core/duration.ts";
import { TimeoutError } from "../core/errors.ts";
import { storeKey } from "../core/escape.ts";
import { isSafeToRepeat } from "../core/faults.ts";
import { logError } from "../core/log.ts";
import { retryInBackground } from "../core/resend.ts";
import { within } from "../core/waiting.ts";
import { mutexAt } from "../lock/mutex.ts";
import type { Lease } from "../lock/types.ts";
import { checkBeforeLocking } from "../store/durable.ts";
import { observed, siteOf } from "../store/monitor.ts";
import { checkStoreAndName, durableSessionOf } from "../store/session-of.ts";
import type { Store } from "../store/store.ts";
import { LEASE_TTL_MS, operate } from "../work/operations.ts";
import { fromBigInt, fromColumn } from "../work/sql-numbers.ts";
import { sequenceLua } from "./lua.ts";
import { sequenceSteps } from "./machine.ts";

/** An integer as a SQL driver may give it: `41`, `41n` or `"41"`. */
type Column = number | bigint | string;

/**
 * The options of `createSequence`.
 *
 * @example
 * ```ts
 * import { createSequence, memoryStore, type SequenceOptions } from "oncely";
 *
 * const options: SequenceOptions = { init: async () => 41 };
 * console.log(await createSequence(memoryStore(), "issues", options).next()); // 42
 * ```
 */
export interface SequenceOptions {
  /**
   * Returns the last number used, such as the highest in your table, as `41`, `41n` or `"41"`. It is called whenever
   * the store has no record: at first use, and after a loss of data. It is also called after the work of a `run` has
   * thrown, to learn whether that used its number. Nothing means 0. Default: none, so numbers start at 1.
   */
  init?(): Column | null | undefined | PromiseLike<Column | null | undefined>;
  /** How long `init` may run before its callers reject with `TimeoutError`. Default: 30 s. */
  initTimeout?: Duration;
  /**
   * How long other calls of `run` stay blocked if a process dies during one. A live process renews its lease, so this
   * does not limit the work. Default: 30 s.
   */
  leaseTtl?: Duration;
}

/**
 * An auto-incrementing number that processes share, from `createSequence`. A method rejects with `StoreError` if the
 * store fails, and with the error of `init` if that fails.
 *
 * @example
 * ```ts
 * import { createSequence, memoryStore, type Sequence } from "oncely";
 *
 * const ids: Sequence = createSequence(memoryStore(), "issues");
 * console.log(await ids.reserve(10)); // { first: 1, last: 10 }
 * ```
 */
export interface Sequence {
  /**
   * Takes the next number, and resolves to it. A number that you then fail to use leaves a gap: to avoid that, use
   * `run` with `init`. Rejects with `StoreError` if the store fails.
   */
  next(): Promise<number>;
  /**
   * Takes `count` numbers in a row, and resolves to the first and the last of them, both yours. Rejects with
   * `StoreError` if the store fails.
   */
  reserve(count: number | bigint): Promise<{ first: number; last: number }>;
  /** Resolves to the last number used, without taking one. Rejects with `StoreError` if the store fails. */
  current(): Promise<number>;
  /**
   * Marks every number up to `number` as used, as after an import, and resolves to the last number used. It never
   * lowers the sequence. Rejects with `StoreError` if the store fails.
   */
  raiseTo(number: Column): Promise<number>;
  /**
   * Gives an unused number back, to be handed out again. Resolves to false unless it is still the last one, and above
   * what `init` and `raiseTo` gave. Rejects with `StoreError` if the store fails.
   */
  rewind(number: Column): Promise<boolean>;
  /**
   * Calls `work` with the next number, and resolves to its result. Runs go one at a time. If `work` throws and
   * `init` then returns the number before this one, the number is given back. Otherwise a failure leaves a gap.
   *
   * @throws {LockTimeoutError} If other runs keep it waiting past `timeout`.
   * @throws {LockLostError} If the lease was lost, once `work` has ended.
   * @throws {StoreError} If the store fails.
   */
  run<T>(
    work: (number: number, lease: Lease) => T | PromiseLike<T>,
    options?: {
      /** How long to wait for other runs before rejecting with `LockTimeoutError`. Default: 30 s. */
      timeout?: Duration;
      /** Cancels the wait, and the call rejects with the signal's reason. It does not stop work that has begun. */
      signal?: AbortSignal;
    },
  ): Promise<T>;
}

/**
 * Creates an auto-incrementing sequence, as for invoice numbers. Its numbers are unique and rising across all
 * processes that share the store. A store that loses data can repeat one, so keep a unique index on the column.
 *
 * @param store Where the last number is kept, such as `redisStore(client)`.
 * @param name Sequences with the same store and name share their numbers.
 * @param options Numbers start at 1, or after the one that `init` returns.
 *
 * @example
 * ```ts
 * import { createSequence, memoryStore } from "oncely";
 *
 * const highestInDatabase = async () => 41; // Your SELECT max(number).
 * const invoices = createSequence(memoryStore(), "invoices", { init: highestInDatabase });
 * console.log(await invoices.next()); // 42
 * ```
 */
export function createSequence(store: Store, name: Key, options?: SequenceOptions): Sequence {
  const ownName = checkStoreAndName(store, name, "name", "create a sequence");
  const action = `use sequence ${show(ownName)}`;
  const session = durableSessionOf(store, action);
  const checks = { init: callable, initTimeout: finiteDuration, leaseTtl: finiteDuration };
  const { init, initTimeout = 30_000, leaseTtl = LEASE_TTL_MS } = readOptions(action, options, checks);
  const recordKey = storeKey("sequence", ownName);
  const ask = operate(session, sequenceSteps, recordKey, sequenceLua);
  const lock = mutexAt(store, storeKey("sequence-lock", ownName), ownName, { ttl: leaseTtl });
  const natural = (value: unknown, what: string): number => atLeast(0)(fromColumn(value), what, action);

  async function callInit(): Promise<number> {
    const late = (): Error => new TimeoutError(`Cannot ${action}: init took over ${initTimeout} ms`);
    const result = await within(Promise.resolve(init?.()), initTimeout, late);
    return natural(result ?? 0, "the result of init");
  }

  /**
   * Callers that find the record missing together share a call of `init`. They go by a lane, as the result of
   * a call that began before they did could be a number that has been used since. Handles made for each request
   * have inits with the same source, and share too.
   */
  async function findBase(): Promise<number> {
    if (!init) return 0;
    const lane = storeKey("sequence-init", ownName, `${initTimeout} ${init}`);
    return session.lanes.share(lane, callInit);
  }

  /** The first request brings a base only if it is known. After one with a base, the record is never missing. */
  const knownBase = init ? false : 0;

  async function take(count: number): Promise<number> {
    let last = await ask("reserve", count, knownBase);
    if (last === "missing") last = await ask("reserve", count, await findBase());
    if (typeof last === "number") return last;
    throw new RangeError(`Cannot ${action}: it would pass the safe integers`);
  }

  /** A rewind that may have landed is not sent anew, as by then the number may be someone else's. */
  async function giveBack(number: number): Promise<void> {
    const send = (): Promise<boolean> => ask("rewind", number);
    await send().catch((error) => {
      logGap(error);
      if (isSafeToRepeat(error)) retryInBackground(leaseTtl, send, isSafeToRepeat);
    });
  }

  /**
   * Work that throws may have committed first, and only `init` can tell. A result that is lower still shows
   * nothing, as it may come from a constant, or from a replica that is behind.
   */
  async function isUnused(number: number): Promise<boolean> {
    return !!init && (await callInit().catch(logGap)) === number - 1;
  }

  function logGap(error: unknown): void {
    logError(store, `Sequence ${show(ownName)} failed to give a number back`, error);
  }

  return observed<Sequence>(siteOf(store, "sequence", ownName), {
    next: () => take(1),
    async reserve(given) {
      const size = count(fromBigInt(given), "count", action);
      const last = await take(size);
      return { first: last - size + 1, last };
    },
    async current() {
      const last = await ask("current");
      return last === "missing" ? findBase() : last;
    },
    async raiseTo(given) {
      const number = natural(given, "number");
      const last = await ask("raiseTo", number, knownBase);
      return last === "missing" ? (ask("raiseTo", number, await findBase()) as Promise<number>) : last;
    },
    rewind: async (number) => ask("rewind", natural(number, "number")),
    async run(work, call) {
      callable(work, "work", action);
      const numbered = async (lease: Lease) => {
        const number = await take(1);
        let hasStarted = false;
        try {
          lease.assertHeld();
          hasStarted = true;
          return await work(number, lease);
        } catch (error) {
          if (!hasStarted || (await isUnused(number))) await giveBack(number);
          throw error;
        }
      };
      const waiting = readOptions(action, call, { timeout: anyDuration, signal: abortSignal });
      await checkBeforeLocking(session, recordKey, waiting.signal);
      return lock.run(numbered, waiting);
    },
  });
}
