import { abortSignal, callable, check, count, type Key, keyText, readOptions, show } from "../core/checks.ts";
import { stopwatch } from "../core/clock.ts";
import { anyDuration, finiteDuration, positiveDuration } from "../core/duration.ts";
import { LockLostError, LockTimeoutError } from "../core/errors.ts";
import { storeKey } from "../core/escape.ts";
import { KeptTerm } from "../core/kept-term.ts";
import { tagOf } from "../core/kinds.ts";
import { logError } from "../core/log.ts";
import { ownerOn } from "../core/owner.ts";
import { failAndResend, retryInBackground } from "../core/resend.ts";
import { ignore } from "../core/waiting.ts";
import { mutexAt } from "../lock/mutex.ts";
import type { Lease, Lock } from "../lock/types.ts";
import { checkBeforeLocking } from "../store/durable.ts";
import { observed, siteOf } from "../store/monitor.ts";
import type { Session } from "../store/session.ts";
import { checkStoreAndName, durableSessionOf } from "../store/session-of.ts";
import type { Store } from "../store/store.ts";
import { type Listing, listStatuses } from "../work/listing.ts";
import { type Ask, LEASE_TTL_MS, operate } from "../work/operations.ts";
import { describeError } from "../work/stored-text.ts";
import { unrecordedOn } from "../work/unrecorded.ts";
import { type JobOperations, type JobRun, jobSteps, type RunEnd } from "./machine.ts";
import { readStatus, whoHolds } from "./status.ts";
import type { Job, JobOptions, JobResult, JobRunOptions, JobStatus } from "./types.ts";

const DEFAULT_KEEP_FOR_MS = 90 * 86_400_000;

/** Two readings of clocks that agree can be this far apart on a busy machine. */
const MIN_SKEW_MS = 1000;

/** Unlike `instanceof`, this knows a Date from another realm, or from before timers were faked. */
function isDate(value: unknown): value is Date {
  return tagOf(value) === "Date";
}

const pointInTime = /* @__PURE__ */ check<number | Date>(
  "a Date or Unix milliseconds",
  (value: unknown) => Number.isFinite(isDate(value) ? +value : value),
  "number",
);

const runChecks = {
  scheduledAt: pointInTime,
  skipIfRanSince: pointInTime,
  attempt: count,
  retryDelay: anyDuration,
  signal: abortSignal,
};

/**
 * The memory store's clock never goes back, so once a test has advanced and restored the date it stays ahead.
 * Its callers' times are by the date. Any other store has a clock of its own, which callers are to go by.
 */
async function skewOf({ port, store }: Session): Promise<number> {
  const skew = port?.kind === "in place" ? (await store.now("job")).earliest - Date.now() : 0;
  return Math.abs(skew) > MIN_SKEW_MS ? skew : 0;
}

