/** What a job shows of a key. Only its lock tells whether a run that has begun is still going. */
import type { Lock } from "../lock/types.ts";
import type { Ask } from "../work/operations.ts";
import type { JobOperations } from "./machine.ts";
import type { JobStatus } from "./types.ts";

/** The key's status, and the fence of the run that it is of. */
export async function readStatus({
  ask,
  lock,
}: {
  ask: Ask<JobOperations>;
  lock: Lock;
}): Promise<{ status: JobStatus; fence?: number }> {
  let job = await ask("read");
  let lapsed: number | undefined;
  if (job?.state === "running" && (await lock.holders())[0]?.fence !== job.fence) {
    // The run may simply have ended between the two reads.
    lapsed = job.fence;
    job = await ask("read");
  }
  if (!job) return { status: { state: "idle", attempts: 0 } };
  const { fence, state, attempts, lastAttemptAt, lastSuccessAt, lastError, ledger } = job;
  const history = {
    attempts,
    lastAttemptAt,
    ...(lastSuccessAt !== undefined && { lastSuccessAt }),
    ...(lastError !== undefined && { lastError }),
  };
  if (state !== "running")
    return { status: { ...history, state: state === "exhausted" ? "failed" : state }, fence };
  // Release 0.2.0 carries over the ledger of an earlier run. A fence is the time of its grant, in microseconds.
  const owner = ledger?.fence === fence && ledger.owner;
  const whose = { ...(owner && { owner }), since: Math.floor(fence / 1000) };
  return { status: { ...history, state: fence === lapsed ? "interrupted" : state, ...whose }, fence };
}

/** Who has a key that is busy. It never rejects, as the key is busy all the same. */
export async function whoHolds(lock: Lock): Promise<Pick<JobStatus, "owner" | "since">> {
  const [holder] = await lock.holders().catch(() => []);
  return holder ? { ...(holder.owner && { owner: holder.owner }), since: holder.since } : {};
}
