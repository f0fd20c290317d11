import type { Outcome } from "../core/batcher.ts";
import { StoreError } from "../core/errors.ts";
import { withOutcome } from "../core/faults.ts";
import { inOwnContext } from "../core/own-context.ts";
import type { Session } from "../store/session.ts";

/** Errors that a user's callback threw. They say nothing about the map's store. */
const callbackErrors = /* @__PURE__ */ new WeakSet<StoreError>();

/** Rethrows a callback's error, so that it fails no write but its own. */
export function markCallbackError(error: unknown): never {
  if (error instanceof StoreError) callbackErrors.add(error);
  throw error;
}

async function runInOrder(tasks: (() => Promise<void>)[]): Promise<Outcome<void>[]> {
  for (const task of tasks) await task();
  return tasks.map(() => ({ result: undefined }));
}

/**
 * Runs a write after this process's earlier ones in `lane`, and settles as soon as it does. Once the store
 * has failed, those behind do not wait out its deadline.
 */
export function enqueueWrite<T>(session: Session, lane: string, write: () => Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const task = (): Promise<void> =>
      write().then(resolve, (error) => {
        reject(error);
        if (error instanceof StoreError && !callbackErrors.has(error))
          throw withOutcome(error, { outcomeUnknown: false });
      });
    session.lanes.add(lane, inOwnContext<void, void>(task), runInOrder).catch(reject);
  });
}
