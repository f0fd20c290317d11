import { type Cancel, now } from "../support/clock.ts";
import { workCanVanish } from "../support/flight.ts";
import { scheduleWeakly } from "../support/weak.ts";

/** The fewest stores between two sweeps. */
const LEAST_STORES = 16;
/** A timer leaves at least a millisecond between sweeps for each so many entries. */
const ENTRIES_PER_MS = 50;

/**
 * A memo's dealings with time, made when it first has an entry that can expire.
 *
 * A deadline is checked whenever its entry is read, so expiry needs no timer. Sweeps give the memory back:
 * one after every so many stores, and one from a timer for a memo that has gone quiet. Both paces keep the
 * cost of sweeping in proportion to the work that it follows. No timer keeps the memo alive.
 */
export class Expiry {
  /** No entry expires before this. */
  earliest: number = Infinity;
  readonly #resolution: number;
  readonly #sweep: () => void;
  /** The clock reading that hits share under `ttlResolution`, or 0. */
  #reading = 0;
  #storesLeft = LEAST_STORES;
  #cancelSweep: Cancel | undefined;

  constructor(resolution: number, sweep: () => void) {
    this.#resolution = resolution;
    this.#sweep = sweep;
  }

  /** The time, for a hit. Reading the clock costs more than all the rest of one. */
  now(): number {
    return this.#reading || this.#readClock();
  }

  /** Takes note of an entry that was stored, and sweeps if it is time to. */
  noteStore(deadline: number): void {
    if (deadline < this.earliest) this.#sweepAt(deadline, 0);
    if (--this.#storesLeft < 0) this.#sweep();
  }

  /** Plans the next sweep, after one that looked at `size` entries. */
  noteSweep(size: number, earliest: number): void {
    this.#storesLeft = LEAST_STORES + (size >> 1);
    this.#sweepAt(earliest, size / ENTRIES_PER_MS);
  }

  stop(): void {
    this.#cancelSweep?.();
  }

  #sweepAt(time: number, leastDelay: number): void {
    this.earliest = time;
    this.stop();
    if (time === Infinity) return;
    this.#cancelSweep = scheduleWeakly(this, Math.max(time - now(), leastDelay), Expiry.#sweepNow);
  }

  #readClock(): number {
    const time = now();
    // A reading is kept only where a timer can be relied on to end it.
    const canKeep = this.#resolution > 0 && !workCanVanish();
    if (canKeep && scheduleWeakly(this, this.#resolution, Expiry.#forgetReading)) this.#reading = time;
    return time;
  }

  static #sweepNow(expiry: Expiry): void {
    expiry.#sweep();
  }

  static #forgetReading(expiry: Expiry): void {
    expiry.#reading = 0;
  }
}
