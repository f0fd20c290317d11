/** What a call of a memoized function means. */
import type { Entry, Keys } from "./entry.ts";
import { hitByKeys } from "./hit-path/hits.ts";
import { entryFor, keysOf } from "./keys.ts";
import type { Memo } from "./memo.ts";
import type { Computation } from "./settings.ts";
import { store } from "./store.ts";

/** Finds the entry that answers a call, and records the hit or the miss. */
export function begin(memo: Memo, args: readonly unknown[], keys: Keys): Entry | undefined {
  const found = memo.lookUpLive(keys);
  if (found) {
    memo.markUsed(found);
    found.hits++;
    memo.primary.hits++;
  } else memo.primary.misses++;
  memo.report(found ? "hit" : "miss", args, found?.result);
  return found;
}

/**
 * A function that makes each call in the memo for its `this`. Where there is none, it caches nothing.
 * It runs `fn` itself, so that a recursion puts just one frame of ours on the stack for each level.
 */
export function callsIn(memoFor: (self: unknown) => Memo | undefined, fn: Computation): Computation {
  return function (...args) {
    const memo = memoFor(this);
    if (!memo) return fn.apply(this, args);
    const keys = keysOf(memo.settings, args);
    // A memo that stands in for another has neither the counts nor the listeners.
    const value = memo === memo.primary ? hitByKeys(memo, keys) : undefined;
    if (value !== undefined) return value;
    const found = begin(memo, args, keys);
    if (found) return answer(memo, found, this, args);
    return store(memo, entryFor(memo.settings, args, keys), fn.apply(this, args));
  };
}

export function makeCall(memo: Memo, self: unknown, args: readonly unknown[]): unknown {
  return callsIn(() => memo, memo.fn).call(self, ...args);
}

/** What a caller gets for an entry. If the call that it joins can never finish, it starts again. */
export function answer(memo: Memo, entry: Entry, self: unknown, args: readonly unknown[]): unknown {
  return entry.flight ? entry.flight.join(makeCall.bind(undefined, memo, self, args)) : entry.value;
}
