/**
 * Work that one caller starts and others join.
 *
 * In workerd, work belongs to the request that started it. When that request ends, the work vanishes: its timers and
 * continuations never run, and another request that awaits its promise hangs or is killed. So there the starter records
 * a pulse on a timer. Each joiner checks it on a timer of its own, and restarts the work if the pulse stops. Elsewhere
 * work cannot vanish, and joiners simply share the promise.
 */
import { untilWoken } from "./alarm.ts";
import { monotonic } from "./clock.ts";
import { type Cancel, trySchedule } from "./timers.ts";

/** The time between two pulses, and between two checks of the pulse. */
export const PULSE_INTERVAL_MS = 100;
const MAX_SILENCE_MS = 1000;

/** Whether this runtime drops a request's pending work when the request ends. */
export function workCanVanish(): boolean {
  return "WebSocketPair" in globalThis || "EdgeRuntime" in globalThis;
}

export class Flight<T> {
  /** For the starter alone. Everyone else calls `join`. */
  readonly promise: Promise<T>;
  /** Present while the work is under way and can vanish. Meanwhile only the starter may touch `promise`. */
  #joiners: (() => void)[] | undefined;
  #lastPulse = 0;

  constructor(promise: Promise<T>) {
    this.promise = promise;
    let stopPulse: Cancel | undefined;
    const pulse = (): void => {
      this.#lastPulse = monotonic();
      stopPulse = trySchedule(PULSE_INTERVAL_MS, pulse);
    };
    if (workCanVanish()) pulse();
    // Module scope has no timers, and belongs to no request.
    if (!stopPulse) return;
    this.#joiners = [];
    const land = (): void => {
      stopPulse?.();
      for (const wake of this.#joiners ?? []) wake();
      this.#joiners = undefined;
    };
    promise.then(land, land);
  }

  /** Whether the request that started the work seems to have ended before the work did. */
  get hasVanished(): boolean {
    return !!this.#joiners && monotonic() - this.#lastPulse > MAX_SILENCE_MS;
  }

  /**
   * Settles as the work does or, if it never will, as `restart()` does. Every joiner calls its own `restart`,
   * which should forget this flight if it is still the current one, then start or join the next.
   */
  join<Other = T>(restart: () => Other | PromiseLike<Other>): Promise<T | Other> {
    if (!this.#joiners) return this.promise;
    const waiting = untilWoken(
      (wake) => this.#joiners?.push(wake),
      PULSE_INTERVAL_MS,
      () => this.hasVanished,
    );
    return waiting.then<T | Other>((hasLanded) => (hasLanded ? this.promise : restart()));
  }
}
