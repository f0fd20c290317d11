import { mutexAt } from "../../lock/mutex.ts";
import type { Lease, Lock } from "../../lock/types.ts";
import { inProcess } from "../../store/apply.ts";
import { useDurableStore } from "../../store/durable.ts";
import { nameOn } from "../../store/guard.ts";
import type { Store } from "../../store/store.ts";
import {
  abortSignal,
  callable,
  check,
  count,
  type Key,
  keyText,
  readOptions,
  show,
} from "../../support/checks.ts";
import { stopwatch } from "../../support/clock.ts";
import { anyDuration, finiteDuration, positiveDuration } from "../../support/duration.ts";
import { LockLostError, LockTimeoutError } from "../../support/errors.ts";
import { storeKey } from "../../support/escape.ts";
import { KeptTerm } from "../../support/kept-term.ts";
import { tagOf } from "../../support/kinds.ts";
import { failAndResend, resendFor } from "../../support/resend.ts";
import { ignore } from "../../support/waiting.ts";
import { type Ask, LEASE_TTL, operate } from "../operations.ts";
import { describeError } from "../stored-text.ts";
import { type JobOperations, jobSteps, type Run, type RunEnd } from "./steps.ts";
import type { Job, JobOptions, JobResult, JobRunOptions, JobStatus } from "./types.ts";

/** Two readings of clocks that agree can be this far apart on a busy machine. */
const LEAST_SKEW = 1000;

/** Unlike `instanceof`, this knows a Date from another realm, or from before timers were faked. */
function isDate(value: unknown): value is Date {
  return tagOf(value) === "Date";
}

const pointInTime = /* @__PURE__ */ check<number | Date>(
  "a Date or Unix milliseconds",
  (value: unknown) => Number.isFinite(isDate(value) ? +value : value),
  "number",
);

/**
 * The memory store's clock never goes back, so once a test has advanced and restored the date it stays ahead.
 * Its callers' times are by the date. Any other store has a clock of its own, which callers are to go by.
 */
async function skewOf(store: Store): Promise<number> {
  const skew = inProcess.has(store) ? (await store.now("job")).earliest - Date.now() : 0;
  return Math.abs(skew) > LEAST_SKEW ? skew : 0;
}

/**
 * Creates a guard for a cron or background job: runs of one key never overlap, and each cron tick succeeds once
 * however many servers fire it. It is no scheduler: yours calls `run`, whose result says when to retry.
 *
 * @param store Where the locks and each key's status are kept, such as `redisStore(client)`.
 * @param name The kind of job. Jobs with the same store and name share their keys.
 * @param options By default no error is retried. Those that `isExpected` accepts get 3 `attempts`, 30 s apart
 *   (`retryDelay`).
 *
 * @example
 * ```ts
 * import { createJob, memoryStore } from "oncely";
 *
 * const reports = createJob(memoryStore(), "reports");
 * // Every server's cron calls this with the tick's own time.
 * const onTick = (scheduledAt: Date) => reports.run("daily", async () => "report sent", { scheduledAt });
 *
 * const tick = new Date("2030-01-01T06:00Z");
 * console.log((await onTick(tick)).status); // done
 * console.log((await onTick(tick)).status); // skipped
 * ```
 */
