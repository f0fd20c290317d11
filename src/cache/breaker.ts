import { now } from "../support/clock.ts";
import { StoreError } from "../support/errors.ts";

const MAX_FAILURES = 3;

/** Opens after a few failed requests in a row, and then lets one caller through per `coolDown`. */
export class Breaker {
  readonly #coolDown: number;
  readonly #onChange: (isOpen: boolean) => void;
  #failures = 0;
  #retryAt = 0;

  constructor(coolDown: number, onChange: (isOpen: boolean) => void) {
    this.#coolDown = coolDown;
    this.#onChange = onChange;
  }

  /** Whether this caller may ask the store. */
  admits(): boolean {
    if (this.#failures < MAX_FAILURES) return true;
    if (now() < this.#retryAt) return false;
    this.#retryAt = now() + this.#coolDown;
    return true;
  }

  /** Takes note of how a request ends. */
  watch(request: Promise<unknown>): void {
    request.then(this.#succeed, this.#fail);
  }

  readonly #succeed = (): void => {
    if (this.#failures >= MAX_FAILURES) this.#onChange(false);
    this.#failures = 0;
  };

  readonly #fail = (error: unknown): void => {
    if (!(error instanceof StoreError)) return;
    this.#retryAt = now() + this.#coolDown;
    this.#failures++;
    if (this.#failures === MAX_FAILURES) this.#onChange(true);
  };
}
