export { type Claims, type ClaimsOptions, createClaims } from "./claims/claims.ts";
export { createCounter } from "./counter/counter.ts";
export type { Counter, CounterBatch, CounterEvent, CounterOptions } from "./counter/types.ts";
export { createJob } from "./job/job.ts";
export type { Job, JobOptions, JobResult, JobRunOptions, JobStatus } from "./job/types.ts";
export { createOnce } from "./once/once.ts";
export type {
  Once,
  OnceContext,
  OnceEvent,
  OnceOptions,
  OnceResult,
  OnceRunOptions,
  OnceStatus,
} from "./once/types.ts";
export { createBatchQueue } from "./queue/queue.ts";
export type { BatchQueue, BatchQueueOptions, BatchResult } from "./queue/types.ts";
export { createSequence, type Sequence, type SequenceOptions } from "./sequence/sequence.ts";
export { createThrottle } from "./throttle/throttle.ts";
export type { Allowance, Throttle, ThrottleOptions } from "./throttle/types.ts";
