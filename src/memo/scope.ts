import { type AsyncContext, createAsyncContext } from "../core/async-context.ts";
import { callable } from "../core/checks.ts";
import { isThenable } from "../core/waiting.ts";
import { callsIn } from "./call.ts";
import { controlsOf } from "./controls.ts";
import { resetEagerly } from "./epoch.ts";
import { Memo } from "./memo.ts";
import { memoForReceiver, usesThis } from "./receivers.ts";
import { currentMemo, type ScopeHooks } from "./scope-hooks.ts";
import { type Computation, readSettings } from "./settings.ts";
import type { MemoControls, Scope } from "./types.ts";

/** The memos of one run, by the memo that each stands in for. It has none once it has ended. */
interface ScopeRun {
  memos?: Map<Memo, Memo>;
}

const scopes = /* @__PURE__ */ new WeakSet<Scope>();

/** Whether this copy of oncely made it. A member's hit path reads the memos of its runs, and knows no other copy's. */
export function isOwnScope(scope: Scope): boolean {
  return scopes.has(scope);
}

function callInRun(primary: Memo): Computation {
  const isPerReceiver = usesThis(primary.fn);
  return callsIn((self) => {
    const memo = currentMemo(primary);
    return memo && isPerReceiver ? memoForReceiver(memo, self) : memo;
  }, primary.fn);
}

/** The memo that a control acts on. Outside a run, that is an empty one, which is then forgotten. */
export function activeMemo(primary: Memo): Memo {
  return currentMemo(primary) ?? new Memo(primary.fn, readSettings({ weak: false }));
}

/** `primary` has the counts and the listeners, which outlast the runs. */
function controlsInRun(primary: Memo, self: object | undefined): MemoControls {
  const active = (): MemoControls => controlsOf(activeMemo(primary), self);
  const controls = controlsOf(primary);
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
  let context: AsyncContext<ScopeRun> | undefined;

  const scope: ScopeHooks = {
    memoInRun(primary) {
      const memos = context?.getStore()?.memos;
      if (!memos) return undefined;
      let memo = memos.get(primary);
      if (!memo) {
        memo = new Memo(primary.fn, primary.settings, primary);
        if (primary.observer) resetEagerly(memo);
        memos.set(primary, memo);
      }
      return memo;
    },

    expose: (primary, self) => [callInRun(primary), controlsInRun(primary, self)],

    run<T>(work: () => T): T {
      callable(work, "work", "run a scope");
      context ??= createAsyncContext("run a scope");
      const memos = new Map<Memo, Memo>();
      const run: ScopeRun = { memos };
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
