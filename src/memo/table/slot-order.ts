const FIRST_CAPACITY = 8;

function doubled(links: Int32Array): Int32Array {
  const larger = new Int32Array(2 * links.length);
  larger.set(links);
  return larger;
}

/**
 * Hands out slot numbers from 1, and keeps those in use in order, from the oldest to the newest.
 *
 * The order is a ring, linked both ways through two typed arrays. Slot 0, which is `NO_SLOT`, closes it: the
 * slot that is newer than it is the oldest, and the one that is older is the newest.
 */
export class SlotOrder {
  /** How many slots are in use. */
  size!: number;
  /** The slots that were given back. */
  free!: number[];
  private newer!: Int32Array;
  private older!: Int32Array;

  constructor() {
    this.clear();
  }

  clear(): void {
    this.size = 0;
    this.free = [];
    this.newer = new Int32Array(FIRST_CAPACITY);
    this.older = new Int32Array(FIRST_CAPACITY);
  }

  /** The slot after this one or, given `NO_SLOT`, the oldest. After the newest comes `NO_SLOT`. */
  next(slot: number): number {
    return this.newer[slot] as number;
  }

  /** Takes a slot, as the newest. */
  add(): number {
    this.size++;
    const slot = this.free.pop() ?? this.size;
    if (slot === this.newer.length) {
      this.newer = doubled(this.newer);
      this.older = doubled(this.older);
    }
    // As a ring of its own, it can be moved like any other.
    this.newer[slot] = slot;
    this.older[slot] = slot;
    this.moveToNewest(slot);
    return slot;
  }

  delete(slot: number): void {
    this.size--;
    this.free.push(slot);
    const { newer, older } = this;
    const after = newer[slot] as number;
    const before = older[slot] as number;
    newer[before] = after;
    older[after] = before;
  }

  /** This is on the hit path, so it calls no helper. */
  moveToNewest(slot: number): void {
    const { newer, older } = this;
    const after = newer[slot] as number;
    const before = older[slot] as number;
    newer[before] = after;
    older[after] = before;
    const newest = older[0] as number;
    newer[newest] = slot;
    older[slot] = newest;
    newer[slot] = 0;
    older[0] = slot;
  }
}
