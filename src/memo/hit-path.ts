import { isThenable } from "../support/waiting.ts";
import { Call } from "./call.ts";
import { type Entry, NO_SLOT, plainEntry } from "./entry.ts";
import { keysAreArguments, keysOf } from "./keys.ts";
import { currentEra, deadlineAfter, type Memo } from "./memo.ts";
import type { Computation } from "./settings.ts";
import { store } from "./store.ts";

const { apply } = Reflect;

type Begin = (...args: unknown[]) => Call;
type Finish = typeof finishCall;

export function hit(memo: Memo, entry: Entry | undefined): unknown {
  if (entry?.value === undefined || memo.quickEra !== currentEra) return undefined;
  if (entry.deadline < Infinity && !memo.expiry?.isAhead(entry.deadline)) return undefined;
  memo.slots?.markUsed(entry.slot);
  memo.hits++;
  return entry.value;
}

function forNoArgument(memo: Memo, begin: Begin, finish: Finish): Computation {
  return function (...args) {
    const value = memo.valueWithoutKeys;
    if (args.length === 0 && value !== undefined && memo.quickEra === currentEra) {
      memo.hits++;
      return value;
    }
    const call = begin(...args);
    return finish(call, this, apply(call.run, this, call.args));
  };
}

function forLastingValues(memo: Memo, begin: Begin, finish: Finish): Computation {
  const { byKey, values } = memo.useSlots();
  return function (...args) {
    if (args.length === 1 && memo.quickEra === currentEra) {
      const key = args[0];
      const value =
        typeof key === "object" && key !== null
          ? memo.weakValues?.get(key)
          : values[byKey.get(key) ?? NO_SLOT];
      if (value !== undefined) {
        memo.hits++;
        return value;
      }
    }
    const call = begin(...args);
    return finish(call, this, apply(call.run, this, call.args));
  };
}

function forSlots(memo: Memo, begin: Begin, finish: Finish): Computation {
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
    const call = begin(...args);
    return finish(call, this, apply(call.run, this, call.args));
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

function forLists(memo: Memo, begin: Begin, finish: Finish): Computation {
  return function (...args) {
    const value = hit(memo, memo.tree.find(args));
    if (value !== undefined) return value;
    const call = begin(...args);
    return finish(call, this, apply(call.run, this, call.args));
  };
}

function forOtherKeys(memo: Memo): Computation {
  return function (...args) {
    const keys = keysOf(memo.settings, args);
    const value = hit(memo, memo.find(keys));
    if (value !== undefined) return value;
    const call = new Call(memo, args, keys);
    return finishCall(call, this, apply(call.run, this, call.args));
  };
}

export function beginCall(memo: Memo, ...args: unknown[]): Call {
  return new Call(memo, args);
}

function finishCall(call: Call, self: unknown, value: unknown): unknown {
  return call.finish(self, value);
}

export function hitPathOf(memo: Memo): Computation {
  const { settings } = memo;
  if (!keysAreArguments(settings)) return forOtherKeys(memo);
  const forOneArgument = settings.weak && settings.ttl === Infinity ? forLastingValues : forSlots;
  const create = [forNoArgument, forOneArgument][memo.fn.length] ?? forLists;
  return create(memo, beginCall.bind(undefined, memo), finishCall.bind(undefined));
}
