export { createLocks, type Locks } from "./family.ts";
export type { Holder, Waiter } from "./listing.ts";
export { createLock } from "./mutex.ts";
export { createReadWriteLock, type ReadWriteLock } from "./read-write.ts";
export {
  createSemaphore,
  type Semaphore,
  type SemaphoreAcquireOptions,
  type SemaphoreOptions,
} from "./semaphore.ts";
export { createShareLock } from "./share/share-lock.ts";
export type {
  ExclusiveOptions,
  ShareLock,
  ShareLockParty,
  ShareOptions,
  YieldOptions,
} from "./share/types.ts";
export type {
  AcquireOptions,
  Lease,
  Lock,
  LockEvent,
  LockOptions,
  MutexOptions,
  TryResult,
} from "./types.ts";
