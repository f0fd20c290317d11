/// <reference lib="esnext.disposable" preserve="true" />

/**
 * Make work happen once, and one at a time. `memoize` and `lazy` work within one process. Caches, distributed locks,
 * rate limits, idempotent work, counters, sequences, queues and jobs work across all processes that share a store:
 * `memoryStore()` to start with, or an adapter such as `redisStore` from `oncely/redis`.
 *
 * @module
 */
export * from "./src/cache/mod.ts";
export * from "./src/codec/mod.ts";
export * from "./src/lazy/mod.ts";
export * from "./src/lock/mod.ts";
export * from "./src/map/mod.ts";
export * from "./src/memo/mod.ts";
export * from "./src/store/mod.ts";
export type { Key } from "./src/support/checks.ts";
export type { Duration } from "./src/support/duration.ts";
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
} from "./src/support/errors.ts";
export * from "./src/work/mod.ts";
