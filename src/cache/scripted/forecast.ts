/**
 * Guesses whether a fetch will find its key free. A read that offers a lease saves such a fetch a round trip, and costs
 * any other about a third more CPU, here and in the store. A wrong guess costs no more than that.
 */
import { quickNow } from "../../core/clock.ts";
import type { CacheRecord } from "../record.ts";

interface Seen {
  /** When the record goes, by this process's clock. */
  until: number;
  /** Present if it is what this process's own delete left. */
  blank: CacheRecord | undefined;
}

const MAX_KEYS = 10_000;
const MAX_KEY_LENGTH = 256;
/** After this many hits on keys that it did not know, the store seems to have them all. */
const HITS_IN_A_ROW = 1000;

export class Forecast {
  readonly #seen = new Map<string, Seen>();
  #hitsInARow = 0;

  /** Nothing if the key is likely to have a value. Otherwise, what a lease would replace. */
  of(id: string): { over: CacheRecord | undefined } | undefined {
    const seen = this.#seen.get(id);
    if (!seen) return this.#hitsInARow < HITS_IN_A_ROW ? { over: undefined } : undefined;
    if (seen.until <= quickNow()) return { over: undefined };
    return seen.blank && { over: seen.blank };
  }

  /** For a value that `of` did not expect. */
  onValue(id: string, { keepUntil, now }: CacheRecord): void {
    this.#hitsInARow++;
    this.#keep(id, keepUntil - now.latest);
  }

  onMiss(id: string): void {
    this.#hitsInARow = 0;
    this.forget(id);
  }

  /** A blank record stays for `ms`. */
  onDeleted(id: string, blank: CacheRecord, ms: number): void {
    this.#keep(id, ms, blank);
  }

  forget(id: string): void {
    this.#seen.delete(id);
  }

  #keep(id: string, ms: number, blank?: CacheRecord): void {
    if (this.#seen.size >= MAX_KEYS) this.#seen.clear();
    if (id.length <= MAX_KEY_LENGTH) this.#seen.set(id, { until: quickNow() + ms, blank });
  }
}
