import { abortable } from "./abort.ts";
import { ignore, within } from "./waiting.ts";

/** How long a caller that gives up waits for its clean-up, which then goes on in the background. */
const MAX_UNDO_WAIT_MS = 250;

/** Waits a moment for a request that frees something. It never rejects. */
export function waitBriefly(freeing: Promise<unknown>): Promise<unknown> {
  return within(freeing, MAX_UNDO_WAIT_MS, ignore).catch(ignore);
}

/** `abortable`, for a request that may win something. If the signal aborts first, its result goes to `undo`. */
export async function abortableWithUndo<T>(
  asking: Promise<T>,
  signal: AbortSignal | undefined,
  undo: (late: T) => unknown,
): Promise<T> {
  try {
    return await abortable(asking, signal);
  } catch (error) {
    await waitBriefly(asking.then(undo));
    throw error;
  }
}
