import { type AsyncContext, createAsyncContext } from "../support/async-context.ts";
import type { Router } from "./route.ts";
import type { Lease } from "./types.ts";

/** A `run` that the current call chain is inside, and the ones around it. */
export interface Entered {
  router: Router;
  key: string;
  weight: number;
  lease: Lease;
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
export function enclosing(router: Router, key: string): Entered | undefined {
  let entered = context?.getStore();
  while (entered && (entered.isOver || entered.router !== router || entered.key !== key))
    entered = entered.outer;
  return entered;
}

/** Runs `work` as the holder of `lease`. */
export function enter<T>(
  router: Router,
  key: string,
  weight: number,
  lease: Lease,
  work: (lease: Lease) => T | PromiseLike<T>,
): T | PromiseLike<T> {
  if (!context || !tracked.has(router)) return work(lease);
  let outer = context.getStore();
  // A job that schedules its next run from inside this one would otherwise keep every past run alive.
  while (outer?.isOver) outer = outer.outer;
  const entered: Entered = { router, key, weight, lease, isOver: false, outer };
  return context.run(entered, async () => {
    try {
      return await work(lease);
    } finally {
      entered.isOver = true;
    }
  });
}
