/**
 * The one loop that tries something again. A try can fail in three ways:
 *
 * - It throws `Conflict`: another writer came first. That is progress for someone, so it is tried again.
 * - It meets a passing fault, such as a lost reply or a busy database. The policy says whether to go on.
 * - Anything else lasts, and ends the loop.
 *
 * A `StoreError` that ends the loop speaks for all of its tries: its outcome is unknown if any may have landed.
 */
import { sleep } from "./alarm.ts";
import { show } from "./checks.ts";
import { stopwatch } from "./clock.ts";
import { sharedByCopies } from "./copies.ts";
import { pollDeadline } from "./deadline.ts";
import { StoreError } from "./errors.ts";
import { within } from "./waiting.ts";

/** Thrown by a try that has lost a race with another writer. It never leaves `retry`. */
export class Conflict extends Error {}

export interface RetryPolicy {
  /** For how long to go on after conflicts, and the key to name on giving up. Default: a conflict lasts. */
  conflicts?: {
    key: string;
    timeout: number;
    /** Gives no last stretch after a stall. It is for a loop whose caller has given up by `timeout`. */
    isStrict?: boolean;
  };
  /** Which faults pass, and for how long to put up with them. Default: none passes. */
  faults?: {
    isPassing(error: unknown): boolean;
    timeout: number;
    /** Default: that of conflicts. */
    backoff?: Backoff;
    /** Stops waiting for a try that follows a fault once `timeout` has passed, and it has had a moment. */
    isStrict?: boolean;
  };
  backoff: Backoff;
  /** Whether nobody waits for the outcome, so that a pause need not keep the process alive. */
  isBackground?: boolean;
  /** Ends a pause, and with it the loop, which rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** Each pause is random, up to a bound that doubles from `first` to `longest`. */
export interface Backoff {
  first: number;
  longest: number;
  /** How many retries go at once, before the first pause. Default: none. */
  immediate?: number;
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

/** A timer can fire this early, and a try that has missed a deadline of its own must not seem to have time left. */
const TIMER_SLACK = 3;
/** The milliseconds that even the last try gets. */
const LEAST_TRY = 500;

const lastingFaults = /* @__PURE__ */ sharedByCopies(
  "lasting faults",
  /* @__PURE__ */ new WeakSet<StoreError>(),
);

/** Marks a failure of the store that no retry will mend, such as a corrupt record. */
export function lasting(error: StoreError): StoreError {
  lastingFaults.add(error);
  return error;
}

/** Whether the store failed in a way that may be over by the next try. */
export function isPassingFault(error: unknown): error is StoreError {
  return error instanceof StoreError && !lastingFaults.has(error);
}

/** Whether a write that failed with this error may have been applied. */
export function hasUnknownOutcome(error: unknown): boolean {
  return error instanceof StoreError && error.outcomeUnknown;
}

/**
 * The same error with another `outcomeUnknown`, as a whole operation can know more or less than one request.
 * An error that is not the store's stays as it is.
 */
export function restate(error: unknown, { outcomeUnknown }: { outcomeUnknown: boolean }): unknown {
  if (!(error instanceof StoreError) || error.outcomeUnknown === outcomeUnknown) return error;
  const message = error.message.replace(/; [^;]*unknown$/, "");
  const restated = new StoreError(message, { cause: error.cause, outcomeUnknown });
  return lastingFaults.has(error) ? lasting(restated) : restated;
}

function pauseAfter(failures: number, { first, longest, immediate = 0 }: Backoff): number {
  const pauses = failures - immediate;
  return pauses < 1 ? 0 : Math.random() * Math.min(first * 2 ** (pauses - 1), longest);
}

/** Calls `attempt` until it succeeds, or `policy` says to give up. */
export async function retry<T>(policy: RetryPolicy, attempt: (tries: Tries) => T | Promise<T>): Promise<T> {
  const { conflicts, faults, backoff } = policy;
  const elapsed = stopwatch();
  const tries: Tries = { mayHaveLanded: false, isLast: false };
  let isTimeUp: (() => boolean) | undefined;
  let lastFault: unknown;

  for (let failures = 1; ; failures++) {
    try {
      const trying = attempt(tries);
      if (!faults?.isStrict || lastFault === undefined) return await trying;
      const giveUp = (): unknown => restate(lastFault, { outcomeUnknown: true });
      return await within(Promise.resolve(trying), Math.max(faults.timeout - elapsed(), LEAST_TRY), giveUp);
    } catch (error) {
      let pause = pauseAfter(failures, error instanceof Conflict ? backoff : (faults?.backoff ?? backoff));
      if (hasUnknownOutcome(error)) tries.mayHaveLanded = true;
      const outcome = { outcomeUnknown: tries.mayHaveLanded };

      if (error instanceof Conflict && conflicts) {
        const { key, timeout, isStrict } = conflicts;
        if (tries.isLast) {
          throw new StoreError(
            `Cannot use ${show(key)}: other writers won every try for ${timeout} ms`,
            outcome,
          );
        }
        isTimeUp ??= pollDeadline(timeout, elapsed);
        tries.isLast = isStrict ? elapsed() >= timeout : isTimeUp();
      } else {
        const left = (faults?.timeout ?? 0) - elapsed();
        const goesOn = left > TIMER_SLACK && faults?.isPassing(error);
        if (!goesOn) throw restate(error, outcome);
        pause = Math.min(pause, left);
        lastFault = error;
      }
      if (pause > 0) await sleep(pause, { keepAlive: !policy.isBackground, signal: policy.signal });
    }
  }
}
