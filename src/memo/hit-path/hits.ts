/**
 * Answers to the calls for which call.ts would only have found an entry and counted a hit. Each gives `undefined` for
 * anything else: a miss, a cached `undefined`, a call in flight, a memo with a listener. So this code only skips work.
 */
import { type Entry, type Keys, NO_SLOT } from "../entry.ts";
import type { Memo } from "../memo.ts";
import type { Slots } from "../table/slots.ts";

/** Takes the number of arguments, and the first of them. */
export type Hit = (memo: Memo, count: number, a?: unknown, b?: unknown, c?: unknown) => unknown;

export function hitWithoutKeys(memo: Memo, count: number): unknown {
  const value = memo.table.valueWithoutKeys;
  if (value === undefined || count !== 0 || !memo.hitEpoch.isCurrent) return undefined;
  memo.hits++;
  return value;
}

export function hitInValues(memo: Memo, count: number, key: unknown): unknown {
  const { table } = memo;
  const weak = typeof key === "object" || typeof key === "function" ? table.weakValues : undefined;
  const value = weak === undefined ? table.values.get(key) : weak.get(key as object);
  if (value === undefined || count !== 1 || !memo.hitEpoch.isCurrent) return undefined;
  memo.hits++;
  return value;
}

export function hitInTree(memo: Memo, count: number, a: unknown, b: unknown, c: unknown): unknown {
  if (count !== 2 && count !== 3) return undefined;
  const entry = memo.table.trees[count]?.getFew(count, a, b, c);
  return entry === undefined ? undefined : hitEntry(memo, entry);
}

export function hitByKeys(memo: Memo, keys: Keys): unknown {
  const entry = memo.table.get(keys);
  return entry === undefined ? undefined : hitEntry(memo, entry);
}

export function hitEntry(memo: Memo, entry: Entry): unknown {
  const { value, slot } = entry;
  if (slot !== NO_SLOT) return memo.hitSlot(memo.table.slots as Slots, slot);
  if (value === undefined || !memo.hitEpoch.isCurrent) return undefined;
  if (memo.expiry !== undefined && !memo.expiry.isAhead(entry.deadline)) return undefined;
  memo.hits++;
  return value;
}
