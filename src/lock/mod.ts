export type { Holder } from "./gate.ts";
export { createLock, createReadWriteLock, type ReadWriteLock } from "./mutex.ts";
export type {
  AcquireOptions,
  Lease,
  Lock,
  LockEvent,
  LockOptions,
  MutexOptions,
  TryResult,
} from "./types.ts";
