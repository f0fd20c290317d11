/**
 * What a call of a memoized function means.
 *
 * A call has two halves, and between them the function runs. The function that users call runs it, as
 * `makeCall` does, so that a recursion puts just one frame of ours on the stack for each level.
 */
import { ignore } from "../support/waiting.ts";
import type { Entry, Keys } from "./entry.ts";
import { entryFor, keysOf } from "./keys.ts";
import type { Memo } from "./memo.ts";
import type { Computation } from "./settings.ts";
import { startTime, store } from "./store.ts";

export interface Call {
  readonly memo: Memo;
  readonly args: unknown[];
  /** The function or, for a hit, one that does nothing. */
  readonly run: Computation;
  /** The entry that answers a hit, or that a miss is to fill. */
  readonly entry: Entry;
  readonly began: number;
}

/** Looks a call up, and records the hit or the miss. Give it the keys if they have been made already. */
export function begin(memo: Memo, madeKeys: Keys | undefined, ...args: unknown[]): Call {
  const keys = madeKeys ?? keysOf(memo.settings, args);
  const found = memo.lookUpLive(keys);
  if (found) {
    memo.slots?.markUsed(found.slot);
    found.hits++;
    memo.home.hits++;
  } else memo.home.misses++;
  memo.report(found ? "hit" : "miss", args, found?.result);
  const entry = found ?? entryFor(memo.settings, args, keys);
  return { memo, args, run: found ? ignore : memo.fn, entry, began: startTime(memo) };
}

/** Takes what `run` returned, and returns what the caller should get. */
export function finish({ memo, args, run, entry, began }: Call, self: unknown, value: unknown): unknown {
  return run === ignore ? answer(memo, entry, self, args) : store(memo, entry, began, value);
}

export function makeCall(memo: Memo, self: unknown, args: readonly unknown[]): unknown {
  const call = begin(memo, undefined, ...args);
  return finish(call, self, call.run.apply(self, call.args));
}

/** What a caller gets for an entry. If the call that it joins vanishes, it starts again. */
export function answer(memo: Memo, entry: Entry, self: unknown, args: readonly unknown[]): unknown {
  return entry.flight ? entry.flight.join(() => makeCall(memo, self, args)) : entry.value;
}
