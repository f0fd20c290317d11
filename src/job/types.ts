import type { Key } from "../core/checks.ts";
import type { Duration } from "../core/duration.ts";
import type { Lease } from "../lock/types.ts";

/**
 * The options of `createJob`. Its callbacks are awaited, and their own errors go to `console.error`.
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
  /** The most attempts, the first included, when the work throws errors that `isExpected` accepts. Default: 3. */
  attempts?: number;
  /** How far ahead `retryAt` lies in a `"retry"` or `"busy"` result. You schedule the retry. Default: 30 s. */
  retryDelay?: Duration;
  /** How long a run waits for another run of its key before it resolves to `"busy"`. Default: 500 ms. */
  lockTimeout?: Duration;
  /**
   * How long a key stays blocked if the process that runs it dies. A live process renews its lease, so this does not
   * limit the work. Default: 30 s.
   */
  leaseTtl?: Duration;
  /**
   * The longest that a run can keep its key, so that work which hangs does not block it for good. Its lease's `signal`
   * then aborts, and another run can begin. Default: no limit.
   */
  maxHold?: Duration;
  /**
   * How long a key's status is kept after its last run. A key without a status is idle, and skips nothing. `Infinity`
   * keeps it until `forget`. Default: 90 days.
   */
  keepFor?: Duration;
  /**
   * Picks the errors that are worth a retry, such as a remote service's. For those, `run` resolves to `"retry"` or
   * `"failed"`, and for any other it rejects. Default: no error is expected, so nothing is retried.
   */
  isExpected?(error: unknown): boolean | PromiseLike<boolean>;
  /** Called once when the job gives up: its last attempt has thrown an expected error. Default: it is logged. */
  onFailed?(error: unknown, run: { key: string; attempt: number }): unknown;
  /** Called with an unexpected error from the work, before `run` rejects with it. Default: none. */
  onError?(error: unknown, run: { key: string; attempt: number }): unknown;
}

/**
 * The options of one `run` of a job.
 *
 * @example
 * ```ts
 * import { createJob, type JobRunOptions, memoryStore } from "oncely";
 *
 * const options: JobRunOptions = { scheduledAt: new Date(), retryDelay: "5m" };
 * await createJob(memoryStore(), "mirror").run("repo:7", () => console.log("pushing"), options);
 * ```
 */
export interface JobRunOptions {
  /**
   * Names a tick, by the Date or the Unix milliseconds at which it was due. A tick runs once, however late it comes:
   * after a success it is skipped, and after a throw it runs only with a higher `attempt`. One that is older than the
   * key's last 1,000 is skipped too. Pass the tick's own time, not `Date.now()`. Default: none.
   */
  scheduledAt?: number | Date;
  /**
   * Merges triggers: the run is skipped if a successful one began after this Date or these Unix milliseconds, by the
   * store's clock. Pass the time at which the need arose. Default: none.
   */
  skipIfRanSince?: number | Date;
  /**
   * For a retry, the `attempt` of the `"retry"` or `"busy"` result, or your queue's count of deliveries. Default: 1,
   * which without `scheduledAt` starts the count again.
   */
  attempt?: number;
  /** How far ahead this call's `retryAt` lies, for a backoff of your own. Default: the job's `retryDelay`. */
  retryDelay?: Duration;
  /** Cancels the wait for the key, with the signal's reason. It does not stop work that has begun. */
  signal?: AbortSignal;
}

/**
 * The result of a job's `run`, by `status`:
 *
 * - `"done"`: the work returned `value`.
 * - `"skipped"`: this `scheduledAt` has already run, or a success began after `skipIfRanSince`.
 * - `"busy"`: another run has the key. Call again at `retryAt`, with `attempt`.
 * - `"retry"`: the work threw an expected error. Call again at `retryAt`, with `attempt`.
 * - `"failed"`: the work threw an expected error, and no attempts are left.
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
  | {
      status: "done";
      /** What the work returned. */
      value: T;
    }
  | { status: "skipped" | "failed" }
  | {
      status: "busy" | "retry";
      /** When to call `run` again, in Unix milliseconds by this process's clock. Nothing retries for you. */
      retryAt: number;
      /** Pass it to that call as the `attempt` option. */
      attempt: number;
      /** For `"busy"`: whose run has the key, as its store's `owner`. Absent if that is not known. */
      owner?: string;
      /** For `"busy"`: since when that run has had it, in Unix milliseconds by the store's clock. */
      since?: number;
    };

/**
 * The state of one key of a job, from `status(key)`.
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
  /**
   * How the last run stands. `"idle"` has no record, `"retry"` threw an expected error and has attempts left, and
   * `"interrupted"` lost its lease before it could end, as when its process dies.
   */
  state: "idle" | "running" | "done" | "retry" | "failed" | "interrupted";
  /** The number of the last attempt, from 1. 0 if the key is idle. */
  attempts: number;
  /** When the last attempt began, in Unix milliseconds by the store's clock. */
  lastAttemptAt?: number;
  /** When the last successful attempt began, in Unix milliseconds by the store's clock. */
  lastSuccessAt?: number;
  /** The message of the last error, up to 1,000 characters. A later success does not clear it. */
  lastError?: string;
  /** Whose the run is, while it is running or interrupted: the `owner` of its process's store, if that has one. */
  owner?: string;
  /** When that run began, in Unix milliseconds by the store's clock. */
  since?: number;
}

/**
 * A background job that runs one at a time for each key, and records how each run went. From `createJob`.
 *
 * @example
 * ```ts
 * import { createJob, type Job, memoryStore } from "oncely";
 *
 * const mirror: Job = createJob(memoryStore(), "mirror");
 * await mirror.run("repo:7", (_lease, attempt) => console.log(`pushing, attempt ${attempt}`));
 * console.log((await mirror.status("repo:7")).state); // done
 * ```
 */
export interface Job {
  /**
   * Runs `work` while holding the key's lock, and resolves to a result whose `status` is `"done"`, `"skipped"`,
   * `"busy"`, `"retry"` or `"failed"`. It never retries by itself: if the result has a `retryAt`, call again then,
   * with its `attempt`. An error from `work` that `isExpected` does not accept is rethrown.
   *
   * @throws {LockLostError} If the lease was lost, so that another run may have overlapped this one.
   * @throws {StoreError} If the store fails.
   */
  run<T>(
    key: Key,
    work: (lease: Lease, attempt: number) => T | PromiseLike<T>,
    options?: JobRunOptions,
  ): Promise<JobResult<T>>;
  /** Resolves to the key's state and last run, from any process. Rejects with `StoreError` if the store fails. */
  status(key: Key): Promise<JobStatus>;
  /**
   * Yields each key that is not idle, with its status, in no particular order. It reads every key of this name, a page
   * at a time.
   *
   * @throws {UnsupportedError} If the store cannot list its keys, as Memcached cannot.
   * @throws {StoreError} If the store fails.
   */
  list(options?: {
    /** Yields only the keys in this state. Default: all. */
    state?: Exclude<JobStatus["state"], "idle">;
  }): AsyncIterable<{ key: string } & JobStatus>;
  /**
   * Ends the lease of a run that hangs, from any process, so that another can begin. The key keeps its attempts and its
   * ticks. The run's `signal` aborts at its next renewal. Resolves to false if no run has the key. Rejects with
   * `StoreError` if the store fails.
   */
  interrupt(key: Key): Promise<boolean>;
  /**
   * Removes the key's status and its ticks, so that it is idle. Resolves to false if it had none, or if it is running,
   * which is left alone. Rejects with `StoreError` if the store fails.
   */
  forget(key: Key): Promise<boolean>;
}
