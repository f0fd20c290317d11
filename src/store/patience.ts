/**
 * How long a call puts up with a store that is failing.
 *
 * One request is never sent twice by the store itself, as only its caller knows whether that is safe. A feature
 * whose request is safe to repeat sends it through `patiently`, so that a blip costs its caller only time.
 */
import { type Backoff, isPassingFault, type RetryPolicy, retry, type Tries } from "../support/retry.ts";
import { hadNoTurn } from "./admission.ts";
import { REQUEST_TIMEOUT } from "./request.ts";
import type { Store } from "./store.ts";

/** About 40 tries in 5 s, so a call goes on within a quarter of a second of the store's return. */
export const AFTER_A_FAULT: Backoff = { first: 4, longest: 250 };

/** For how many milliseconds a call tries again after passing faults: as long as one request may take. */
export function patienceOf({ requestTimeout = REQUEST_TIMEOUT }: Store): number {
  return requestTimeout < Infinity ? requestTimeout : REQUEST_TIMEOUT;
}

/** Whether a fault may pass, and is not of the kind that a retry makes worse. */
export function isBlip(error: unknown): boolean {
  return isPassingFault(error) && !hadNoTurn(error);
}

/** The part of a `RetryPolicy` that outlasts a blip. */
export function passingFaultsOf(store: Store): NonNullable<RetryPolicy["faults"]> {
  return { isPassing: isBlip, timeout: patienceOf(store), backoff: AFTER_A_FAULT };
}

/** Calls `attempt` again after each passing fault, for the store's `requestTimeout`. It must be safe to repeat. */
export function patiently<T>(store: Store, attempt: (tries: Tries) => Promise<T>): Promise<T> {
  return retry({ faults: passingFaultsOf(store), backoff: AFTER_A_FAULT }, attempt);
}

/**
 * `patiently`, for a call that has a deadline of its own, `ms` from now. A resend that is still unanswered
 * by then is left to itself, so it must do no harm if it lands later.
 */
export function retryFor<T>(
  ms: number,
  attempt: (tries: Tries) => Promise<T>,
  signal?: AbortSignal,
): Promise<T> {
  const faults = { isPassing: isPassingFault, timeout: ms, isStrict: true };
  return retry({ faults, backoff: AFTER_A_FAULT, signal }, attempt);
}

/** Whether a request that must not land twice can be sent again after this error. */
export function isSafeToRepeat(error: unknown): boolean {
  return isPassingFault(error) && !error.outcomeUnknown;
}
