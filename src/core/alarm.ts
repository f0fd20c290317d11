/** Waiting for a time, a ring or a signal, in a way that keeps a workerd request alive. */
import { onAbort } from "./abort.ts";
import { type Cancel, schedule, type TimerOptions } from "./timers.ts";
import { ignore } from "./waiting.ts";

const KEEP_ALIVE_TIMER_MS = 1000;

/**
 * Hands `listen` a function, and resolves to true when that is called, from any request. Meanwhile it asks
 * `givesUp` after each `ms`, which may be `Infinity`, and resolves to false once that says so.
 */
export function untilWoken(
  listen: (wake: () => void) => void,
  ms: number,
  givesUp: () => boolean,
  options?: TimerOptions,
): Promise<boolean> {
  let stopTimer: Cancel;
  return new Promise<boolean>((resolve) => {
    const onTime = (): void => {
      if (givesUp()) {
        resolve(false);
        // workerd treats a request with no pending timer as hung, even while another request is about to wake it. So
        // keep a timer set until the waiter is running again.
        stopTimer = schedule(KEEP_ALIVE_TIMER_MS, ignore, options);
      } else stopTimer = schedule(ms, onTime, options);
    };
    stopTimer = schedule(ms, onTime, options);
    listen(() => resolve(true));
  }).finally(() => stopTimer());
}

/** `untilWoken`, by a promise that settles either way. In workerd it must be one of the caller's own request. */
export function settles(promise: Promise<unknown>, ms: number, givesUp: () => boolean): Promise<boolean> {
  return untilWoken((wake) => promise.then(wake, wake), ms, givesUp);
}

export interface WaitOptions extends TimerOptions {
  /** Ends the wait, which then rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** One waiter's pause. */
export class Alarm {
  /** Whether it has rung since the last wait ended. */
  hasRung = false;
  #wake: () => void = ignore;

  /** Ends the wait. If nobody is waiting, it ends the next one, so a ring between two waits is not missed. */
  ring(): void {
    this.hasRung = true;
    this.#wake();
  }

  /** Waits for `ms`, which may be `Infinity`. Resolves to whether the alarm rang. */
  async wait(ms: number, options: WaitOptions = {}): Promise<boolean> {
    const { signal } = options;
    if (!this.hasRung) {
      let stopListening: Cancel | undefined;
      const listen = (wake: () => void): void => {
        this.#wake = wake;
        stopListening = signal && onAbort(signal, wake);
      };
      await untilWoken(listen, ms, () => true, options);
      stopListening?.();
    }
    signal?.throwIfAborted();
    const { hasRung } = this;
    this.hasRung = false;
    return hasRung;
  }
}

/**
 * Resolves to whether `promise` has settled within `ms`, for a caller who is waiting on it. It rejects only for the
 * signal.
 */
export function settlesWithin(promise: Promise<unknown>, ms: number, signal?: AbortSignal): Promise<boolean> {
  const alarm = new Alarm();
  const ring = (): void => alarm.ring();
  promise.then(ring, ring);
  return alarm.wait(ms, { signal, keepAlive: true });
}

/** Waits for `ms`. By default it keeps the process alive meanwhile. */
export async function sleep(ms: number, options?: WaitOptions): Promise<void> {
  await new Alarm().wait(ms, { keepAlive: true, ...options });
}
