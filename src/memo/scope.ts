import { type AsyncContext, createAsyncContext } from "../core/async-context.ts";
import { callable } from "../core/checks.ts";
import { isThenable } from "../core/waiting.ts";
import { callsIn } from "./call.ts";
import { controlsOf } from "./controls.ts";
import { watch } from "./era.ts";
import { Memo } from "./memo.ts";
import { memoForReceiver, usesThis } from "./receivers.ts";
import { currentMemo, type Runs } from "./runs.ts";
import { type Computation, readSettings } from "./settings.ts";
import type { MemoControls, Scope } from "./types.ts";

/** The memos of one run, by the memo that each stands in for. It has none once it has ended. */
interface Run {
  memos?: Map<Memo, Memo>;
}

const scopes = /* @__PURE__ */ new WeakSet<Scope>();

/** Whether this copy of oncely made it. A member's hit path reads the memos of its runs, and knows no other copy's. */
export function isOwnScope(scope: Scope): boolean {
  return scopes.has(scope);
}

function callInRun(home: Memo): Computation {
  const isPerReceiver = usesThis(home.fn);
  return callsIn((self) => {
    const memo = currentMemo(home);
    return memo && isPerReceiver ? memoForReceiver(memo, self) : memo;
  }, home.fn);
}

/** The memo that a control acts on. Outside a run, that is an empty one, which is then forgotten. */
export function activeMemo(home: Memo): Memo {
  return currentMemo(home) ?? new Memo(home.fn, readSettings({ weak: false }));
}

/** `home` has the counts and the listeners, which outlast the runs. */
function controlsInRun(home: Memo, self: object | undefined): MemoControls {
  const active = (): MemoControls => controlsOf(activeMemo(home), self);
  const controls = controlsOf(home);
  for (const name of Object.keys(controls) as (keyof MemoControls)[]) {
    if (name === "size") Object.defineProperty(controls, name, { get: () => active().size });
    else if (name !== "stats" && name !== "onEvent") {
      Reflect.set(controls, name, (...args: unknown[]) => Reflect.apply(active()[name], undefined, args));
    }
  }
  return controls;
}

/**
 * Creates a scope, for per-request memoization. A function that is memoized with this `scope` keeps its results for
 * one `run`, so that requests never see each other's. Outside a run, it caches nothing. It needs `AsyncLocalStorage`.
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
        if (home.observer) watch(memo);
        memos.set(home, memo);
      }
      return memo;
    },

    expose: (home, self) => [callInRun(home), controlsInRun(home, self)],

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
  scopes.add(scope);
  return scope;
}
