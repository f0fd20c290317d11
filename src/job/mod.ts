export { createJob } from "./job.ts";
export type { Job, JobOptions, JobResult, JobRunOptions, JobStatus } from "./types.ts";
