/**
 * What a call of a memoized function means.
 *
 * A call has two halves, and between them the function runs. It is run by the function that users call,
 * and not from here, so that a recursion puts just one frame of ours on the stack for each level.
 */
import type { Entry } from "./entry.ts";
import { entryFor, keysOf } from "./keys.ts";
import type { Memo } from "./memo.ts";
import { startTime, store } from "./store.ts";

interface Hit {
  readonly isHit: true;
  readonly answer: unknown;
}

interface Miss {
  readonly isHit: false;
  readonly memo: Memo;
  readonly entry: Entry;
  readonly began: number;
}

/** Looks a call up, and records the hit or the miss. */
export function begin(
  memo: Memo,
  self: unknown,
  args: readonly unknown[],
  keys: readonly unknown[] = keysOf(memo.settings, args),
): Hit | Miss {
  const entry = memo.lookUpLive(keys);
  if (!entry) {
    memo.home.misses++;
    memo.report("miss", args);
    return { isHit: false, memo, entry: entryFor(memo.settings, args, keys), began: startTime(memo) };
  }
  memo.markUsed(entry.slot);
  if (entry.usage) entry.usage.hits++;
  memo.home.hits++;
  memo.report("hit", args, entry.result);
  return { isHit: true, answer: answer(memo, entry, self, args) };
}

/** Stores what the function returned, and returns what the caller should get. */
export function finish({ memo, entry, began }: Miss, value: unknown): unknown {
  return store(memo, entry, began, value);
}

/** Both halves of a call. */
export function makeCall(memo: Memo, self: unknown, args: readonly unknown[]): unknown {
  const call = begin(memo, self, args);
  return call.isHit ? call.answer : finish(call, memo.fn.call(self, ...args));
}

/** What a caller gets for an entry. If the call that it joins vanishes, it starts again. */
export function answer(memo: Memo, entry: Entry, self: unknown, args: readonly unknown[]): unknown {
  return entry.pending ? entry.pending.flight.join(() => makeCall(memo, self, args)) : entry.value;
}
