import { isThenable } from "../support/waiting.ts";
import { begin, type Call, finish } from "./call.ts";
import { type Entry, NO_SLOT, plainEntry } from "./entry.ts";
import { keysAreArguments, keysOf } from "./keys.ts";
import { currentEra, deadlineAfter, type Memo } from "./memo.ts";
import type { Computation } from "./settings.ts";
import { store } from "./store.ts";

type Begin = (...args: unknown[]) => Call;
type Finish = typeof finish;

export function countHit(memo: Memo, value: unknown): boolean {
  if (value === undefined || memo.quickEra !== currentEra) return false;
  memo.hits++;
  return true;
}

export function hit(memo: Memo, entry: Entry | undefined): unknown {
  if (entry === undefined) return undefined;
  const { value, deadline } = entry;
  if (!((deadline === Infinity || memo.expiry?.isAhead(deadline)) && countHit(memo, value))) return undefined;
  memo.slots?.markUsed(entry.slot);
  return value;
}

function forNoArgument(memo: Memo, start: Begin, end: Finish): Computation {
  return function (...args) {
    const value = memo.valueWithoutKeys;
    if (args.length === 0 && countHit(memo, value)) return value;
    const call = start(...args);
    return end(call, this, call.run.apply(this, call.args));
  };
}

function forLastingValues(memo: Memo, start: Begin, end: Finish): Computation {
  const { byKey, values } = memo.useSlots();
  return function (...args) {
    const key = args[0];
    if (args.length === 1) {
      const value =
        typeof key === "object" ? memo.weakValues?.get(key as object) : values[byKey.get(key) ?? 0];
      if (countHit(memo, value)) return value;
    }
    const call = start(...args);
    return end(call, this, call.run.apply(this, call.args));
  };
}

function forSlots(memo: Memo, start: Begin, end: Finish): Computation {
  const { byKey, values, deadlines, order, hasTtl } = memo.useSlots();
  const { max, ttl, dispose, timeout } = memo.settings;
  const { fn } = memo;
  const canEvict = !dispose && !timeout && typeof ttl === "number";
  const evict = storeOverOldest.bind(undefined, memo, ttl as number);
  return function (...args) {
    if (args.length === 1 && memo.quickEra === currentEra) {
      const key = args[0];
      const slot = byKey.get(key) ?? NO_SLOT;
      const value = values[slot];
      if (value !== undefined && (!hasTtl || memo.expiry?.isAhead(deadlines[slot] as number))) {
        if (max) order.moveToNewest(slot);
        memo.hits++;
        return value;
      }
      if (slot === NO_SLOT && order.size === max && canEvict) {
        memo.misses++;
        return evict(key, fn.call(this, key));
      }
    }
    const call = start(...args);
    return end(call, this, call.run.apply(this, call.args));
  };
}

function storeOverOldest(memo: Memo, ttl: number, key: unknown, value: unknown): unknown {
  const deadline = deadlineAfter(ttl);
  if (memo.quickEra !== currentEra || isThenable(value) || !memo.slots?.replaceOldest(key, value, deadline)) {
    return store(memo, plainEntry(key), 0, value);
  }
  memo.evictions++;
  memo.expiry?.noteStore(deadline);
  return value;
}

function forLists(memo: Memo, start: Begin, end: Finish): Computation {
  return function (...args) {
    const value = hit(memo, memo.tree.find(args));
    if (value !== undefined) return value;
    const call = start(...args);
    return end(call, this, call.run.apply(this, call.args));
  };
}

function forOtherKeys(memo: Memo): Computation {
  return function (...args) {
    const keys = keysOf(memo.settings, args);
    const value = hit(memo, memo.find(keys));
    if (value !== undefined) return value;
    const call = begin(memo, keys, ...args);
    return finish(call, this, call.run.apply(this, call.args));
  };
}

export function hitPathOf(memo: Memo): Computation {
  const { settings } = memo;
  if (!keysAreArguments(settings)) return forOtherKeys(memo);
  const forOneArgument = settings.weak && settings.ttl === Infinity ? forLastingValues : forSlots;
  const create = [forNoArgument, forOneArgument][memo.fn.length] ?? forLists;
  return create(memo, begin.bind(undefined, memo, undefined), finish.bind(undefined));
}
