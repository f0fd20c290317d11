import { NO_SLOT } from "../entry.ts";

const FIRST_CAPACITY = 8;

function grown(links: Int32Array, capacity: number): Int32Array {
  const larger = new Int32Array(capacity);
  larger.set(links);
  return larger;
}

/**
 * Hands out slot numbers from 1, and keeps those in use in order, from the oldest to the newest.
 *
 * The order is a ring, linked both ways through two typed arrays. `NO_SLOT` closes it: its `newer` is the
 * oldest slot, and its `older` the newest. Slots that were given back wait in a chain, through `newer`.
 */
export class SlotOrder {
  /** How many slots are in use. */
  size = 0;
  /** The most that have ever been in use at once. */
  peak = 0;
  readonly #mostSlots: number;
  #newer: Int32Array = new Int32Array(FIRST_CAPACITY);
  #older: Int32Array = new Int32Array(FIRST_CAPACITY);
  #firstFree = NO_SLOT;

  /** The arrays start small, and double as far as `mostSlots` needs. */
  constructor(mostSlots: number) {
    this.#mostSlots = mostSlots;
  }

  /** The slot after this one or, given `NO_SLOT`, the oldest. After the newest comes `NO_SLOT`. */
  next(slot: number): number {
    return this.#newer[slot] as number;
  }

  /** Takes a slot, as the newest. */
  take(): number {
    let slot = this.#firstFree;
    if (slot !== NO_SLOT) this.#firstFree = this.next(slot);
    else {
      slot = ++this.peak;
      if (slot === this.#newer.length) this.#grow();
    }
    this.size++;
    this.#append(slot);
    return slot;
  }

  giveBack(slot: number): void {
    this.#unlink(slot);
    this.#newer[slot] = this.#firstFree;
    this.#firstFree = slot;
    this.size--;
  }

  moveToNewest(slot: number): void {
    this.#unlink(slot);
    this.#append(slot);
  }

  #unlink(slot: number): void {
    const newer = this.#newer[slot] as number;
    const older = this.#older[slot] as number;
    this.#newer[older] = newer;
    this.#older[newer] = older;
  }

  #append(slot: number): void {
    const newest = this.#older[NO_SLOT] as number;
    this.#newer[newest] = slot;
    this.#older[slot] = newest;
    this.#newer[slot] = NO_SLOT;
    this.#older[NO_SLOT] = slot;
  }

  #grow(): void {
    const capacity = Math.min(2 * this.#newer.length, this.#mostSlots + 1);
    this.#newer = grown(this.#newer, capacity);
    this.#older = grown(this.#older, capacity);
  }
}
