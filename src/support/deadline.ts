/**
 * Time limits on what another machine does.
 *
 * When this process has been blocked or paused, its clock says that the time is up, while the reply that it
 * is waiting for lies unread or its request unsent. So a limit that is noticed late gets a last stretch, from
 * when it is noticed. Without a stall, it ends just when it would have.
 */
import { monotonic, type Stopwatch, stopwatch } from "./clock.ts";
import { type Cancel, type TimerOptions, trySchedule } from "./timers.ts";

/** A process that stalls again and again must still give up in the end. */
const MOST_LAST_STRETCHES = 3;
/** A timer of a process that is running may be this many milliseconds late. */
const ON_TIME = 5;
/** A process that is only busy is a little late, and should not wait much longer for a store that is down. */
const STRETCH_PER_LATE_MS = 10;

const lastStretchOf = (ms: number): number => Math.floor(ms / 5);

/** Calls `giveUp` after a finite `ms`, or later if this process has not been running. Without timers, it never does. */
export function scheduleDeadline(ms: number, giveUp: () => void, options?: TimerOptions): Cancel {
  let cancel: Cancel | undefined;
  const wait = (length: number, stretches: number): void => {
    const due = monotonic() + length;
    const onTime = (): void => {
      const late = monotonic() - due;
      if (late <= ON_TIME || stretches === MOST_LAST_STRETCHES) giveUp();
      else wait(Math.min(late * STRETCH_PER_LATE_MS, lastStretchOf(ms)), stretches + 1);
    };
    cancel = trySchedule(length, onTime, options);
  };
  wait(ms, 0);
  return () => cancel?.();
}

/** A limit for a loop, which asks the returned function whether its time is up. Its last fifth counts from when it is noticed. */
export function pollDeadline(ms: number, elapsed: Stopwatch): () => boolean {
  const stretch = lastStretchOf(ms);
  let inLastStretch: Stopwatch | undefined;
  return () => {
    if (elapsed() < ms - stretch) return false;
    inLastStretch ??= stopwatch();
    return inLastStretch() >= stretch;
  };
}
