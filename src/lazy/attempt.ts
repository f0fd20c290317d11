import { now } from "../core/clock.ts";
import type { TimeoutError } from "../core/errors.ts";
import type { Flight } from "../core/flight.ts";
import { ignore } from "../core/waiting.ts";
import type { Cancellation } from "./cancellation.ts";

/** One attempt at a value. It is ready once it has no flight. */
export interface Attempt {
  /** What `get` returns. */
  value: unknown;
  result: unknown;
  flight?: Flight<unknown>;
  readonly startedAt: number;
  readonly cancellation: Cancellation;
  timedOut?: TimeoutError;
  /** Whether a `get` has joined its flight, and so hears if that fails. */
  isJoined?: boolean;
}

/** An attempt that a reset has taken from its lazy value, and how to dispose of its result. */
export interface ResetAttempt {
  attempt: Attempt;
  dispose: (value: unknown) => unknown;
  /** Logs a failure of `dispose`. */
  log: (error: unknown) => void;
}

export function createAttempt(cancellation: Cancellation): Attempt {
  return { value: undefined, result: undefined, startedAt: now(), cancellation };
}

/** Disposes of each result in turn, whatever fails, and then throws the first failure. It logs the others. */
export async function disposeOfAll(forgotten: ResetAttempt[]): Promise<void> {
  const errors: unknown[] = [];
  for (const { attempt, dispose, log } of forgotten) {
    const { flight, result } = attempt;
    try {
      // A flight that never succeeds leaves nothing to dispose of, and its error goes to those who asked for it.
      await (flight ? flight.join(() => Promise.reject()).then(dispose, ignore) : dispose(result));
    } catch (error) {
      if (errors.push(error) > 1) log(error);
    }
  }
  if (errors.length > 0) throw errors[0];
}

/** The default `dispose`: the value's own. */
export function disposeOf(value: unknown): unknown {
  const own = value as Partial<AsyncDisposable & Disposable> | undefined;
  const disposer = own?.[Symbol.asyncDispose] ?? own?.[Symbol.dispose];
  // Node before 20.4 has neither symbol, so there this may be data under the key "undefined".
  return typeof disposer === "function" ? disposer.call(value) : undefined;
}
