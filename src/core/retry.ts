/**
 * The one loop that tries something again. A try can fail in three ways:
 *
 * - It throws `Conflict`: another writer came first. That is progress for someone, so it is tried again.
 * - It meets a transient fault, such as a lost reply or a busy database. The policy says whether to go on.
 * - Anything else is permanent, and ends the loop.
 *
 * A `StoreError` that ends the loop describes all of its tries: its outcome is unknown if any may have landed.
 */
import { sleep } from "./alarm.ts";
import { show } from "./checks.ts";
import { type Stopwatch, stopwatch } from "./clock.ts";
import { pollDeadline } from "./deadline.ts";
import { StoreError } from "./errors.ts";
import { hasUnknownOutcome, isTransient, withOutcome } from "./faults.ts";
import { within } from "./waiting.ts";

/** Thrown by a try that has lost a race with another writer. It never leaves `retry`. */
export class Conflict extends Error {}

/** Each pause is random, up to a bound that doubles from `first` to `longest`. */
export interface Backoff {
  first: number;
  longest: number;
  /** How many retries go at once, before the first pause. Default: none. */
  immediate?: number;
}

export interface RetryPolicy {
  /** For how long to go on after conflicts, and the key to name on giving up. Default: a conflict ends the loop. */
  conflicts?: {
    key: string;
    timeout: number;
    backoff: Backoff;
    /** Gives no grace period after a stall. It is for a loop whose caller has given up by `timeout`. */
    isStrict?: boolean;
  };
  /** For how long to put up with faults. Default: a fault ends the loop. */
  faults?: {
    timeout: number;
    /** Default: after any transient fault but an overload, which a retry would make worse. */
    shouldRetry?(error: unknown): boolean;
    backoff?: Backoff;
    /** Stops waiting for a retry once `timeout` has passed. That retry must do no harm if it lands later. */
    isStrict?: boolean;
  };
  /** Whether nobody waits for the outcome, so that a pause need not keep the process alive. */
  isBackground?: boolean;
  /** Ends a pause, and with it the loop, which rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** What the tries of one loop share. */
export interface Tries {
  /**
   * Whether a write that was sent may have been applied. A fault of unknown outcome sets it. A try sets it
   * for a refusal that may have been the answer to a resend, and clears it when it knows better.
   */
  mayHaveLanded: boolean;
  /** Whether the time for conflicts is up. This try should learn what became of the last, and write nothing. */
  isLast: boolean;
}

/** About 40 tries in 5 s, so a call goes on within a quarter of a second of the store's return. */
const FAULT_BACKOFF: Backoff = { first: 4, longest: 250 };
/** A timer can fire this early, and a try that has missed a deadline of its own must not seem to have time left. */
const TIMER_SLACK_MS = 3;
/** The least time that a try is given, even the last one. */
const MIN_TRY_MS = 500;

export function isBlip(error: unknown): boolean {
  return isTransient(error) && error.reason !== "overloaded";
}

function pauseAfter(failures: number, { first, longest, immediate = 0 }: Backoff): number {
  const pauses = failures - immediate;
  return pauses < 1 ? 0 : Math.random() * Math.min(first * 2 ** (pauses - 1), longest);
}

/** Calls `attempt` until it succeeds, or `policy` says to give up. */
export async function retry<T>(policy: RetryPolicy, attempt: (tries: Tries) => T | Promise<T>): Promise<T> {
  const elapsed = stopwatch();
  const tries: Tries = { mayHaveLanded: false, isLast: false };
  try {
    return await attempt(tries);
  } catch (error) {
    return retryAfter({ error, elapsed, tries }, policy, attempt);
  }
}

/** A first try that has failed. `elapsed` was started before it. */
export interface Failure {
  error: unknown;
  elapsed: Stopwatch;
  tries?: Tries;
}

/** The rest of `retry`, for a hot path that makes its first try by itself, and so sets nothing up unless that fails. */
export async function retryAfter<T>(
  { error, elapsed, tries = { mayHaveLanded: false, isLast: false } }: Failure,
  { conflicts, faults, isBackground, signal }: RetryPolicy,
  attempt: (tries: Tries) => T | Promise<T>,
): Promise<T> {
  const { timeout = 0, shouldRetry = isBlip, backoff = FAULT_BACKOFF, isStrict } = faults ?? {};
  const isTimeUp = conflicts && pollDeadline(conflicts.timeout, elapsed);
  const giveUp = (): unknown => withOutcome(error, { outcomeUnknown: true });

  for (let failures = 1; ; failures++) {
    if (hasUnknownOutcome(error)) tries.mayHaveLanded = true;
    const outcome = { outcomeUnknown: tries.mayHaveLanded };
    let pause: number;
    if (error instanceof Conflict && conflicts && isTimeUp) {
      if (tries.isLast) {
        const why = `other writers won every try for ${conflicts.timeout} ms`;
        throw new StoreError(`Cannot use ${show(conflicts.key)}: ${why}`, outcome);
      }
      tries.isLast = conflicts.isStrict ? elapsed() >= conflicts.timeout : isTimeUp();
      pause = pauseAfter(failures, conflicts.backoff);
    } else {
      const left = timeout - elapsed();
      if (left <= TIMER_SLACK_MS || !shouldRetry(error)) throw withOutcome(error, outcome);
      pause = Math.min(pauseAfter(failures, backoff), left);
    }
    if (pause > 0) await sleep(pause, { keepAlive: !isBackground, signal });
    try {
      const trying = Promise.resolve(attempt(tries));
      return await (isStrict ? within(trying, Math.max(timeout - elapsed(), MIN_TRY_MS), giveUp) : trying);
    } catch (next) {
      error = next;
    }
  }
}