/**
 * Creates a guard for a cron or background job: runs of one key never overlap, and each cron tick runs once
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
  const ownName = checkStoreAndName(store, name, "name", "create a job");
  const action = `use job ${show(ownName)}`;
  const session = durableSessionOf(store, action);
  const settings = readOptions(action, options, {
    attempts: count,
    retryDelay: anyDuration,
    lockTimeout: anyDuration,
    leaseTtl: finiteDuration,
    maxHold: positiveDuration,
    keepFor: positiveDuration,
    isExpected: callable,
    onFailed: callable,
    onError: callable,
  });
  const {
    attempts = 3,
    lockTimeout = 500,
    leaseTtl = LEASE_TTL_MS,
    keepFor = DEFAULT_KEEP_FOR_MS,
  } = settings;
  const { isExpected, onFailed, onError } = settings;
  /** If a run dies, its status still shows as interrupted for `keepFor`. */
  const keepWhileRunning = keepFor + leaseTtl;
  const unrecorded = unrecordedOn(session);
  const log = (what: string, error: unknown): void =>
    logError(session, `Job ${show(ownName)} ${what}`, error);

  const open = (key: string): { recordKey: string; ask: Ask<JobOperations>; lock: Lock } => ({
    recordKey: storeKey("job", ownName, key),
    ask: operate(session, jobSteps, storeKey("job", ownName, key)),
    lock: mutexAt(store, storeKey("job-lock", ownName, key), key, {
      ttl: leaseTtl,
      maxHold: settings.maxHold,
      timeout: lockTimeout,
      outlastsBlips: true,
    }),
  });

  /** A run may last longer than its status would be kept, so that is renewed as a lease is. */
  async function keepingStatus<T>(
    ask: Ask<JobOperations>,
    run: JobRun,
    work: () => T | PromiseLike<T>,
  ): Promise<T> {
    if (keepFor === Infinity) return work();
    const renew = (): Promise<boolean> => ask("keep", run);
    const onError = (error: unknown): void => log("could not renew a status", error);
    const term = new KeptTerm({ name: ownName, length: run.keepFor, age: stopwatch(), renew, onError });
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
    const { recordKey, ask, lock } = open(key);
    callable(work, "work", action);
    const call = readOptions(action, given, runChecks);
    const { attempt: asked = 1, retryDelay = settings.retryDelay ?? 30_000, signal } = call;
    // A Date may be changed while the call waits.
    const tick = call.scheduledAt?.valueOf();
    const since = call.skipIfRanSince?.valueOf();
    const later = (status: "busy" | "retry", attempt: number): JobResult<T> => ({
      status,
      retryAt: Date.now() + retryDelay,
      attempt,
    });

    let resending: Promise<unknown> | undefined;
    /** Records how a run has ended. If the store stays down, that goes on in the background. */
    function endRun(begun: JobRun, how: RunEnd, why?: string): Promise<boolean> {
      const send = (): Promise<boolean> => ask("end", { ...begun, keepFor }, how, why);
      const resend = (): void => {
        unrecorded.keep(recordKey, send);
        resending = retryInBackground(leaseTtl, () => unrecorded.send(recordKey));
      };
      return send().catch((error) => failAndResend(error, resend));
    }

    /**
     * `endRun`, for a caller who is to get another result or error, so a failure is only logged. It resolves to false
     * if the run has been replaced.
     */
    function endOrLog(begun: JobRun, how: RunEnd, why?: string): Promise<boolean> {
      return endRun(begun, how, why).catch((error) => {
        log("could not record the end of a run", error);
        return true;
      });
    }

    async function fail(error: unknown, begun: JobRun, wasToldToStop: boolean): Promise<JobResult<T>> {
      const { attempt } = begun;
      // A hook is awaited, for hosts that freeze once the call returns, but its own failure changes nothing.
      const tell = async (hook?: (error: unknown, run: { key: string; attempt: number }) => unknown) => {
        try {
          return await hook?.(error, { key, attempt });
        } catch (failure) {
          return log("has a callback that failed", failure);
        }
      };
      // Work that was told to stop stays interrupted, and so its tick can run again while it has attempts left.
      const end = async (how: RunEnd): Promise<boolean> =>
        (!wasToldToStop || how === "exhausted") && endOrLog(begun, how, describeError(error));
      if (!(await tell(isExpected))) {
        await end("failed");
        await tell(onError);
        throw error;
      }
      if (attempt < attempts) {
        await end("retry");
        return later("retry", attempt + 1);
      }
      if ((await end("exhausted")) && onFailed) await tell(onFailed);
      else log("failed its last attempt", error);
      return { status: "failed" };
    }

    async function attemptUnder(lease: Lease): Promise<JobResult<T>> {
      await unrecorded.send(recordKey);
      const skipIfRanSince = since === undefined ? Infinity : since + (await skewOf(session));
      const asking: JobRun = { fence: lease.fence, tick, attempt: asked, keepFor: keepWhileRunning };
      const attempt = await ask("begin", asking, skipIfRanSince, ownerOn(store));
      if (attempt === "lost") throw new LockLostError(`Cannot ${action}: a later run has ${show(key)}`);
      if (typeof attempt === "string") return { status: attempt };
      const begun = { ...asking, attempt };
      lease.assertHeld();
      const stopping = lease.signal;
      let value: T;
      try {
        value = await keepingStatus(ask, begun, () => work(lease, attempt));
      } catch (error) {
        return fail(error, begun, stopping.aborted);
      }
      if (lease.expiresIn === 0 && tick !== undefined) await endOrLog(begun, "lapsed");
      lease.assertHeld();
      await endRun(begun, "done");
      return { status: "done", value };
    }

    await checkBeforeLocking(session, recordKey, signal);
    return new Promise((resolve, reject) => {
      let hasLock = false;
      async function hold(lease: Lease): Promise<JobResult<T>> {
        hasLock = true;
        const result = attemptUnder(lease);
        await result.catch(ignore);
        if (resending) {
          // The caller goes on, and the lock stays: its next holder would take the run for an interrupted one.
          resolve(result);
          await resending;
        }
        return result;
      }
      lock.run(hold, { signal }).then(resolve, (error) => {
        if (hasLock || !(error instanceof LockTimeoutError)) reject(error);
        else resolve(whoHolds(lock).then((whose) => ({ ...later("busy", asked), ...whose })));
      });
    });
  }

  const status = async (key: Key): Promise<JobStatus> =>
    (await readStatus(open(keyText(key, "key", action)))).status;
  const listing: Listing<JobStatus> = {
    session,
    prefix: storeKey("job", ownName, ""),
    states: ["running", "done", "retry", "failed", "interrupted"],
    statusOf: status,
    action: `list job ${show(ownName)}`,
  };

  return observed<Job>(siteOf(store, "job", ownName), {
    run,
    status,
    list: (given) => listStatuses(listing, given),
    interrupt: async (key) => open(keyText(key, "key", action)).lock.forceRelease(),
    async forget(key) {
      const opened = open(keyText(key, "key", action));
      await unrecorded.send(opened.recordKey);
      const { status, fence } = await readStatus(opened);
      return fence !== undefined && status.state !== "running" && opened.ask("forget", fence);
    },
  });
}
