/**
 * Work that one caller starts and others join.
 *
 * In workerd, work belongs to the request that started it. When that request ends, its timers and
 * continuations never run, and another request that awaits its promise hangs or is killed. So there the
 * starter shows a pulse with a timer, and each joiner waits on a promise and a timer of its own, and takes
 * over when the pulse stops. Elsewhere work cannot vanish, and joining is sharing the promise.
 */
import { now, schedule } from "./clock.ts";
import { ignore } from "./waiting.ts";

type Wake = () => void;

const PULSE = 100;
const SILENCE = 1000;

/** Whether this runtime drops a request's pending work when the request ends. */
export function workCanVanish(): boolean {
  return "WebSocketPair" in globalThis || "EdgeRuntime" in globalThis;
}

export class Flight<T> {
  /** For the starter alone. Everyone else calls `join`. */
  readonly promise: Promise<T>;
  /** Present while the work is under way and can vanish. */
  #joiners: Wake[] | undefined;
  #lastPulse = 0;

  constructor(promise: Promise<T>) {
    this.promise = promise;
    if (!workCanVanish()) return;
    let stopPulse = ignore;
    const pulse = (): void => {
      this.#lastPulse = now();
      stopPulse = schedule(PULSE, pulse);
    };
    try {
      pulse();
    } catch {
      return; // Module scope has no timers, and belongs to no request.
    }
    this.#joiners = [];
    const land = (): void => {
      stopPulse();
      for (const wake of this.#joiners as Wake[]) wake();
      this.#joiners = undefined;
    };
    promise.then(land, land);
  }

  /** Whether the request that started the work seems to have ended before the work did. */
  get hasVanished(): boolean {
    return !!this.#joiners && now() - this.#lastPulse > SILENCE;
  }

  /**
   * Settles as the work does, or as `takeOver()` does if the work vanishes. Every joiner calls its own
   * `takeOver`, which should drop this flight if it is still the current one, then start or join the next.
   */
  join(takeOver: () => T | PromiseLike<T>): Promise<T> {
    if (!this.#joiners) return this.promise;
    let stopLooking = ignore;
    return new Promise<void>((resolve) => {
      const look = (): void => {
        stopLooking = schedule(PULSE, look);
        if (this.hasVanished) resolve();
      };
      this.#joiners?.push(resolve);
      look();
    }).then(() => {
      // Only now: a request with no timer is killed even while another request's wake-up is on its way to it.
      stopLooking();
      return this.#joiners ? takeOver() : this.promise;
    });
  }
}
