/** The side of a scope that memos use. Its code is reached through this, so that `memoize` bundles without it. */
import { Memo } from "./memo.ts";
import { readSettings } from "./settings.ts";
import type { Scope } from "./types.ts";

export interface Runs extends Scope {
  /** The memo that stands in for `home` in the current run, if there is a run. */
  memoInRun(home: Memo): Memo | undefined;
}

/** The memo that keeps the values of `home` just now. With a scope, there is none outside a run. */
export function currentMemo(home: Memo): Memo | undefined {
  const runs = home.settings.scope as Runs | undefined;
  return runs ? runs.memoInRun(home) : home;
}

/** The memo that a control acts on. Outside a run, that is an empty one, which is then forgotten. */
export function activeMemo(home: Memo): Memo {
  return currentMemo(home) ?? new Memo(home.fn, readSettings({ weak: false }));
}
