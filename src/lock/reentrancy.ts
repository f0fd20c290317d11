import { type AsyncContext, createAsyncContext } from "../support/async-context.ts";
import type { Router } from "./gate/route.ts";
import type { Lease } from "./types.ts";

export interface Run {
  router: Router;
  key: string;
  weight: number;
  lease: Lease;
  isThroughChild: boolean;
}

/** A `run` that the current call chain is inside, and the ones around it. */
interface Entered extends Run {
  isOver: boolean;
  outer: Entered | undefined;
}

let context: AsyncContext<Entered> | undefined;
const tracked = /* @__PURE__ */ new WeakSet<Router>();

/**
 * From now on every `run` on this store records itself, so that a reentrant lock can join one made by any
 * other lock object. Stores without reentrant locks never pay for an async context.
 */
export function track(router: Router, action: string): void {
  context ??= createAsyncContext(action);
  tracked.add(router);
}

/** The innermost unfinished `run` of this call chain on the same store and key. */
export function enclosing(router: Router, key: string): Run | undefined {
  let entered = context?.getStore();
  while (entered && (entered.isOver || entered.router !== router || entered.key !== key))
    entered = entered.outer;
  return entered;
}

/** Runs `work` as the holder of the run's lease. */
export function enter<T>(run: Run, work: (lease: Lease) => T | PromiseLike<T>): T | PromiseLike<T> {
  if (!context || !tracked.has(run.router)) return work(run.lease);
  let outer = context.getStore();
  // A job that schedules its next run from inside this one would otherwise keep every past run alive.
  while (outer?.isOver) outer = outer.outer;
  const entered: Entered = { ...run, isOver: false, outer };
  return context.run(entered, async () => {
    try {
      return await work(run.lease);
    } finally {
      entered.isOver = true;
    }
  });
}
