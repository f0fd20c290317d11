/** The functions that take the place of methods and getters. They are those of ../hit-path.ts, for the memo of `this`. */
import { isObject } from "../../support/weak.ts";
import { begin, type Call, finish } from "../call.ts";
import { type Entry, NO_SLOT } from "../entry.ts";
import { countHit, hitByArguments, hitEntry } from "../hit-path.ts";
import { keysAreArguments, keysOf } from "../keys.ts";
import type { Memo } from "../memo.ts";
import type { Computation, MemoSettings } from "../settings.ts";
import type { KeyTree } from "../table/key-tree.ts";

/** What the hit path needs of a member. */
interface Memos {
  readonly fn: Computation;
  readonly settings: MemoSettings;
  /** It has nothing for a `this` that is no object. */
  readonly memos: { get(self: unknown): Memo | undefined };
  memoForCall(self: unknown): Memo | undefined;
}

function beginOn(member: Memos, self: unknown, ...args: unknown[]): Call {
  const memo = member.memoForCall(self);
  return memo ? begin(memo, undefined, self, ...args) : { run: Function.bind.call(member.fn, self, ...args) };
}

function withKey(root: KeyTree["root"], key: unknown): Entry | undefined {
  return root?.children === undefined && root?.keys.length === 1 && root.keys[0] === key ? root : undefined;
}

function hitByKey(memo: Memo, key: unknown): unknown {
  const { slots, weakValues } = memo;
  if (weakValues !== undefined && isObject(key)) {
    const value = weakValues.get(key);
    return countHit(memo, value) ? value : hitEntry(memo, memo.tree.get([key]));
  }
  // Without slots, the tree is at most one entry.
  if (slots === undefined) return hitEntry(memo, withKey(memo.tree.root, key));
  const slot = slots.byKey.get(key) || NO_SLOT;
  const value = slots.values[slot];
  if (slots.expires && !memo.expiry?.isAhead(slots.deadlines[slot] as number)) return undefined;
  if (!countHit(memo, value)) return undefined;
  slots.markUsed(slot);
  return value;
}

export function hitPathOf(member: Memos): Computation {
  const { memos, fn, settings } = member;
  const start = beginOn.bind(undefined, member);
  const end = finish.bind(undefined);
  const hit = hitByArguments.bind(undefined);

  function forNoParameter(this: unknown, ...args: unknown[]): unknown {
    const memo = memos.get(this);
    if (memo !== undefined) {
      let value = memo.valueWithoutKeys;
      if (args.length === 0 && countHit(memo, value)) return value;
      value = hit(memo, ...args);
      if (value !== undefined) return value;
    }
    const call = start(this, ...args);
    return end(call, call.run());
  }

  function forOneParameter(this: unknown, ...args: unknown[]): unknown {
    const memo = memos.get(this);
    if (memo !== undefined) {
      const value = args.length === 1 ? hitByKey(memo, args[0]) : hit(memo, ...args);
      if (value !== undefined) return value;
    }
    const call = start(this, ...args);
    return end(call, call.run());
  }

  function forAnyCall(this: unknown, ...args: unknown[]): unknown {
    const memo = member.memoForCall(this);
    if (!memo) return fn.apply(this, args);
    const keys = keysOf(settings, args);
    // A run's memo has neither the counts nor the listeners.
    const value = memo === memo.home ? hitEntry(memo, memo.tree.get(keys)) : undefined;
    if (value !== undefined) return value;
    const call = begin(memo, keys, this, ...args);
    return finish(call, call.run());
  }

  if (!keysAreArguments(settings)) return forAnyCall;
  return [forNoParameter, forOneParameter][fn.length] ?? forAnyCall;
}
