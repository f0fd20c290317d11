/** The side of a scope that memos use. Its code is reached through this, so that `memoize` bundles without it. */
import type { callsIn } from "./call.ts";
import type { controlsOf } from "./controls.ts";
import type { Memo } from "./memo.ts";
import type { Scope } from "./types.ts";

export interface Runs extends Scope {
  /** The memo that stands in for `home` in the current run, if there is a run. */
  memoInRun(home: Memo): Memo | undefined;
  /** From the copy of oncely that made the scope, which also makes the memos of its runs. */
  readonly callsIn: typeof callsIn;
  /** `controlsOf`, for controls that act on the current run. */
  readonly controlsOf: typeof controlsOf;
}

export function runsOf(memo: Memo): Runs | undefined {
  return memo.settings.scope as Runs | undefined;
}

/** The memo that keeps the values of `home` just now. With a scope, there is none outside a run. */
export function currentMemo(home: Memo): Memo | undefined {
  const runs = runsOf(home);
  return runs ? runs.memoInRun(home) : home;
}
