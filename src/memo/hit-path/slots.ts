/**
 * The function that users call, for one parameter with `max` or `ttl`. It follows the rules in functions.ts. A memo with
 * `max` misses often, so there is a short way for that too, with no object made for the new entry or the evicted one.
 */
import { answer, begin } from "../call.ts";
import { deadlineAfter, type Memo } from "../memo.ts";
import type { Computation } from "../settings.ts";
import { isPlainValue, storeByArguments } from "../store.ts";
import type { Slots } from "../table/slots.ts";
import { hitByKeys } from "./hits.ts";

/** `hit` and `start` give the path itself once they have recorded a miss. */
class SlotPath {
  declare readonly memo: Memo;
  declare readonly fn: Computation;
  declare readonly hasShortWay: boolean;
  readonly start: Computation = start.bind(undefined, this);
  readonly end: Computation = end.bind(undefined, this);

  constructor(memo: Memo) {
    const { max, ttl, dispose } = memo.settings;
    this.memo = memo;
    this.fn = memo.fn;
    this.hasShortWay = !!max && !dispose && typeof ttl === "number";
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
    // Neither a table's first entry nor a weak one has a slot.
    if (memo.table.slots === undefined || memo.table.weakValues !== undefined) return hitByKeys(memo, [key]);
    if (!this.isOpen()) return undefined;
    memo.misses++;
    return this;
  }

  isOpen(): boolean {
    return this.hasShortWay && this.memo.quickEra.isCurrent;
  }
}

function start(path: SlotPath, ...args: unknown[]): unknown {
  const found = begin(path.memo, args, args);
  return found ? answer(path.memo, found, undefined, args) : path;
}

function end(path: SlotPath, value: unknown, ...args: unknown[]): unknown {
  const { memo } = path;
  if (args.length === 1 && path.isOpen() && isPlainValue(value)) {
    const { table, settings, expiry } = memo;
    const deadline = deadlineAfter(settings.ttl as number);
    const isFull = table.size === settings.max;
    if ((expiry || deadline === Infinity) && table.slots?.addValue(args[0], value, deadline, isFull)) {
      if (isFull) memo.evictions++;
      else table.size++;
      expiry?.noteStore(deadline);
      return value;
    }
  }
  return storeFor(memo, value, ...args);
}

/** It takes the arguments spread, so that `end` need not allocate them. */
function storeFor(memo: Memo, value: unknown, ...args: unknown[]): unknown {
  return storeByArguments(memo, args, value);
}

export function forSlots(memo: Memo): Computation {
  return through(new SlotPath(memo));
}

function through(given: SlotPath): Computation {
  return (...args) => {
    const path = given;
    let value = path.hit(args.length, args[0]);
    if (value === undefined) value = path.start(...args);
    return value !== path ? value : path.end(path.fn(...args), ...args);
  };
}
