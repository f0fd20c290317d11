import type { Codec } from "../../codec/codec.ts";
import type { Key } from "../../support/checks.ts";
import type { Duration } from "../../support/duration.ts";
import type { LockLostError } from "../../support/errors.ts";

/**
 * What a `Once` tells its `onEvent`.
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
  /** A renewal has failed, and will be tried again. */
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
  /** How long a result is kept. After that the key runs again. Default: 24 hours. */
  ttl?: Duration;
  /** How long a run whose process died holds up its key. A live one renews. Default: 30 s. */
  leaseTtl?: Duration;
  /** How long a duplicate waits for the result before it gets a `TimeoutError`. Default: 30 s. */
  timeout?: Duration;
  /** Turns results into text and back. Default: `defaultCodec`. */
  codec?: Codec<T> | Codec;
  /** Hears of runs, replays and failures. Its own errors are ignored. */
  onEvent?(event: OnceEvent): unknown;
}

/**
 * The options of one call.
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
  /** What the key stands for, such as the request's body. The same key with another is a `ConflictError`. */
  fingerprint?: unknown;
  /** Replaces the handle's `timeout`. It does not limit the call's own work. */
  timeout?: Duration;
  /** Stops the call until its work has begun. */
  signal?: AbortSignal;
}

/**
 * What the work is told about its run.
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
  /** Aborts when the lease is lost, as another process may then run the key. */
  readonly signal: AbortSignal;
  /** From 1. Above that, an earlier run threw or died, and may have had effects. */
  readonly attempt: number;
  /** Higher for each run of the key, so that a database can refuse the writes of one that has been replaced. */
  readonly fence: number;
}

/**
 * The outcome of `tryRun`: this call ran the work, an earlier one did, or another is running it now.
 *
 * @example
 * ```ts
 * import { createOnce, memoryStore, type OnceResult } from "oncely";
 *
 * const result: OnceResult<string> = await createOnce(memoryStore(), "charges").tryRun("order:7", () => "paid");
 * if (result.status !== "running") console.log(result.value);
 * ```
 */
export type OnceResult<T> = { status: "done" | "replayed"; value: T } | { status: "running" };

/**
 * Where one key of a `Once` stands.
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
  /** The last run of a "failed" key threw, and that of an "interrupted" one lost its lease. Both can run again. */
  state: "idle" | "running" | "done" | "failed" | "interrupted";
  /** How many runs have begun. */
  attempts: number;
}

/**
 * Work that runs once for each key, across the fleet.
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
   * Runs `work`, or gives the result of the run that came first, and waits for that if need be. If `work` throws, the
   * next call runs. If the store fails, it rejects with `StoreError` and `work` does not begin.
   */
  run<Result extends T = T>(
    key: Key,
    work: (context: OnceContext) => Result | PromiseLike<Result>,
    options?: OnceRunOptions,
  ): Promise<unknown extends T ? Result : T>;
  /** As `run`, but it does not wait for another's run, and says whose the result is. */
  tryRun<Result extends T = T>(
    key: Key,
    work: (context: OnceContext) => Result | PromiseLike<Result>,
    options?: OnceRunOptions,
  ): Promise<OnceResult<unknown extends T ? Result : T>>;
  /** Reads the key's status, from any process. */
  status(key: Key): Promise<OnceStatus>;
  /** Removes the key's result, so that the next call runs. False if the key is idle, or is running and so is left. */
  forget(key: Key): Promise<boolean>;
}
