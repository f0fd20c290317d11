/**
 * What this process last saw of each record, so that the next write need not read it first.
 *
 * A guess is only ever the `expected` of a swap, so a wrong one costs a round trip and nothing else. A key that
 * is not known is taken to be missing, as most locks are. After two wrong guesses in a row, others are writing
 * the record, and it is read until a guess would have been right.
 */
import { monotonic } from "../core/clock.ts";

export interface Guess {
  /** Nothing for a record that is missing. */
  text: string | undefined;
}

interface Seen extends Guess {
  /** When it was seen, and when the record expires, by this process's clock. */
  at: number;
  until: number;
  wrongInARow: number;
}

const MAX_KEYS = 1000;
/** A longer record is not kept, and so is read before each write. */
const MAX_TEXT_LENGTH = 4096;
const MAX_WRONG_GUESSES = 2;

const NEVER_SEEN: Seen = { text: undefined, at: -Infinity, until: Infinity, wrongInARow: 0 };

export class Guesses {
  #recent = new Map<string, Seen>();
  /** Whatever is not used while `#recent` fills up again is forgotten with this. */
  #older = new Map<string, Seen>();

  /** Nothing if the record had better be read. */
  of(key: string): Guess | undefined {
    const seen = this.#seen(key);
    return seen.wrongInARow < MAX_WRONG_GUESSES ? seen : undefined;
  }

  /** The record as this process last saw it, however poor a guess that is. A surprise is another writer's doing. */
  lastSeen(key: string): Guess & { age: number; wasSurprise: boolean } {
    const { text, at, wrongInARow } = this.#seen(key);
    return { text, age: monotonic() - at, wasSurprise: wrongInARow > 0 };
  }

  onRead(key: string, text: string | undefined): void {
    const seen = this.#seen(key);
    const wrongInARow = text === seen.text ? 0 : seen.wrongInARow + 1;
    this.#keep(key, {
      text,
      at: monotonic(),
      until: text === seen.text ? seen.until : Infinity,
      wrongInARow,
    });
  }

  onWritten(key: string, text: string, ttl: number, { wasGuessed }: { wasGuessed: boolean }): void {
    const wrongInARow = wasGuessed ? 0 : this.#seen(key).wrongInARow;
    const at = monotonic();
    this.#keep(key, { text, at, until: at + ttl, wrongInARow });
  }

  #seen(key: string): Seen {
    const seen = this.#recent.get(key) ?? this.#older.get(key);
    return seen && seen.until > monotonic() ? seen : NEVER_SEEN;
  }

  #keep(key: string, seen: Seen): void {
    if (this.#recent.size >= MAX_KEYS / 2) {
      this.#older = this.#recent;
      this.#recent = new Map();
    }
    const isTooLong = (seen.text?.length ?? 0) > MAX_TEXT_LENGTH;
    this.#recent.set(key, isTooLong ? { ...NEVER_SEEN, wrongInARow: MAX_WRONG_GUESSES } : seen);
  }
}
