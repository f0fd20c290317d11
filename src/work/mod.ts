export { createCounter } from "./counter.ts";
export type { Counter, CounterBatch, CounterEvent, CounterOptions } from "./counter-types.ts";
export { createJob } from "./job.ts";
export type { Job, JobOptions, JobResult, JobRunOptions, JobStatus } from "./job-types.ts";
export { type BatchQueue, type BatchQueueOptions, type BatchResult, createBatchQueue } from "./queue.ts";
export { createSequence, type Sequence, type SequenceOptions } from "./sequence.ts";
