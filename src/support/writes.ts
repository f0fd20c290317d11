import { StoreError } from "./errors.ts";
import { restate } from "./retry.ts";

/**
 * Waits for all the writes of one operation, also after one has failed, and rejects as the first that did.
 * A `StoreError` then speaks for them all: its outcome is unknown unless none was applied.
 */
export async function allWrites<T>(writes: Promise<T>[]): Promise<T[]> {
  const results = await Promise.allSettled(writes);
  const mayHaveLanded = (result: PromiseSettledResult<T>): boolean =>
    result.status === "fulfilled" || (result.reason instanceof StoreError && result.reason.outcomeUnknown);
  return results.map((result) => {
    if (result.status === "fulfilled") return result.value;
    if (!(result.reason instanceof StoreError)) throw result.reason;
    throw restate(result.reason, { outcomeUnknown: results.some(mayHaveLanded) });
  });
}
