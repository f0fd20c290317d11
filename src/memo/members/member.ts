import { isObject } from "../../support/weak.ts";
import { begin, finish } from "../call.ts";
import { listOf } from "../callers.ts";
import { hitByKey, hitWithoutKeys } from "../hits.ts";
import { Memo } from "../memo.ts";
import { currentMemo } from "../runs.ts";
import { type Computation, keysAreArguments, type Settings } from "../settings.ts";

/** A memoized method or getter, with a memo for each object that it has been used on. */
export class Member {
  readonly name: string | symbol;
  /** What takes the place of the method or the getter. */
  readonly memoized: Computation;
  readonly memos: WeakMap<object, Memo> = new WeakMap();
  readonly fn: Computation;
  readonly settings: Settings;

  constructor(name: string | symbol, fn: Computation, settings: Settings) {
    this.name = name;
    this.fn = fn;
    this.settings = settings;
    this.memoized = Object.defineProperties(callerOf(this), {
      name: { value: fn.name },
      length: { value: fn.length },
    });
  }

  /** The memo that has an object's counts and listeners, and its values too unless there is a scope. */
  memoFor(object: object): Memo {
    let memo = this.memos.get(object);
    if (!memo) {
      memo = new Memo(this.fn, this.settings);
      this.memos.set(object, memo);
    }
    return memo;
  }

  /** The memo for a call on `self`. Calls without an object share one, and a primitive can own none. */
  memoForCall(self: unknown): Memo | undefined {
    const object = self ?? this;
    return isObject(object) ? currentMemo(this.memoFor(object)) : undefined;
  }

  clear(object: object): void {
    const home = this.memos.get(object);
    if (home) currentMemo(home)?.clear();
  }
}

/** As in ../callers.ts, but the memo is that of `this`. A WeakMap has nothing for a `this` that is no object. */
function callerOf(member: Member): Computation {
  const { memos, fn, settings } = member;

  function withoutArguments(this: unknown, ...args: unknown[]): unknown {
    let memo = memos.get(this as object);
    const value = memo !== undefined && args.length === 0 ? hitWithoutKeys(memo) : undefined;
    if (value !== undefined) return value;
    memo ??= member.memoForCall(this);
    if (!memo) return fn.apply(this, args);
    const call = begin(memo, this, listOf(...args));
    return call.isHit ? call.answer : finish(call, fn.apply(this, args));
  }

  function withOneArgument(this: unknown, ...args: unknown[]): unknown {
    let memo = memos.get(this as object);
    const value = memo !== undefined && args.length === 1 ? hitByKey(memo, args[0]) : undefined;
    if (value !== undefined) return value;
    memo ??= member.memoForCall(this);
    if (!memo) return fn.apply(this, args);
    const call = begin(memo, this, listOf(...args));
    return call.isHit ? call.answer : finish(call, fn.apply(this, args));
  }

  function withAnyArguments(this: unknown, ...args: unknown[]): unknown {
    const memo = member.memoForCall(this);
    if (!memo) return fn.apply(this, args);
    const call = begin(memo, this, args);
    return call.isHit ? call.answer : finish(call, fn.apply(this, args));
  }

  if (settings.scope || !keysAreArguments(settings)) return withAnyArguments;
  return [withoutArguments, withOneArgument][fn.length] ?? withAnyArguments;
}
