/** The side of a scope that memos use. Its code is reached through this, so that `memoize` bundles without it. */
import type { Memo } from "./memo.ts";
import type { Computation } from "./settings.ts";
import type { MemoControls, Scope } from "./types.ts";

export interface ScopeHooks extends Scope {
  /** The memo that stands in for `primary` in the current run, if there is a run. */
  memoInRun(primary: Memo): Memo | undefined;
  /** A function and controls that act on the current run. `self` is the `this` of the calls that controls make. */
  expose(primary: Memo, self?: object): [call: Computation, controls: MemoControls];
}

export function scopeOf(memo: Memo): ScopeHooks | undefined {
  return memo.settings.scope as ScopeHooks | undefined;
}

/** The memo that keeps the values of `primary` just now. With a scope, there is none outside a run. */
export function currentMemo(primary: Memo): Memo | undefined {
  const scope = scopeOf(primary);
  return scope ? scope.memoInRun(primary) : primary;
}
