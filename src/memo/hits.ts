/**
 * The hit path.
 *
 * `call` alone defines what a call means. The functions here answer the calls for which it would only have
 * found an entry and counted a hit. They give `undefined` for anything else, a cached `undefined` and a pending
 * call included, and then `call` runs. So they may skip work, and they never decide anything.
 *
 * A hit takes a few nanoseconds more than its lookup, which leaves no room to allocate, or to call a function
 * that the optimiser does not inline. An optimiser inlines only small functions, and learns each one's types
 * from every memo in the process. Hence there is a small function for each number of keys, and each reads the
 * table's fields itself. The price is that they know the table's layout. bench/memoize/tricks.ts takes away
 * each trick in turn, to show what it is worth.
 */
import { isObject } from "../support/weak.ts";
import type { Entry } from "./entry.ts";
import { currentEra, type Memo } from "./memo.ts";

function count(memo: Memo, value: unknown): unknown {
  if (value !== undefined) memo.hits++;
  return value;
}

/** The clock is read only for an entry that can expire. */
function isFresh({ expiry }: Memo, deadline: number): boolean {
  return deadline === Infinity || (expiry !== undefined && deadline > expiry.now());
}

function serve(memo: Memo, entry: Entry | undefined): unknown {
  if (entry === undefined || entry.value === undefined || !isFresh(memo, entry.deadline)) return undefined;
  memo.markUsed(entry.slot);
  memo.hits++;
  return entry.value;
}

export function hitWithoutKeys(memo: Memo): unknown {
  return memo.quickEra === currentEra ? count(memo, memo.valueWithoutKeys) : undefined;
}

export function hitByKey(memo: Memo, key: unknown): unknown {
  if (memo.quickEra !== currentEra) return undefined;
  if (isObject(key) && memo.settings.weak) return count(memo, memo.weakEntries?.values.get(key));
  const { slots, sole } = memo;
  if (slots === undefined) {
    return sole?.keys.length === 1 && sole.keys[0] === key ? serve(memo, sole) : undefined;
  }
  const slot = slots.byKey.get(key);
  if (slot === undefined) return undefined;
  if (slots.deadlines !== undefined && !isFresh(memo, slots.deadlines[slot] as number)) return undefined;
  memo.markUsed(slot);
  return count(memo, slots.values[slot]);
}

export function hitByKeys(memo: Memo, keys: readonly unknown[]): unknown {
  return memo.quickEra === currentEra ? serve(memo, memo.find(keys)) : undefined;
}
