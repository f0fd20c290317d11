import { now } from "../support/clock.ts";

const MAX_FAILURES = 3;

/** Opens after a few failed requests in a row, and then lets one caller through per `coolDown`. */
export class Breaker {
  readonly #coolDown: number;
  readonly #onChange: (isOpen: boolean) => void;
  #failures = 0;
  #firstFailedAt = 0;
  #retryAt = 0;

  constructor(coolDown: number, onChange: (isOpen: boolean) => void) {
    this.#coolDown = coolDown;
    this.#onChange = onChange;
  }

  get isOpen(): boolean {
    return this.#failures >= MAX_FAILURES;
  }

  /** Whether this caller may ask the store. One with `patience` may, until the failures have lasted that long. */
  admits(patience = 0): boolean {
    if (!this.isOpen) return true;
    const time = now();
    if (time - this.#firstFailedAt < patience) return true;
    if (time < this.#retryAt) return false;
    this.#retryAt = time + this.#coolDown;
    return true;
  }

  /** A request that has just failed was sent this long ago. One that timed out was no blip. */
  backdate(ms: number): void {
    if (this.#failures > 0) this.#firstFailedAt = Math.min(this.#firstFailedAt, now() - ms);
  }

  succeed(): void {
    const wasOpen = this.isOpen;
    this.#failures = 0;
    if (wasOpen) this.#onChange(false);
  }

  fail(): void {
    const time = now();
    if (this.#failures === 0) this.#firstFailedAt = time;
    this.#retryAt = time + this.#coolDown;
    this.#failures++;
    if (this.#failures === MAX_FAILURES) this.#onChange(true);
  }
}
