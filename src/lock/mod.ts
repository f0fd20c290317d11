export { type Claims, type ClaimsOptions, createClaims } from "./claims.ts";
export { createLocks, type Locks } from "./family.ts";
export type { Holder } from "./gate.ts";
export { createLock, createReadWriteLock, type ReadWriteLock } from "./mutex.ts";
export {
  createSemaphore,
  type Semaphore,
  type SemaphoreAcquireOptions,
  type SemaphoreOptions,
} from "./semaphore.ts";
export { createShareLock } from "./share-lock.ts";
export type {
  ExclusiveOptions,
  ShareLock,
  ShareLockParty,
  ShareOptions,
  YieldOptions,
} from "./share-types.ts";
export { createThrottle, type Throttle, type ThrottleOptions } from "./throttle.ts";
export type {
  AcquireOptions,
  Lease,
  Lock,
  LockEvent,
  LockOptions,
  MutexOptions,
  TryResult,
} from "./types.ts";
