import { shedContext } from "./shed-context.ts";

/** Stops a timer, a subscription or a listener. Calling it again does nothing. */
export type Cancel = () => void;

/** `setTimeout` fires at once when given more than this. */
const LONGEST_TIMER = 2_147_483_647;

export interface TimerOptions {
  /** Whether the timer keeps the process alive, as it should when a caller is waiting on it. */
  keepAlive?: boolean;
  /** Whether it lets go of the async context that set it, as it should if it outlasts a request by far. */
  withoutContext?: boolean;
}

/** Calls `action` after `ms`, which may exceed 2^31 or be `Infinity`. */
export function schedule(ms: number, action: () => void, options: TimerOptions = {}): Cancel {
  let timer: ReturnType<typeof setTimeout>;
  // Deno 2.0 and 2.1 can fire a timer that was cleared after it came due.
  let isCancelled = false;
  // A test may swap the timers meanwhile, and one kind cannot clear the other's.
  const clear = clearTimeout;
  const arm = (left: number): void => {
    const fire = (): void => {
      if (isCancelled) return;
      if (left > LONGEST_TIMER) arm(left - LONGEST_TIMER);
      else action();
    };
    timer = setTimeout(fire, Math.min(Math.max(0, Math.ceil(left)), LONGEST_TIMER));
    if (options.withoutContext) shedContext(timer);
    if (options.keepAlive) return;
    if (typeof timer === "number") {
      (globalThis as { Deno?: { unrefTimer(id: number): void } }).Deno?.unrefTimer(timer);
    } else (timer as { unref?(): void }).unref?.();
  };
  arm(ms);
  return () => {
    isCancelled = true;
    clear(timer);
  };
}

/** `schedule`, for code that may run in workerd's module scope. That has no timers, so there it returns nothing. */
export function trySchedule(ms: number, action: () => void, options?: TimerOptions): Cancel | undefined {
  try {
    return schedule(ms, action, options);
  } catch {
    return undefined;
  }
}
