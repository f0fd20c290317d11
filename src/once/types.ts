import type { Codec } from "../codec/codec.ts";
import type { Key } from "../core/checks.ts";
import type { Duration } from "../core/duration.ts";
import type { LockLostError } from "../core/errors.ts";

/**
 * What `createOnce` reports to `onEvent`, for logs and metrics.
 *
 * - `"ran"`: the work returned in this process, after `duration` milliseconds.
 * - `"replayed"`: a duplicate got the stored result.
 * - `"unrecorded"`: the work returned `value`, which may not be stored. Log it: it may be a payment's only trace.
 * - `"lost"`: a run lost its lease, so another process may run the key.
 * - `"error"`: the store failed to renew the lease, or to record a throw. That will be retried.
 *
 * @example
 * ```ts
 * import { createOnce, memoryStore, type OnceEvent } from "oncely";
 *
 * const onEvent = (event: OnceEvent) => event.type === "unrecorded" && console.error(event.key, event.error);
 * createOnce(memoryStore(), "charges", { onEvent });
 * ```
 */
export type OnceEvent =
  /** The work has returned here, after `duration` milliseconds. */
  | { type: "ran"; key: string; attempt: number; duration: number }
  /** A call has got the result of another's run. */
  | { type: "replayed"; key: string }
  /** The work has returned `value`, and that is not known to be in the store. `error` says why. */
  | { type: "unrecorded"; key: string; value: unknown; error: unknown }
  /** A run has lost its lease, and its signal has aborted. */
  | { type: "lost"; key: string; error: LockLostError }
  /** A renewal, or the record of a throw, has failed, and will be tried again. */
  | { type: "error"; key: string; error: unknown };

/**
 * The options of `createOnce`.
 *
 * @example
 * ```ts
 * import { createOnce, memoryStore, type OnceOptions } from "oncely";
 *
 * const options: OnceOptions = { ttl: "7 days", timeout: "10s" };
 * createOnce(memoryStore(), "webhooks", options);
 * ```
 */
export interface OnceOptions<T = unknown> {
  /**
   * How long a result is kept, after which the key runs again. It has to exceed the longest time for which the sender
   * retries. `Infinity` keeps it until `forget`. Default: 30 days.
   */
  ttl?: Duration;
  /**
   * How long a key stays blocked if the process that runs it dies. A live process renews its lease, so this does not
   * limit the work. Default: 30 s.
   */
  leaseTtl?: Duration;
  /**
   * The longest that a run can keep its key, so that work which hangs does not block it for good. Its `signal` then
   * aborts, and the next call runs the work again. Default: no limit.
   */
  maxHold?: Duration;
  /**
   * How long a duplicate waits for the first call's result before it rejects with `TimeoutError`. To outwait a
   * process that died, and take over, it must be above `leaseTtl`. Default: 30 s.
   */
  timeout?: Duration;
  /** Serializes results. For class instances, use `createCodec`. Default: `defaultCodec`. */
  codec?: Codec<T> | Codec;
  /** Called for each run, replay and failure. Default: failures that no caller gets go to `console.error`. */
  onEvent?(event: OnceEvent): unknown;
}

/**
 * The options of one `run` or `tryRun` of a `Once`.
 *
 * @example
 * ```ts
 * import { createOnce, memoryStore, type OnceRunOptions } from "oncely";
 *
 * const order = { id: 7, cents: 1200 };
 * const options: OnceRunOptions = { fingerprint: order, timeout: "5s" };
 * await createOnce(memoryStore(), "charges").run(order.id, () => "charged", options);
 * ```
 */
export interface OnceRunOptions {
  /**
   * What the key stands for, such as the request's body, compared by value. The same key with another fingerprint
   * rejects with `ConflictError`, even after the work threw. Leave out what changes between retries. Default: none,
   * which matches any.
   */
  fingerprint?: unknown;
  /** How long to wait for another call's run. It does not limit this call's work. Default: that of `createOnce`. */
  timeout?: Duration;
  /** Cancels the wait, and the call rejects with the signal's reason. It does not stop work that has begun. */
  signal?: AbortSignal;
}

/**
 * What a `Once` passes to your work.
 *
 * @example
 * ```ts
 * import { createOnce, memoryStore, type OnceContext } from "oncely";
 *
 * const charge = ({ attempt }: OnceContext) => (attempt > 1 ? "look for the earlier charge first" : "charge");
 * await createOnce(memoryStore(), "charges").run("order:7", charge);
 * ```
 */
export interface OnceContext {
  /** Aborts if this run loses its lease on the key, as another process may then run it. Pass it to your requests. */
  readonly signal: AbortSignal;
  /** Which attempt this is, from 1. Above 1, an earlier run threw or died, so check for its effects first. */
  readonly attempt: number;
  /**
   * A number that rises with each run of the key. Send it with your writes, and have the database refuse a lower one
   * than it has seen: then a run that was replaced cannot overwrite its successor.
   */
  readonly fence: number;
}

