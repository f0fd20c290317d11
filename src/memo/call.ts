/**
 * What a call of a memoized function means.
 *
 * A call has two halves, and between them the function runs. The function that users call runs it, as
 * `makeCall` does, so that a recursion puts just one frame of ours on the stack for each level.
 */
import type { Entry, Keys } from "./entry.ts";
import { entryFor, keysOf } from "./keys.ts";
import type { Memo } from "./memo.ts";
import { store } from "./store.ts";

/** A miss has an entry to fill, in a memo. Any other call has nothing to keep. */
export type Call = {
  /** Gives the value. It is a bound function, which has no frame of its own. */
  readonly run: () => unknown;
} & ({ readonly memo: Memo; readonly entry: Entry } | { readonly entry?: undefined });

/** Looks a call up, and records the hit or the miss. Give it the keys if they have been made already. */
export function begin(memo: Memo, madeKeys: Keys | undefined, self: unknown, ...args: unknown[]): Call {
  const keys = madeKeys ?? keysOf(memo.settings, args);
  const found = memo.lookUpLive(keys);
  if (!found) {
    memo.home.misses++;
    memo.report("miss", args);
    return {
      memo,
      run: Function.bind.call(memo.fn, self, ...args),
      entry: entryFor(memo.settings, args, keys),
    };
  }
  memo.slots?.markUsed(found.slot);
  found.hits++;
  memo.home.hits++;
  memo.report("hit", args, found.result);
  return { run: answer.bind(undefined, memo, found, self, args) };
}

/** Takes what `run` returned, and returns what the caller should get. */
export function finish(call: Call, value: unknown): unknown {
  return call.entry ? store(call.memo, call.entry, value) : value;
}

export function makeCall(memo: Memo, self: unknown, args: readonly unknown[]): unknown {
  const call = begin(memo, undefined, self, ...args);
  return finish(call, call.run());
}

/** What a caller gets for an entry. If the call that it joins can never finish, it starts again. */
export function answer(memo: Memo, entry: Entry, self: unknown, args: readonly unknown[]): unknown {
  return entry.flight ? entry.flight.join(() => makeCall(memo, self, args)) : entry.value;
}
