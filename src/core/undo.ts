import { abortable } from "./abort.ts";
import { ignore, within } from "./waiting.ts";

/** How long a caller that gives up waits to see what it had freed, before it leaves that to the background. */
const LONGEST_LEAVING = 250;

/** Waits a moment for a request that frees something. It never rejects. */
export function waitBriefly(freeing: Promise<unknown>): Promise<unknown> {
  return within(freeing, LONGEST_LEAVING, ignore).catch(ignore);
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
