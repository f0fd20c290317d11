/** The functions that users call. Each tries the hit path for the calls that it expects, and then makes the call. */
import { begin, finish } from "./call.ts";
import { hitByKey, hitByKeys, hitWithoutKeys } from "./hits.ts";
import { keysOf } from "./keys.ts";
import type { Memo } from "./memo.ts";
import { currentMemo } from "./runs.ts";
import { type Computation, keysAreArguments } from "./settings.ts";

/** Passing a copy on lets an optimiser leave out the list of arguments on a hit, which never gets here. */
export function listOf(...args: unknown[]): unknown[] {
  return args;
}

function withoutArguments(memo: Memo): Computation {
  return function (...args) {
    const value = args.length === 0 ? hitWithoutKeys(memo) : undefined;
    if (value !== undefined) return value;
    const call = begin(memo, this, listOf(...args));
    return call.isHit ? call.answer : finish(call, memo.fn.apply(this, args));
  };
}

function withOneArgument(memo: Memo): Computation {
  return function (...args) {
    const value = args.length === 1 ? hitByKey(memo, args[0]) : undefined;
    if (value !== undefined) return value;
    const call = begin(memo, this, listOf(...args));
    return call.isHit ? call.answer : finish(call, memo.fn.apply(this, args));
  };
}

function withAnyArguments(home: Memo): Computation {
  return function (...args) {
    const memo = currentMemo(home);
    if (!memo) return home.fn.apply(this, args);
    const keys = keysOf(memo.settings, args);
    const value = hitByKeys(memo, keys);
    if (value !== undefined) return value;
    const call = begin(memo, this, args, keys);
    return call.isHit ? call.answer : finish(call, memo.fn.apply(this, args));
  };
}

export function callerOf(memo: Memo): Computation {
  if (memo.settings.scope || !keysAreArguments(memo.settings)) return withAnyArguments(memo);
  const choices = [withoutArguments, withOneArgument];
  return (choices[memo.fn.length] ?? withAnyArguments)(memo);
}
