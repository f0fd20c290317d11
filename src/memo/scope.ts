import { type AsyncContext, createAsyncContext } from "../support/async-context.ts";
import { callable } from "../support/checks.ts";
import { isThenable } from "../support/waiting.ts";
import type { Run, RunSource } from "./settings.ts";

/**
 * A lifetime for memos, such as one request.
 *
 * @example
 * ```ts
 * import { createScope, type Scope } from "oncely";
 *
 * const request: Scope = createScope();
 * console.log(request.run(() => "done"));
 * ```
 */
export interface Scope {
  /** Runs `work` with empty memos, which last until it returns or its promise settles. */
  run<T>(work: () => T): T;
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
  let context: AsyncContext<{ memos?: Run }> | undefined;
  const scope: Scope & RunSource = {
    currentRun: () => context?.getStore()?.memos,
    run<T>(work: () => T): T {
      callable(work, "work", "run a scope");
      context ??= createAsyncContext("run a scope");
      const memos: Run = new Map();
      const run: { memos?: Run } = { memos };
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
