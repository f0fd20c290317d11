/** What a failure of the store says about trying again. */
import { StoreError } from "./errors.ts";

/** Whether the store failed in a way that may be over by the next try. */
export function isTransient(error: unknown): error is StoreError {
  return error instanceof StoreError && !error.isPermanent;
}

/** Whether a write that failed with this error may have been applied. */
export function hasUnknownOutcome(error: unknown): boolean {
  return error instanceof StoreError && error.outcomeUnknown;
}

/** Whether a request that must not land twice can be sent again after this error. */
export function isSafeToRepeat(error: unknown): boolean {
  return isTransient(error) && !error.outcomeUnknown;
}

/** Whether the store refused a write for want of memory. */
export function isFull(error: unknown): boolean {
  return error instanceof StoreError && error.reason === "full";
}

/** Whether a user's transaction is keeping the record as it is. Nothing was written. */
export function isLocked(error: unknown): boolean {
  return error instanceof StoreError && error.reason === "locked" && !error.outcomeUnknown;
}

/** An error that is not the store's stays as it is. */
export function withOutcome(error: unknown, { outcomeUnknown }: { outcomeUnknown: boolean }): unknown {
  const differs = error instanceof StoreError && error.outcomeUnknown !== outcomeUnknown;
  return differs ? error.withOutcome(outcomeUnknown) : error;
}

/**
 * Waits for all the writes of one operation, also after one has failed, and rejects as the first that did. A
 * `StoreError` then describes the whole operation: its outcome is unknown unless none was applied.
 */
export async function allWrites(writes: Promise<unknown>[]): Promise<void> {
  const results = await Promise.allSettled(writes);
  const outcomeUnknown = results.some(
    (result) => result.status === "fulfilled" || hasUnknownOutcome(result.reason),
  );
  for (const result of results)
    if (result.status === "rejected") throw withOutcome(result.reason, { outcomeUnknown });
}
