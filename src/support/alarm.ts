import { onAbort } from "./abort.ts";
import { schedule, type TimerOptions } from "./clock.ts";
import { ignore } from "./waiting.ts";

export interface WaitOptions extends TimerOptions {
  /** Ends the wait, which then rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** One waiter's pause, which ends at a time, at a ring or at a signal. */
export class Alarm {
  /** Whether it has rung since the last wait ended. */
  hasRung = false;
  #wake: () => void = ignore;

  /** Ends the wait. If nobody is waiting, it ends the next one, so news that comes in between is not missed. */
  ring(): void {
    this.hasRung = true;
    this.#wake();
  }

  /** Waits for `ms`, which may be `Infinity`. Resolves to whether the alarm rang. */
  async wait(ms: number, options: WaitOptions = {}): Promise<boolean> {
    const { signal } = options;
    if (!this.hasRung) {
      const woken = new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
      // workerd takes a request that has no timer for hung, even while another request's ring is on its way
      // to it. So there is always one, until the waiter is running again.
      const onTime = (): void => {
        stopTimer = schedule(Infinity, ignore, options);
        this.#wake();
      };
      let stopTimer = schedule(ms, onTime, options);
      const stopListening = signal && onAbort(signal, this.#wake);
      await woken;
      stopTimer();
      stopListening?.();
    }
    signal?.throwIfAborted();
    const { hasRung } = this;
    this.hasRung = false;
    return hasRung;
  }
}

/** Waits for `ms`. By default it keeps the process alive meanwhile. */
export async function sleep(ms: number, options: WaitOptions = { keepAlive: true }): Promise<void> {
  await new Alarm().wait(ms, options);
}
