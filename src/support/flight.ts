/**
 * Work that one caller starts and others join.
 *
 * In workerd, work belongs to the request that started it. When that request ends, the work vanishes: its
 * timers and continuations never run, and another request that awaits its promise hangs or is killed. So
 * there the starter shows a pulse with a timer, and each joiner waits on an alarm of its own, and starts
 * again when the pulse stops. Elsewhere work cannot vanish, and joining is sharing the promise.
 */
import { Alarm } from "./alarm.ts";
import { type Cancel, now, trySchedule } from "./clock.ts";

/** The time between two pulses, and between two looks for one. */
export const PULSE = 100;
const SILENCE = 1000;

/** Whether this runtime drops a request's pending work when the request ends. */
export function workCanVanish(): boolean {
  return "WebSocketPair" in globalThis || "EdgeRuntime" in globalThis;
}

export class Flight<T> {
  /** For the starter alone. Everyone else calls `join`. */
  readonly promise: Promise<T>;
  /** Present while the work is under way and can vanish. */
  #joiners: Alarm[] | undefined;
  #lastPulse = 0;

  constructor(promise: Promise<T>) {
    this.promise = promise;
    let stopPulse: Cancel | undefined;
    const pulse = (): void => {
      this.#lastPulse = now();
      stopPulse = trySchedule(PULSE, pulse);
    };
    if (workCanVanish()) pulse();
    // Module scope has no timers, and belongs to no request.
    if (!stopPulse) return;
    const joiners: Alarm[] = [];
    this.#joiners = joiners;
    const land = (): void => {
      stopPulse?.();
      this.#joiners = undefined;
      for (const alarm of joiners) alarm.ring();
    };
    promise.then(land, land);
  }

  /** Whether the request that started the work seems to have ended before the work did. */
  get hasVanished(): boolean {
    return !!this.#joiners && now() - this.#lastPulse > SILENCE;
  }

  /**
   * Settles as the work does or, if it never will, as `restart()` does. Every joiner calls its own `restart`,
   * which should forget this flight if it is still the current one, then start or join the next.
   */
  join<Other = T>(restart: () => Other | PromiseLike<Other>): Promise<T | Other> {
    return this.#joiners ? this.#watch(this.#joiners, restart) : this.promise;
  }

  async #watch<Other>(joiners: Alarm[], restart: () => Other | PromiseLike<Other>): Promise<T | Other> {
    const alarm = new Alarm();
    joiners.push(alarm);
    while (!this.hasVanished) if (await alarm.wait(PULSE)) return this.promise;
    return restart();
  }
}
