import { shedContext } from "./shed-context.ts";

/** Stops a timer, a subscription or a listener. Calling it again does nothing. */
export type Cancel = () => void;

/** `setTimeout` fires at once when given more than this. */
const MAX_TIMER_MS = 2_147_483_647;

export interface TimerOptions {
  /** Whether the timer keeps the process alive, as it should when a caller is waiting on it. */
  keepAlive?: boolean;
  /** Whether it lets go of the async context that set it, as it should if it outlasts a request by far. */
  withoutContext?: boolean;
}

/** Node's and Bun's. Elsewhere a timer is a number. */
interface Handle {
  ref?(): void;
  unref?(): void;
}

/** Calls `action` after `ms`, which may exceed 2^31 or be `Infinity`. */
export class Timer {
  #handle: Handle | number = 0;
  /** Deno 2.1 can fire a timer that was cleared after it came due. */
  #isCancelled = false;
  /** A test may swap the timers meanwhile, and one kind cannot clear the other's. */
  readonly #clear = clearTimeout;

  constructor(ms: number, action: () => void, options: TimerOptions) {
    this.#set(ms, action, options);
  }

  cancel(): void {
    const clear = this.#clear;
    this.#isCancelled = true;
    clear(this.#handle as number);
  }

  /** Changes whether it keeps the process alive. False where a timer has no way to, or may have been dropped. */
  keepAlive(keepsAlive: boolean): boolean {
    const handle = this.#handle;
    if (typeof handle === "number" || !handle.ref || !handle.unref || this.#clear !== clearTimeout)
      return false;
    if (keepsAlive) handle.ref();
    else handle.unref();
    return true;
  }

  #set(ms: number, action: () => void, options: TimerOptions): void {
    const fire = (): void => {
      if (this.#isCancelled) return;
      if (ms > MAX_TIMER_MS) this.#set(ms - MAX_TIMER_MS, action, options);
      else action();
    };
    const handle: Handle | number = setTimeout(fire, Math.min(Math.max(0, Math.ceil(ms)), MAX_TIMER_MS));
    this.#handle = handle;
    if (options.withoutContext) shedContext(handle);
    if (options.keepAlive || this.keepAlive(false)) return;
    (globalThis as { Deno?: { unrefTimer(id: unknown): void } }).Deno?.unrefTimer(handle);
  }
}

/** A `Timer`, for those who only need to cancel it. */
export function schedule(ms: number, action: () => void, options: TimerOptions = {}): Cancel {
  const timer = new Timer(ms, action, options);
  return () => timer.cancel();
}

/** `schedule`, for code that may run in workerd's module scope. That has no timers, so there it returns nothing. */
export function trySchedule(ms: number, action: () => void, options?: TimerOptions): Cancel | undefined {
  try {
    return schedule(ms, action, options);
  } catch {
    return undefined;
  }
}
