import { hasUnknownOutcome, restate } from "./retry.ts";

/**
 * Waits for all the writes of one operation, also after one has failed, and rejects as the first that did.
 * A `StoreError` then speaks for them all: its outcome is unknown unless none was applied.
 */
export async function allWrites(writes: Promise<unknown>[]): Promise<void> {
  const results = await Promise.allSettled(writes);
  const outcomeUnknown = results.some(
    (result) => result.status === "fulfilled" || hasUnknownOutcome(result.reason),
  );
  for (const result of results)
    if (result.status === "rejected") throw restate(result.reason, { outcomeUnknown });
}