export function createJob(store: Store, name: Key, options?: JobOptions): Job {
  const ownName = nameOn(store, name, "name", "create a job");
  const action = `use job ${show(ownName)}`;
  const guarded = useDurableStore(store, action);
  const settings = readOptions(action, options, {
    attempts: count,
    retryDelay: anyDuration,
    lockTimeout: anyDuration,
    leaseTtl: finiteDuration,
    keepFor: positiveDuration,
    isExpected: callable,
    onFailed: callable,
    onError: callable,
  });
  const { attempts = 3, lockTimeout = 500, leaseTtl = LEASE_TTL, keepFor = Infinity } = settings;
  const { isExpected, onFailed, onError } = settings;
  /** If a run dies, its status still shows as interrupted for `keepFor`. */
  const keepWhileRunning = keepFor + leaseTtl;

  const open = (key: string): { ask: Ask<JobOperations>; lock: Lock } => ({
    ask: operate(guarded, jobSteps, storeKey("job", ownName, key)),
    lock: mutexAt(store, storeKey("job-lock", ownName, key), key, {
      ttl: leaseTtl,
      timeout: lockTimeout,
      outlastsBlips: true,
    }),
  });

  /** A run may last longer than its status would be kept, so that is renewed as a lease is. */
  async function keepingStatus<T>(
    ask: Ask<JobOperations>,
    run: Run,
    work: () => T | PromiseLike<T>,
  ): Promise<T> {
    if (keepFor === Infinity) return work();
    const renew = (): Promise<boolean> => ask("keep", run);
    const term = new KeptTerm({ name: ownName, length: run.keepFor, age: stopwatch(), renew });
    term.keepRenewing();
    try {
      return await work();
    } finally {
      await term.end(async () => {});
    }
  }

  async function run<T>(
    givenKey: Key,
    work: (lease: Lease, attempt: number) => T | PromiseLike<T>,
    given?: JobRunOptions,
  ): Promise<JobResult<T>> {
    const key = keyText(givenKey, "key", action);
    const { ask, lock } = open(key);
    callable(work, "work", action);
    const checks = { scheduledAt: pointInTime, attempt: count, retryDelay: anyDuration, signal: abortSignal };
    const call = readOptions(action, given, checks);
    const { scheduledAt = Infinity, attempt: asked = 1, retryDelay = settings.retryDelay ?? 30_000 } = call;
    const later = (status: "busy" | "retry", attempt: number): JobResult<T> => ({
      status,
      retryAt: Date.now() + retryDelay,
      attempt,
    });

    /** Records how a run has ended. If the store stays away, that goes on in the background for a term. */
    function endRun(begun: Run, how: RunEnd, why?: string): Promise<boolean> {
      const send = (): Promise<boolean> => ask("end", { ...begun, keepFor }, how, why);
      return send().catch((error) => failAndResend(error, () => resendFor(leaseTtl, send)));
    }

    async function fail(error: unknown, begun: Run, attempt: number): Promise<JobResult<T>> {
      // A hook is awaited, for hosts that freeze once the call returns, but its own failure changes nothing.
      const tell = async <R>(hook?: (error: unknown, run: { key: string; attempt: number }) => R) =>
        hook?.(error, { key, attempt });
      const end = (how: RunEnd): Promise<boolean> => endRun(begun, how, describeError(error));
      if (!(await tell(isExpected).catch(ignore))) {
        await end("failed").catch(ignore);
        await tell(onError).catch(ignore);
        throw error;
      }
      if (attempt < attempts) {
        await end("retry");
        return later("retry", attempt + 1);
      }
      if (await end("exhausted")) await tell(onFailed).catch(ignore);
      return { status: "failed" };
    }

    let hasLock = false;
    async function attemptUnder(lease: Lease): Promise<JobResult<T>> {
      hasLock = true;
      const skew = await skewOf(guarded);
      const begun: Run = { fence: lease.fence, scheduledAt: +scheduledAt, skew, keepFor: keepWhileRunning };
      const attempt = await ask("begin", begun, asked);
      if (attempt === "lost") throw new LockLostError(`Cannot ${action}: a later run has ${show(key)}`);
      if (typeof attempt === "string") return { status: attempt };
      lease.assertHeld();
      let value: T;
      try {
        value = await keepingStatus(ask, begun, () => work(lease, attempt));
      } catch (error) {
        return fail(error, begun, attempt);
      }
      // Work that outlived its lease was not exclusive, so it is no reason to skip a later trigger.
      lease.assertHeld();
      await endRun(begun, "done");
      return { status: "done", value };
    }

    return lock.run(attemptUnder, { signal: call.signal }).catch((error) => {
      if (hasLock || !(error instanceof LockTimeoutError)) throw error;
      return later("busy", asked);
    });
  }

  /** The key's status, and the fence of the run that it is of. */
  async function read({
    ask,
    lock,
  }: ReturnType<typeof open>): Promise<{ status: JobStatus; fence?: number }> {
    let job = await ask("read");
    let lapsed: number | undefined;
    if (job?.state === "running" && (await lock.holders())[0]?.fence !== job.fence) {
      // The run may simply have ended between the two reads.
      lapsed = job.fence;
      job = await ask("read");
    }
    if (!job) return { status: { state: "idle", attempts: 0 } };
    const { fence, state, ticks, keep, ...history } = job;
    if (state === "running" && fence === lapsed)
      return { status: { ...history, state: "interrupted" }, fence };
    return { status: { ...history, state: state === "exhausted" ? "failed" : state }, fence };
  }

  return {
    run,
    status: async (key) => (await read(open(keyText(key, "key", action)))).status,
    async forget(key) {
      const opened = open(keyText(key, "key", action));
      const { status, fence } = await read(opened);
      return fence !== undefined && status.state !== "running" && opened.ask("forget", fence);
    },
  };
}
