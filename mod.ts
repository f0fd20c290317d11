/// <reference lib="esnext.disposable" preserve="true" />

/**
 * Make work happen once, and one at a time. `memoize` and `lazy` work within one process. Caches, distributed locks,
 * rate limits, idempotent work, counters, sequences, queues and jobs work across all processes that share a store:
 * `memoryStore()` to start with, or an adapter such as `redisStore` from `oncely/redis`.
 *
 * @module
 */
export * from "./src/cache/mod.ts";
export * from "./src/claims/mod.ts";
export * from "./src/codec/mod.ts";
export type { Key } from "./src/core/checks.ts";
export type { Duration } from "./src/core/duration.ts";
export {
  ConflictError,
  CycleError,
  LimitError,
  LockLostError,
  LockTimeoutError,
  NoResultError,
  OncelyError,
  StoreError,
  TimeoutError,
  UnsupportedError,
  VetoError,
  WorkFailedError,
} from "./src/core/errors.ts";
export * from "./src/counter/mod.ts";
export * from "./src/job/mod.ts";
export * from "./src/lazy/mod.ts";
export type { LocalOptions } from "./src/local/options.ts";
export * from "./src/lock/mod.ts";
export * from "./src/map/mod.ts";
export * from "./src/memo/mod.ts";
export * from "./src/once/mod.ts";
export * from "./src/queue/mod.ts";
export * from "./src/sequence/mod.ts";
export * from "./src/store/mod.ts";
export * from "./src/throttle/mod.ts";
