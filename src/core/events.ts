import { logError } from "./log.ts";
import { isThenable } from "./waiting.ts";

/** Calls a user's listener. Whether it throws or rejects, the work that it reports on goes ahead. */
export function emit<Args extends unknown[]>(
  listener: ((...args: Args) => unknown) | undefined,
  ...args: Args
): void {
  if (!listener) return;
  try {
    const result = listener(...args);
    if (isThenable(result)) result.then(undefined, (error) => logFailureOf(listener, error));
  } catch (error) {
    logFailureOf(listener, error);
  }
}

function logFailureOf(listener: object, error: unknown): void {
  logError(listener, "A callback failed", error);
}

/** Tells of an error that has no caller: to the listener if there is one, and else as `logError` does. */
export function emitError<const Event extends { error: unknown }>(
  listener: ((event: Event) => unknown) | undefined,
  event: Event,
  source: object,
  subject: string,
): void {
  if (listener) emit(listener, event);
  else logError(source, subject, event.error);
}
