/** The status of one key of a job. Each write carries its run's fence, so only the latest run can change it. */

import { type Definition, isText } from "../operations.ts";
import type { JobStatus } from "./types.ts";

/** "exhausted" is a failure that used up the attempts. Users see it as "failed". */
export type Ending = "done" | "retry" | "failed" | "exhausted";

interface JobState extends Omit<JobStatus, "state"> {
  state: "running" | Ending;
  fence: number;
}

export interface JobOperations {
  /** Replies with the number of the attempt that has begun, or with why none has. */
  begin(fence: number, attempt: number, scheduledAt: number): number | "skipped" | "failed" | "lost";
  end(fence: number, ending: Ending, error?: string): boolean;
  read(): JobState | undefined;
}

export const jobSteps: Definition<JobState, JobOperations> = {
  steps: {
    begin(job, now, fence, attempt, scheduledAt) {
      if (job && job.fence >= fence) return [job, "lost"];
      if ((job?.lastSuccessAt ?? -Infinity) > scheduledAt) return [job, "skipped"];
      if (attempt > 1 && job?.state === "exhausted") return [job, "failed"];
      // A success or a fresh trigger since the caller's last attempt has started the count again.
      const attempts = job ? Math.min(attempt, job.state === "done" ? 1 : job.attempts + 1) : attempt;
      // A start that is stamped too early can only cause a run too many, never a skip too many. A coarse clock
      // is also set coarsely: Memcached's can be a second ahead of its own machine's, and so of a scheduler's.
      const lastAttemptAt = Math.floor(now.earliest - (now.latest - now.earliest));
      return [{ ...job, state: "running", fence, attempts, lastAttemptAt }, attempts];
    },
    end(job, _, fence, state, lastError) {
      if (job?.fence !== fence) return [job, false];
      return [
        { ...job, state, ...(state === "done" ? { lastSuccessAt: job.lastAttemptAt } : { lastError }) },
        true,
      ];
    },
    read: (job) => [job, job],
  },
  keepUntil: () => Infinity,
  isState: ({ state, fence, attempts, lastAttemptAt, lastSuccessAt = 0, lastError = "" }) =>
    ["running", "done", "retry", "failed", "exhausted"].includes(state) &&
    [fence, attempts, lastAttemptAt, lastSuccessAt].every(Number.isSafeInteger) &&
    attempts > 0 &&
    isText(lastError),
};
