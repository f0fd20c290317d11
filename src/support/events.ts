import { ignore, isThenable } from "./waiting.ts";

/** Calls a user's listener. Whether it throws or rejects, the work that it reports on goes ahead. */
export function emit<Args extends unknown[]>(
  listener: ((...args: Args) => unknown) | undefined,
  ...args: Args
): void {
  try {
    const result = listener?.(...args);
    if (isThenable(result)) result.then(undefined, ignore);
  } catch {
    // A listener's failure has nowhere to be reported but to that listener.
  }
}