/**
 * The result of `Once.tryRun`. Its `status` is `"done"` if this call ran the work, `"replayed"` if an earlier call did,
 * and `"running"`, with no value, if another is running it now.
 *
 * @example
 * ```ts
 * import { createOnce, memoryStore, type OnceResult } from "oncely";
 *
 * const result: OnceResult<string> = await createOnce(memoryStore(), "charges").tryRun("order:7", () => "paid");
 * if (result.status !== "running") console.log(result.value);
 * ```
 */
export type OnceResult<T> =
  | {
      /** `"done"`: this call ran the work. `"replayed"`: an earlier call did. */
      status: "done" | "replayed";
      /** What the work returned. */
      value: T;
    }
  | {
      /** `"running"`: another call is running the work now, so there is no value yet. */
      status: "running";
    };

/**
 * The state of one idempotency key, from `status(key)`.
 *
 * @example
 * ```ts
 * import { createOnce, memoryStore, type OnceStatus } from "oncely";
 *
 * const status: OnceStatus = await createOnce(memoryStore(), "charges").status("order:7");
 * console.log(status.state); // idle
 * ```
 */
export interface OnceStatus {
  /**
   * `"idle"` has no record. `"failed"` means that the last run threw, and `"interrupted"` that it lost its lease, as
   * when a process dies. In those three states, the next call runs the work.
   */
  state: "idle" | "running" | "done" | "failed" | "interrupted";
  /** How many runs of the key have begun. */
  attempts: number;
  /** Whose the run is, while it is running or interrupted: the `owner` of its process's store, if that has one. */
  owner?: string;
  /** When that run began, in Unix milliseconds by the store's clock. */
  since?: number;
}

/**
 * Runs work once for each idempotency key, across all processes that share the store. From `createOnce`.
 *
 * @example
 * ```ts
 * import { createOnce, memoryStore, type Once } from "oncely";
 *
 * const webhooks: Once<void> = createOnce(memoryStore(), "webhooks");
 * await webhooks.run("event:1", () => console.log("handled"));
 * await webhooks.run("event:1", () => console.log("never printed"));
 * ```
 */
export interface Once<T = unknown> {
  /**
   * Runs `work` and stores its result, unless this key has run before. A duplicate resolves to the first call's
   * result, and waits for it if need be. If `work` throws, the duplicates that were waiting reject too: in this
   * process, with the same error. A later call runs again, and so does one after a crash: check `attempt` before you
   * repeat an effect.
   *
   * @throws {WorkFailedError} If this call waited for a run in another process, which threw.
   * @throws {ConflictError} If the key was used with another `fingerprint`.
   * @throws {TimeoutError} If another call's run is still going after `timeout` (default: 30 s).
   * @throws {NoResultError} If the work has run, and its result could not be stored or decoded.
   * @throws {LockLostError} If this run's lease expired, and another call may have taken over.
   * @throws {StoreError} If the store fails: before `work`, which then does not begin, or while storing its result.
   */
  run<Result extends T = T>(
    key: Key,
    work: (context: OnceContext) => Result | PromiseLike<Result>,
    options?: OnceRunOptions,
  ): Promise<unknown extends T ? Result : T>;
  /**
   * Runs `work` as `run` does, but does not wait for another call's run. Resolves to `{ status: "done", value }` if
   * this call ran it, `{ status: "replayed", value }` if an earlier one did, or `{ status: "running" }`. It rejects
   * as `run` does, but never times out, and never for another call's error.
   */
  tryRun<Result extends T = T>(
    key: Key,
    work: (context: OnceContext) => Result | PromiseLike<Result>,
    options?: OnceRunOptions,
  ): Promise<OnceResult<unknown extends T ? Result : T>>;
  /** Resolves to the key's status, from any process. Rejects with `StoreError` if the store fails. */
  status(key: Key): Promise<OnceStatus>;
  /**
   * Yields each key that is not idle, with its status, in no particular order. It reads every key of this name, a page
   * at a time.
   *
   * @throws {UnsupportedError} If the store cannot list its keys, as Memcached cannot.
   * @throws {StoreError} If the store fails.
   */
  list(options?: {
    /** Yields only the keys in this state. Default: all. */
    state?: Exclude<OnceStatus["state"], "idle">;
  }): AsyncIterable<{ key: string } & OnceStatus>;
  /**
   * Ends the lease of a run that hangs, from any process, so that the next call runs the work with the next `attempt`.
   * The run's `signal` aborts at its next renewal. If it still returns before another has begun, its result is kept.
   * Resolves to false if the key is not running. Rejects with `StoreError` if the store fails.
   */
  interrupt(key: Key): Promise<boolean>;
  /**
   * Removes the key's result and fingerprint, so that the next call runs the work again. Resolves to false if there is
   * no record, or if the key is running, which is left alone. Rejects with `StoreError` if the store fails.
   */
  forget(key: Key): Promise<boolean>;
}
