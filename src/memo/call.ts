import { ignore } from "../support/waiting.ts";
import type { Entry, Keys } from "./entry.ts";
import { entryFor, keysOf } from "./keys.ts";
import type { Memo } from "./memo.ts";
import type { Computation } from "./settings.ts";
import { startTime, store } from "./store.ts";

/**
 * What a call of a memoized function means. Making one looks it up, and records the hit or the miss.
 *
 * The function is run by the one that users call, and not from here, so that a recursion puts just one frame
 * of ours on the stack for each level. `makeCall` shows how.
 */
export class Call {
  readonly args: readonly unknown[];
  /** The function or, for a hit, one that does nothing. */
  readonly run: Computation;
  readonly #memo: Memo;
  /** The entry that answers a hit, or that a miss is to fill. */
  readonly #entry: Entry;
  readonly #began: number;

  constructor(memo: Memo, args: readonly unknown[], keys: Keys = keysOf(memo.settings, args)) {
    const found = memo.lookUpLive(keys);
    if (found) {
      memo.slots?.markUsed(found.slot);
      found.hits++;
      memo.home.hits++;
    } else memo.home.misses++;
    memo.report(found ? "hit" : "miss", args, found?.result);
    this.args = args;
    this.run = found ? ignore : memo.fn;
    this.#memo = memo;
    this.#entry = found ?? entryFor(memo.settings, args, keys);
    this.#began = startTime(memo);
  }

  /** Takes what `run` returned, and returns what the caller should get. */
  finish(self: unknown, value: unknown): unknown {
    if (this.run === ignore) return answer(this.#memo, this.#entry, self, this.args);
    return store(this.#memo, this.#entry, this.#began, value);
  }
}

export function makeCall(memo: Memo, self: unknown, args: readonly unknown[]): unknown {
  const call = new Call(memo, args);
  return call.finish(self, Reflect.apply(call.run, self, call.args));
}

/** What a caller gets for an entry. If the call that it joins vanishes, it starts again. */
export function answer(memo: Memo, entry: Entry, self: unknown, args: readonly unknown[]): unknown {
  return entry.flight ? entry.flight.join(() => makeCall(memo, self, args)) : entry.value;
}
