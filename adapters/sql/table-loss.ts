import { logError } from "../../src/core/log.ts";

const LOSS =
  "has lost its table since this store first used it, and with it the record of what has run. Restore the table or accept the loss, and then restart this process";

/**
 * Whether a store still has the table that it first used. A new table serves a cache or a lock, but idempotent work
 * would run again on it, and a sequence would start over.
 */
export class TableLossDetector {
  #first: unknown;
  #isLost = false;

  /** For the trait of this name. */
  readonly loss = (): string | undefined => (this.#isLost ? LOSS : undefined);

  get isUsed(): boolean {
    return this.#first !== undefined;
  }

  /** A statement has run on a table. Some databases have an `id` that tells it from another of its name. */
  onUsed(id: unknown = null): void {
    if (!this.isUsed) this.#first = id;
    else if (id !== this.#first) this.onLost();
  }

  onLost(): void {
    if (!this.#isLost) logError(this, "A store's table was dropped", new Error(`The database ${LOSS}`));
    this.#isLost = true;
  }
}
