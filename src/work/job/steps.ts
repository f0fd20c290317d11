/** The status of one key of a job. Each write carries its run's fence, so only the latest run can change it. */
import type { ClockBounds } from "../../store/store.ts";
import { after, type Definition } from "../operations.ts";
import { isText } from "../stored-text.ts";
import type { JobStatus } from "./types.ts";

/** "exhausted" is a failure that used up the attempts. Users see it as "failed". */
export type RunEnd = "done" | "retry" | "failed" | "exhausted";

interface JobState extends Omit<JobStatus, "state"> {
  state: "running" | RunEnd;
  fence: number;
  /**
   * The `scheduledAt` of the latest successes. A scheduler whose clock is ahead starts a run before its own
   * `scheduledAt`, so `lastSuccessAt` alone would not show that this tick has been served.
   */
  ticks?: number[];
  /**
   * For how long after `lastAttemptAt` the status counts. Default: for good. It is no deadline, as the first
   * release would carry one over unchanged into its own runs.
   */
  keep?: number;
}

/** One run, as each of its operations names it. */
export interface Run {
  fence: number;
  /** By the caller's clock. `Infinity` if it gave none. */
  scheduledAt: number;
  /** How far the store's clock is known to be ahead of the caller's. */
  skew: number;
  /** For how long to keep the status after this operation. */
  keepFor: number;
}

export interface JobOperations {
  /** Replies with the number of the attempt that has begun, or with why none has. */
  begin(run: Run, attempt: number): number | "skipped" | "failed" | "lost";
  /** Keeps the status of a run that is still going. */
  keep(run: Run): boolean;
  end(run: Run, how: RunEnd, error?: string): boolean;
  read(): JobState | undefined;
  /** Removes the status, unless a later run has begun. */
  forget(fence: number): boolean;
}

const MOST_TICKS = 100;
/** Two processes can reckon a store's clock this differently, so a later run may be stamped that much earlier. */
const STAMP_ERROR = 5000;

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

function isServed({ lastSuccessAt = -Infinity, ticks = [] }: JobState, { scheduledAt, skew }: Run): boolean {
  return lastSuccessAt > scheduledAt + skew || ticks.includes(scheduledAt);
}

function afterSuccess({ lastAttemptAt = 0, ticks = [] }: JobState, run: Run): Partial<JobState> {
  const isNeeded = (tick: number): boolean =>
    tick < Infinity && tick + run.skew + STAMP_ERROR >= lastAttemptAt;
  const needed = [...ticks, run.scheduledAt].filter(isNeeded).slice(-MOST_TICKS);
  return { lastSuccessAt: lastAttemptAt, ticks: needed.length > 0 ? needed : undefined };
}

export const jobSteps: Definition<JobState, JobOperations> = {
  name: "job 2",
  steps: {
    begin(state, now, run, attempt) {
      const { fence } = run;
      if (state && state.fence >= fence) return { state, result: "lost" };
      const job = current(state, now);
      if (job && isServed(job, run)) return { state, result: "skipped" };
      if (attempt > 1 && job?.state === "exhausted") return { state, result: "failed" };
      // A success or a fresh trigger since the caller's last attempt has started the count again.
      const attempts = job ? Math.min(attempt, job.state === "done" ? 1 : job.attempts + 1) : attempt;
      // A start that is stamped too early can only cause a run too many, never a skip too many. A coarse clock
      // is also set coarsely: Memcached's can be a second ahead of its own machine's, and so of a scheduler's.
      // So the stamp goes back from `earliest` by the clock's whole uncertainty.
      const lastAttemptAt = Math.floor(now.earliest - (now.latest - now.earliest));
      const begun: JobState = { ...job, state: "running", fence, attempts, lastAttemptAt };
      return { state: keptFor(run.keepFor, begun, now), result: attempts };
    },
    keep(job, now, { fence, keepFor }) {
      if (job?.fence !== fence || job.state !== "running") return { state: job, result: false };
      return { state: keptFor(keepFor, job, now), result: true };
    },
    end(job, now, run, how, lastError) {
      if (job?.fence !== run.fence) return { state: job, result: false };
      const news = how === "done" ? afterSuccess(job, run) : { lastError };
      return { state: keptFor(run.keepFor, { ...job, state: how, ...news }, now), result: true };
    },
    read: (job, now) => ({ state: job, result: current(job, now) }),
    forget: (job, _, fence) =>
      job?.fence === fence ? { state: undefined, result: true } : { state: job, result: false },
  },
  freeing: ["keep", "end"],
  keepUntil,
  parse(job: JobState) {
    const { state, fence, attempts, lastAttemptAt, lastSuccessAt = 0, lastError = "" } = job;
    const { ticks = [], keep = 0 } = job;
    const isSound =
      ["running", "done", "retry", "failed", "exhausted"].includes(state) &&
      [fence, attempts, lastAttemptAt, lastSuccessAt, keep].every(Number.isSafeInteger) &&
      attempts > 0 &&
      isText(lastError) &&
      ticks.every(Number.isFinite);
    return isSound ? job : undefined;
  },
};
