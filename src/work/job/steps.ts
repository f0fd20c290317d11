/** The status of one key of a job. Each write carries its run's fence, so only the latest run can change it. */
import type { Definition } from "../operations.ts";
import { isText } from "../stored-text.ts";
import type { JobStatus } from "./types.ts";

/** "exhausted" is a failure that used up the attempts. Users see it as "failed". */
export type RunEnd = "done" | "retry" | "failed" | "exhausted";

interface JobState extends Omit<JobStatus, "state"> {
  state: "running" | RunEnd;
  fence: number;
}

export interface JobOperations {
  /** Replies with the number of the attempt that has begun, or with why none has. */
  begin(fence: number, attempt: number, scheduledAt: number): number | "skipped" | "failed" | "lost";
  end(fence: number, how: RunEnd, error?: string): boolean;
  read(): JobState | undefined;
}

export const jobSteps: Definition<JobState, JobOperations> = {
  name: "job 1",
  steps: {
    begin(job, now, fence, attempt, scheduledAt) {
      if (job && job.fence >= fence) return { state: job, result: "lost" };
      if ((job?.lastSuccessAt ?? -Infinity) > scheduledAt) return { state: job, result: "skipped" };
      if (attempt > 1 && job?.state === "exhausted") return { state: job, result: "failed" };
      // A success or a fresh trigger since the caller's last attempt has started the count again.
      const attempts = job ? Math.min(attempt, job.state === "done" ? 1 : job.attempts + 1) : attempt;
      // A start that is stamped too early can only cause a run too many, never a skip too many. A coarse clock
      // is also set coarsely: Memcached's can be a second ahead of its own machine's, and so of a scheduler's.
      // So the stamp goes back from `earliest` by the clock's whole uncertainty.
      const lastAttemptAt = Math.floor(now.earliest - (now.latest - now.earliest));
      return { state: { ...job, state: "running", fence, attempts, lastAttemptAt }, result: attempts };
    },
    end(job, _, fence, how, lastError) {
      if (job?.fence !== fence) return { state: job, result: false };
      const news = how === "done" ? { lastSuccessAt: job.lastAttemptAt } : { lastError };
      return { state: { ...job, state: how, ...news }, result: true };
    },
    read: (job) => ({ state: job, result: job }),
  },
  freeing: ["end"],
  keepUntil: () => Infinity,
  parse(job: JobState) {
    const { state, fence, attempts, lastAttemptAt, lastSuccessAt = 0, lastError = "" } = job;
    const isSound =
      ["running", "done", "retry", "failed", "exhausted"].includes(state) &&
      [fence, attempts, lastAttemptAt, lastSuccessAt].every(Number.isSafeInteger) &&
      attempts > 0 &&
      isText(lastError);
    return isSound ? job : undefined;
  },
};
