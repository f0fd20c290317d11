import { type AsyncContext, createAsyncContext } from "../support/async-context.ts";
import { callable } from "../support/checks.ts";
import { isThenable } from "../support/waiting.ts";
import { Memo } from "./memo.ts";
import type { Runs } from "./runs.ts";
import type { Scope } from "./types.ts";

/** The memos of one run, by the memo that each stands in for. It has none once it has ended. */
interface Run {
  memos?: Map<Memo, Memo>;
}

/**
 * Makes a scope. A memo with this `scope` keeps its values for one `run`, and nothing outside one.
 *
 * @example
 * ```ts
 * import { createScope, memoize } from "oncely";
 *
 * const request = createScope();
 * const requestId = memoize(() => crypto.randomUUID(), { scope: request });
 * console.log(request.run(() => requestId() === requestId())); // true
 * console.log(request.run(requestId) === request.run(requestId)); // false
 * ```
 */
export function createScope(): Scope {
  let context: AsyncContext<Run> | undefined;

  const scope: Runs = {
    memoInRun(home) {
      const memos = context?.getStore()?.memos;
      if (!memos) return undefined;
      let memo = memos.get(home);
      if (!memo) {
        memo = new Memo(home.fn, home.settings, home);
        memos.set(home, memo);
      }
      return memo;
    },

    run<T>(work: () => T): T {
      callable(work, "work", "run a scope");
      context ??= createAsyncContext("run a scope");
      const memos = new Map<Memo, Memo>();
      const run: Run = { memos };
      // Timers that the work left behind still see `run`, so it is emptied rather than just dropped.
      const end = (): void => {
        run.memos = undefined;
        for (const memo of memos.values()) memo.clear();
      };
      let isAsync = false;
      try {
        return context.run(run, () => {
          const result = work();
          isAsync = isThenable(result);
          return isAsync ? (Promise.resolve(result).finally(end) as T) : result;
        });
      } finally {
        if (!isAsync) end();
      }
    },
  };
  return scope;
}
