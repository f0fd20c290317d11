import { type AsyncContext, createAsyncContext } from "../support/async-context.ts";
import { callable } from "../support/checks.ts";
import { isThenable } from "../support/waiting.ts";
import { call } from "./call.ts";
import { controlsOf, type expose } from "./controls.ts";
import { clear, createMemo, type Memo } from "./memo.ts";
import type { MemoControls } from "./types.ts";

/** The side of a scope that memos use. The code is reached through it, so that `memoize` bundles without it. */
export interface RunSource {
  /** The memo that stands in for `home` in this run, if there is a run. */
  current(home: Memo): Memo | undefined;
  expose: typeof expose;
}

/** The memos of one run, by the memo that each stands in for. It has none once it has ended. */
interface Run {
  memos?: Map<Memo, Memo>;
}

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
  let context: AsyncContext<Run> | undefined;

  /** `home` holds no values. It has the listeners and the counts, which outlast the runs. */
  const current = (home: Memo): Memo | undefined => {
    const memos = context?.getStore()?.memos;
    if (!memos) return undefined;
    const memo = memos.get(home) ?? createMemo(home.fn, home.settings);
    memos.set(home, memo);
    memo.stats = home.stats;
    memo.listeners = home.listeners;
    return memo;
  };

  const scope: Scope & RunSource = {
    current,

    expose(home, self) {
      // Outside a run, a control acts on an empty memo that is then forgotten.
      const active = (): MemoControls =>
        controlsOf(current(home) ?? createMemo(home.fn, { weak: false }), self);
      const controls = controlsOf(home);
      for (const name of Object.keys(controls) as (keyof MemoControls)[]) {
        if (name === "size") Object.defineProperty(controls, name, { get: () => active().size });
        else if (name !== "stats" && name !== "onEvent") {
          controls[name] = (...args: unknown[]) => Reflect.apply(active()[name], undefined, args) as never;
        }
      }
      function scoped(this: unknown, ...args: unknown[]): unknown {
        const memo = current(home);
        return memo ? call(memo, this, args) : home.fn.apply(this, args);
      }
      return [scoped, controls];
    },

    run<T>(work: () => T): T {
      callable(work, "work", "run a scope");
      context ??= createAsyncContext("run a scope");
      const memos = new Map<Memo, Memo>();
      const run: Run = { memos };
      // Timers that the work left behind still see `run`, so it is emptied rather than just dropped.
      const end = (): void => {
        run.memos = undefined;
        for (const memo of memos.values()) clear(memo);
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
