/** Stops a timer, a subscription or a listener. Calling it again does nothing. */
export type Cancel = () => void;

/** `setTimeout` fires at once when given more than this. */
const LONGEST_TIMER = 2_147_483_647;

/** Milliseconds on this process's monotonic clock. Never compare it across processes. */
export function now(): number {
  return performance.now();
}

/**
 * Starts measuring time for something that must end no later than it does elsewhere. The monotonic clock
 * can stand still while a machine is suspended, and the wall clock can be set back, so the larger reading wins.
 */
export function stopwatch(): () => number {
  const monotonic = now();
  const wall = Date.now();
  // The wall clock counts whole milliseconds, so a reading can be up to one too high.
  return () => Math.max(now() - monotonic, Date.now() - wall - 1);
}

/**
 * Calls `action` after `ms`, which may exceed 2^31 or be `Infinity`. The timer keeps the process alive
 * only if `isAwaited`: pass true when a caller is waiting on it.
 */
export function schedule(ms: number, action: () => void, isAwaited = false): Cancel {
  let timer: ReturnType<typeof setTimeout>;
  // Deno 2.0 and 2.1 can fire a timer that was cleared after it came due.
  let isCancelled = false;
  const arm = (left: number): void => {
    const fire = (): void => {
      if (isCancelled) return;
      if (left > LONGEST_TIMER) arm(left - LONGEST_TIMER);
      else action();
    };
    timer = setTimeout(fire, Math.min(Math.max(0, Math.ceil(left)), LONGEST_TIMER));
    if (isAwaited) return;
    if (typeof timer === "number") {
      (globalThis as { Deno?: { unrefTimer(id: number): void } }).Deno?.unrefTimer(timer);
    } else (timer as { unref?(): void }).unref?.();
  };
  arm(ms);
  return () => {
    isCancelled = true;
    clearTimeout(timer);
  };
}
