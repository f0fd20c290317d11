import { sleep } from "./alarm.ts";
import { stopwatch } from "./clock.ts";
import { hasUnknownOutcome, isTransient, withOutcome } from "./faults.ts";
import { retry } from "./retry.ts";

const FIRST_RESEND_MS = 50;

/**
 * Goes on with a step that frees or ends something, after it has failed and its caller has moved on. It calls
 * `send` until that succeeds, or fails for good, or `ms` have passed, after which the step no longer matters.
 * Nothing keeps the process alive meanwhile. It never rejects, and resolves to whether `send` has succeeded.
 */
export function retryInBackground(
  ms: number,
  send: () => Promise<unknown>,
  shouldRetry: (error: unknown) => boolean = isTransient,
): Promise<boolean> {
  const age = stopwatch();
  // However long `ms` is, this comes to a few dozen tries.
  const backoff = { first: FIRST_RESEND_MS, longest: ms / 20 };
  const sendInTime = (): boolean | Promise<boolean> => age() < ms && send().then(() => true);
  return sleep(FIRST_RESEND_MS, { keepAlive: false })
    .then(() =>
      retry({ faults: { shouldRetry, timeout: ms - age(), backoff }, isBackground: true }, sendInTime),
    )
    .catch(() => false);
}

/**
 * Throws the error of a step that ends something. After a transient fault it calls `resend` first, so the outcome is
 * unknown.
 */
export function failAndResend(error: unknown, resend: () => void): never {
  if (!isTransient(error)) throw error;
  resend();
  throw withOutcome(error, { outcomeUnknown: true });
}

/**
 * Settles as `taking` does, a call that asks for a lease of `ms`. If its outcome is unknown, the lease may be
 * held for a caller who will never use it, so it is given back in the background.
 */
export function givingBackIfLost<T>(
  taking: Promise<T>,
  ms: number,
  giveBack: () => Promise<unknown>,
): Promise<T> {
  return taking.catch((error) => {
    if (hasUnknownOutcome(error)) retryInBackground(ms, giveBack);
    throw error;
  });
}
