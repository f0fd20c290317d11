/**
 * The status of one key of a job. Each write carries its run's fence, so only the latest run can change the status.
 * Any run can say how its tick ended, as that stays true whoever has the key.
 */
import type { ClockBounds } from "../store/store.ts";
import { after, type Definition } from "../work/operations.ts";
import { isText } from "../work/stored-text.ts";
import { type FailedEnd, isSoundLedger, Ledger, type TickFields } from "./ledger.ts";
import type { JobStatus } from "./types.ts";

/** "lapsed" is a success that outlived its lease. It was not exclusive, so it counts for its tick alone. */
export type RunEnd = "done" | "lapsed" | FailedEnd;

interface JobState extends Omit<JobStatus, "state" | "owner" | "since">, TickFields {
  state: "running" | "done" | FailedEnd;
  fence: number;
  /**
   * For how long after `lastAttemptAt` the status counts. Default: for good. It is no deadline, as the first
   * release would carry one over unchanged into its own runs.
   */
  keep?: number;
}

/** One run, as each of its operations names it. */
export interface JobRun {
  fence: number;
  /** Its `scheduledAt`. */
  tick: number | undefined;
  /** The number that the caller gave, and then the one that `begin` did. */
  attempt: number;
  /** For how long to keep the status after this operation. */
  keepFor: number;
}

export interface JobOperations {
  /** Replies with the number of the attempt that has begun, or with why none has. The time is by the store's clock. */
  begin(run: JobRun, skipIfRanSince: number, owner?: string): number | "skipped" | "failed" | "lost";
  /** Keeps the status of a run that is still going. */
  keep(run: JobRun): boolean;
  /** Replies with whether the run is still the latest. It is safe to repeat. */
  end(run: JobRun, how: RunEnd, error?: string): boolean;
  read(): JobState | undefined;
  /** Removes the status, unless a later run has begun. */
  forget(fence: number): boolean;
}

function keepUntil({ lastAttemptAt = 0, keep = Infinity }: JobState): number {
  return lastAttemptAt + keep;
}

/** A record outlasts its status by a little. */
function current(job: JobState | undefined, now: ClockBounds): JobState | undefined {
  return job && keepUntil(job) > now.earliest ? job : undefined;
}

function keptFor(ms: number, job: JobState, now: ClockBounds): JobState {
  return { ...job, keep: ms < Infinity ? after(now, ms) - (job.lastAttemptAt ?? 0) : undefined };
}

/** Gives nothing if the run may begin. */
function reasonNotToBegin(
  job: JobState,
  { tick, attempt }: JobRun,
  since: number,
): "skipped" | "failed" | undefined {
  if ((job.lastSuccessAt ?? -Infinity) > since) return "skipped";
  const outcome = tick === undefined ? undefined : new Ledger(job).outcomeOf(tick);
  if (outcome === "done") return "skipped";
  if (outcome?.how === "exhausted") return "failed";
  if (outcome && attempt <= outcome.attempts) return "skipped";
  // A release without a ledger does not say which tick has used up its attempts.
  const goesByStatus = tick === undefined || job.ledger?.fence !== job.fence;
  return goesByStatus && attempt > 1 && job.state === "exhausted" ? "failed" : undefined;
}

/** Each tick has its own count. Without one, a success or a fresh trigger has started the key's count again. */
function numberOf(job: JobState | undefined, { tick, attempt }: JobRun): number {
  if (!job || tick !== undefined) return attempt;
  return Math.min(attempt, job.state === "done" ? 1 : job.attempts + 1);
}

/** Processes estimate the store's clock differently, so a later run can have an earlier stamp. */
function successTime({ lastAttemptAt = 0, lastSuccessAt = -Infinity }: JobState, now: ClockBounds): number {
  return Math.max(lastAttemptAt, Math.min(lastSuccessAt, Math.floor(now.latest)));
}

export const jobSteps: Definition<JobState, JobOperations> = {
  name: "job 4",
  steps: {
    begin(state, now, run, skipIfRanSince, owner) {
      const { fence } = run;
      if (state && state.fence >= fence) return { state, result: "lost" };
      const job = current(state, now);
      const result = job && reasonNotToBegin(job, run, skipIfRanSince);
      if (result) return { state, result };
      const attempts = numberOf(job, run);
      // A start that is stamped too early can only cause a run too many, never a skip too many. A coarse clock
      // is also set coarsely: Memcached's can be a second ahead of its own machine's, and so of a scheduler's.
      // So the stamp goes back from `earliest` by the clock's whole uncertainty.
      const lastAttemptAt = Math.floor(now.earliest - (now.latest - now.earliest));
      const ledger = { ...job?.ledger, fence, owner };
      const begun: JobState = { ...job, state: "running", fence, attempts, lastAttemptAt, ledger };
      return { state: keptFor(run.keepFor, begun, now), result: attempts };
    },
    keep(job, now, { fence, keepFor }) {
      if (job?.fence !== fence || job.state !== "running") return { state: job, result: false };
      return { state: keptFor(keepFor, job, now), result: true };
    },
    end(job, now, run, how, lastError) {
      const { fence, tick, attempt } = run;
      const isLatest = job?.fence === fence;
      const setsStatus = isLatest && how !== "lapsed";
      if (!job || (!setsStatus && tick === undefined)) return { state: job, result: isLatest };
      const ledger = new Ledger(job);
      if (tick !== undefined) {
        if (how === "done" || how === "lapsed") ledger.addSuccess(tick);
        else ledger.addFailure(tick, { how, attempts: attempt });
      }
      if (!setsStatus) return { state: { ...job, ...ledger.toFields(job.lastSuccessAt) }, result: isLatest };
      const fields =
        how === "done"
          ? ledger.toFields(successTime(job, now))
          : { ...ledger.toFields(job.lastSuccessAt), lastError };
      return { state: keptFor(run.keepFor, { ...job, ...fields, state: how }, now), result: true };
    },
    read: (job, now) => ({ state: job, result: current(job, now) }),
    forget: (job, _, fence) =>
      job?.fence === fence ? { state: undefined, result: true } : { state: job, result: false },
  },
  effects: { keep: "keep", end: "free" },
  keepUntil,
  parse(job: JobState) {
    const { state, fence, attempts, lastAttemptAt, lastSuccessAt = 0, lastError = "" } = job;
    const { ticks = [], ledger = {}, keep = 0 } = job;
    const isSound =
      ["running", "done", "retry", "failed", "exhausted"].includes(state) &&
      [fence, attempts, lastAttemptAt, lastSuccessAt, keep].every(Number.isSafeInteger) &&
      attempts > 0 &&
      isText(lastError) &&
      ticks.every(Number.isFinite) &&
      isSoundLedger(ledger);
    return isSound ? job : undefined;
  },
};
