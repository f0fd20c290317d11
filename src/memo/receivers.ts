/** A function that uses `this` has a memo for each object that it is called on, so that none gets another's results. */
import { enlist, isObject, weakly } from "../core/weak.ts";
import { Memo } from "./memo.ts";
import type { Computation } from "./settings.ts";

/**
 * A comment, a string, or what a compiler makes of `async`. After a slash or a backtick, only a parser could tell code
 * from text, so all of it counts.
 */
const TEXT =
  /__a(?:waiter|sync)\(this\b|\/\/[^\n\r]*|\/\*.*?\*\/|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|([/`].*)/gs;
const ARROW = /^(?:async\s*)?(?:[\w$]+|\([^()]*\))\s*=>|^\(/;

/** Whether a function's result may depend on its `this`. In doubt it does, which costs only speed and sharing. */
export function usesThis(fn: Computation): boolean {
  const source = Function.prototype.toString.call(fn);
  if (ARROW.test(source)) return false;
  const code = source.replace(TEXT, " $1");
  if (!/\{\s*\[(?:native |byte)code\]\s*\}\s*$/.test(code)) return /\b(?:this|super|eval)\b/.test(code);
  return !`${fn.name}`.startsWith("bound ");
}

/**
 * The memo for a call on `self`. The first object gets `first` itself, which is what `has`, `size` and the like look at.
 * Calls without an object count as one more, and a primitive can own no memo.
 */
export function memoForReceiver(first: Memo, self: unknown): Memo | undefined {
  const object = self ?? first;
  if (!isObject(object)) return undefined;
  first.receivers ??= { owner: weakly(object), memos: new WeakMap([[object, first]]), others: new Set() };
  const { memos, others } = first.receivers;
  const known = memos.get(object);
  if (known) return known;
  const memo = new Memo(first.fn, first.settings, first.primary);
  // Values that need disposing of must stay within the reach of `clear`.
  enlist(others, first.settings.dispose ? { deref: () => memo } : weakly(memo));
  memos.set(object, memo);
  return memo;
}

/** The `this` whose results a memo has, if any. */
export function ownerOf(memo: Memo): object | undefined {
  const owner = memo.receivers?.owner.deref();
  return owner === memo ? undefined : owner;
}

/** `ownerOf`, for a call that a control is to make. If no object has come yet, none may later take its result. */
export function claimOwner(memo: Memo): object | undefined {
  if (!memo.receivers && usesThis(memo.fn)) memoForReceiver(memo, undefined);
  return ownerOf(memo);
}
