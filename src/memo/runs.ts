/** The side of a scope that memos use. Its code is reached through this, so that `memoize` bundles without it. */
import type { Memo } from "./memo.ts";
import type { Computation } from "./settings.ts";
import type { MemoControls, Scope } from "./types.ts";

export interface Runs extends Scope {
  /** The memo that stands in for `home` in the current run, if there is a run. */
  memoInRun(home: Memo): Memo | undefined;
  /** A function and controls that act on the current run. `self` is the `this` of the calls that controls make. */
  expose(home: Memo, self?: object): [call: Computation, controls: MemoControls];
}

export function runsOf(memo: Memo): Runs | undefined {
  return memo.settings.scope as Runs | undefined;
}

/** The memo that keeps the values of `home` just now. With a scope, there is none outside a run. */
export function currentMemo(home: Memo): Memo | undefined {
  const runs = runsOf(home);
  return runs ? runs.memoInRun(home) : home;
}
