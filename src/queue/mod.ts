export { createBatchQueue } from "./queue.ts";
export type { BatchQueue, BatchQueueOptions, BatchResult } from "./types.ts";
