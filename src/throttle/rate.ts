import type { Level, Take } from "./machine.ts";
import type { Allowance } from "./types.ts";

/** A debt is a sum of fractions, and may be this share too high. That must not cost a turn, or a millisecond. */
const ROUNDING = 1e-11;

const wholeMs = (ms: number): number => Math.ceil(ms * (1 - ROUNDING));

/** Converts between turns, which users count, and a bucket's debt in milliseconds. */
export class Rate {
  readonly #interval: number;
  readonly #burst: number;

  constructor(interval: number, burst: number) {
    this.#interval = interval;
    this.#burst = burst;
  }

  requestFor(cost: number): Take {
    return { op: "take", span: cost * this.#interval, limit: this.#limitFor(cost) };
  }

  /** What a bucket's level means to a call of this cost. */
  allowanceOf(
    { debt, clearIn }: Level,
    cost: number,
    allowed: boolean = debt <= this.#limitFor(cost),
  ): Allowance {
    return {
      allowed,
      remaining: Math.max(0, this.#burst - Math.ceil(debt / (this.#interval * (1 + ROUNDING)))),
      retryIn: allowed ? 0 : Math.max(1, wholeMs(clearIn - this.#limitFor(cost))),
      resetIn: wholeMs(clearIn),
    };
  }

  /** The highest debt that leaves room for `cost`. */
  #limitFor(cost: number): number {
    return (this.#burst - cost) * this.#interval * (1 + ROUNDING);
  }
}
