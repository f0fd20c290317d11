/**
 * The function that users call, for one parameter with `max` or `ttl`. It follows the rules in functions.ts. A memo with
 * `max` misses often, so there is a short way for that too, with no object made for the new entry or the evicted one.
 */
import { deadlineAfter, type Memo } from "../memo.ts";
import type { Computation } from "../settings.ts";
import { isPlainValue } from "../store.ts";
import type { Slots } from "../table/slots.ts";
import { hitByKeys } from "./hits.ts";
import { Path } from "./path.ts";

class SlotPath extends Path {
  readonly endInSlot: Computation = endInSlot.bind(undefined, this);
  /** The `max`, if the short way is open to this memo. */
  readonly max: number | undefined;

  constructor(memo: Memo) {
    super(memo);
    const { max, ttl, dispose } = memo.settings;
    this.max = dispose || typeof ttl !== "number" ? undefined : max;
  }

  hit(count: number, key: unknown): unknown {
    const { memo } = this;
    const { slots } = memo.table;
    if (count !== 1) return undefined;
    const slot = slots?.byKey.get(key);
    return slot === undefined ? this.withoutSlot(key) : memo.hitSlot(slots as Slots, slot);
  }

  withoutSlot(key: unknown): unknown {
    const { memo } = this;
    const { slots, weakValues } = memo.table;
    // Neither a table's first entry nor a weak one has a slot.
    if (slots === undefined || weakValues !== undefined) return hitByKeys(memo, [key]);
    if (this.max === undefined || !memo.hitEpoch.isCurrent) return undefined;
    slots.absent = key;
    return this.miss();
  }
}

function endInSlot(path: SlotPath, value: unknown, ...args: unknown[]): unknown {
  const { memo, max } = path;
  if (args.length === 1 && max !== undefined && memo.hitEpoch.isCurrent && isPlainValue(value)) {
    const { table, settings, expiry } = memo;
    const deadline = deadlineAfter(settings.ttl as number);
    const isFull = table.size === max;
    if ((expiry || deadline === Infinity) && table.slots?.addValue(args[0], value, deadline, isFull)) {
      if (isFull) memo.evictions++;
      else table.size++;
      expiry?.noteStore(deadline);
      return value;
    }
  }
  return path.end(value, ...args);
}

export function forSlots(memo: Memo): Computation {
  return through(new SlotPath(memo));
}

function through(given: SlotPath): Computation {
  return (...args) => {
    const path = given;
    let value = path.hit(args.length, args[0]);
    if (value === undefined) value = path.start(...args);
    return value !== path ? value : path.endInSlot(path.fn(...args), ...args);
  };
}
