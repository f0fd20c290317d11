/**
 * Time limits on what another machine does.
 *
 * When this process has been blocked or paused, its clock says that the time is up, while the reply that it
 * is waiting for lies unread or its request unsent. So the last stretch of a limit is measured apart, from
 * when the process notices that it has begun. Without a stall, the limit ends just when it would have.
 */
import { type Cancel, now, type Stopwatch, schedule, stopwatch, type TimerOptions } from "./clock.ts";

/** A process that stalls again and again must still give up in the end. */
const MOST_LAST_STRETCHES = 3;

const lastStretchOf = (ms: number): number => Math.floor(ms / 5);

/** Calls `giveUp` after a finite `ms`, or later if this process has not been running. */
export function scheduleDeadline(ms: number, giveUp: () => void, options?: TimerOptions): Cancel {
  const stretch = lastStretchOf(ms);
  const beginLastStretch = (count: number): void => {
    const began = now();
    const end = (): void => {
      const hasStalled = now() - began > 2 * stretch + 1;
      if (hasStalled && count < MOST_LAST_STRETCHES) beginLastStretch(count + 1);
      else giveUp();
    };
    cancel = schedule(stretch, end, options);
  };
  let cancel = schedule(ms - stretch, () => beginLastStretch(1), options);
  return () => cancel();
}

/** The same limit for a loop, which asks the returned function whether its time is up. */
export function pollDeadline(ms: number, elapsed: Stopwatch): () => boolean {
  const stretch = lastStretchOf(ms);
  let inLastStretch: Stopwatch | undefined;
  return () => {
    if (elapsed() < ms - stretch) return false;
    inLastStretch ??= stopwatch();
    return inLastStretch() >= stretch;
  };
}
