import type { Outcome } from "../core/batcher.ts";
import { StoreError } from "../core/errors.ts";
import { withOutcome } from "../core/faults.ts";
import { inOwnContext } from "../core/own-context.ts";
import type { Session } from "../store/session.ts";

/** Errors that a user's callback threw. They say nothing about the map's store. */
const fromCallbacks = /* @__PURE__ */ new WeakSet<StoreError>();

/** Rethrows a callback's error, so that it fails no write but its own. */
export function blameCallback(error: unknown): never {
  if (error instanceof StoreError) fromCallbacks.add(error);
  throw error;
}

async function takeTurns(turns: (() => Promise<void>)[]): Promise<Outcome<void>[]> {
  for (const turn of turns) await turn();
  return turns.map(() => ({ result: undefined }));
}

/**
 * Runs a write after this process's earlier ones in `lane`, and settles as soon as it does. Once the store
 * has failed, those behind do not wait out its deadline.
 */
export function inTurn<T>(session: Session, lane: string, write: () => Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const turn = (): Promise<void> =>
      write().then(resolve, (error) => {
        reject(error);
        if (error instanceof StoreError && !fromCallbacks.has(error))
          throw withOutcome(error, { outcomeUnknown: false });
      });
    session.lanes.add(lane, inOwnContext<void, void>(turn), takeTurns).catch(reject);
  });
}
