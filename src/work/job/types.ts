import type { Lease } from "../../lock/types.ts";
import type { Key } from "../../support/checks.ts";
import type { Duration } from "../../support/duration.ts";

/**
 * The options of `createJob`. The hooks are awaited, and an error from one of them is ignored.
 *
 * @example
 * ```ts
 * import { createJob, type JobOptions, memoryStore } from "oncely";
 *
 * const options: JobOptions = { attempts: 5, onFailed: (error, { key }) => console.error(key, error) };
 * createJob(memoryStore(), "mirror", options);
 * ```
 */
export interface JobOptions {
  /** How many attempts may end in an expected error before the job has failed. Default: 3. */
  attempts?: number;
  /** How far ahead `retryAt` lies. Default: 30 s. */
  retryDelay?: Duration;
  /** How long a run keeps trying for the lock before it is "busy". Default: 500 ms. */
  lockTimeout?: Duration;
  /** How long a run whose process died holds up its key. A live one renews. Default: 30 s. */
  leaseTtl?: Duration;
  /** How long a key's status is kept after its last run. A key without one is idle. Default: for good. */
  keepFor?: Duration;
  /** Whether an error is the remote side's fault, and so worth a retry. Default: none is. */
  isExpected?(error: unknown): boolean | PromiseLike<boolean>;
  /** Called once, when the last attempt ends in an expected error. */
  onFailed?(error: unknown, run: { key: string; attempt: number }): unknown;
  /** Called with an unexpected error from the work, before it is rethrown. */
  onError?(error: unknown, run: { key: string; attempt: number }): unknown;
}

/**
 * The options of one run.
 *
 * @example
 * ```ts
 * import { createJob, type JobRunOptions, memoryStore } from "oncely";
 *
 * const options: JobRunOptions = { scheduledAt: new Date(), retryDelay: "5m" };
 * await createJob(memoryStore(), "mirror").run("repo:7", () => {}, options);
 * ```
 */
export interface JobRunOptions {
  /**
   * When the need arose, such as a cron tick. The run is skipped if a successful one had the same
   * `scheduledAt`, or began after it by the store's clock.
   */
  scheduledAt?: number | Date;
  /** The `attempt` of a "retry" or "busy" result. Without it, the call is a fresh trigger. */
  attempt?: number;
  /** Replaces the job's `retryDelay`, for a backoff of your own. */
  retryDelay?: Duration;
  /** Stops the wait for the lock. */
  signal?: AbortSignal;
}

/**
 * The outcome of a run. For "busy" and "retry", call again at `retryAt` (Unix milliseconds) with `attempt`.
 *
 * @example
 * ```ts
 * import { createJob, type JobResult, memoryStore } from "oncely";
 *
 * const result: JobResult<number> = await createJob(memoryStore(), "mirror").run("repo:7", () => 42);
 * if (result.status === "done") console.log(result.value);
 * ```
 */
export type JobResult<T> =
  | { status: "done"; value: T }
  | { status: "skipped" | "failed" }
  | { status: "busy" | "retry"; retryAt: number; attempt: number };

/**
 * Where one key of a job stands. Times are Unix milliseconds by the store's clock.
 *
 * @example
 * ```ts
 * import { createJob, type JobStatus, memoryStore } from "oncely";
 *
 * const status: JobStatus = await createJob(memoryStore(), "mirror").status("repo:7");
 * console.log(status.state); // idle
 * ```
 */
export interface JobStatus {
  /** "idle" has never run. "interrupted" lost its lease before it could end, as when its process dies. */
  state: "idle" | "running" | "done" | "retry" | "failed" | "interrupted";
  /** The number of the last attempt, from 1. */
  attempts: number;
  /** When the last attempt began. */
  lastAttemptAt?: number;
  /** When the last successful attempt began. */
  lastSuccessAt?: number;
  /** The message of the last error, up to 1,000 characters. A later success leaves it. */
  lastError?: string;
}

/**
 * An exclusive job with any number of keys.
 *
 * @example
 * ```ts
 * import { createJob, type Job, memoryStore } from "oncely";
 *
 * const mirror: Job = createJob(memoryStore(), "mirror");
 * await mirror.run("repo:7", (lease, attempt) => console.log(lease.fence, attempt));
 * console.log((await mirror.status("repo:7")).state); // done
 * ```
 */
export interface Job {
  /** Runs `work` unless the key is busy or the run is not needed. A lost lease is a `LockLostError`. */
  run<T>(
    key: Key,
    work: (lease: Lease, attempt: number) => T | PromiseLike<T>,
    options?: JobRunOptions,
  ): Promise<JobResult<T>>;
  /** Reads the key's status, from any process. */
  status(key: Key): Promise<JobStatus>;
  /** Removes the key's status, so that it is idle. False if it had none, or is running and so is left. */
  forget(key: Key): Promise<boolean>;
}
