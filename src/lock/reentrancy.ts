/** Which runs the current async call chain is inside, so that a reentrant lock can enter without waiting. */

import { type AsyncContext, createAsyncContext } from "../core/async-context.ts";
import { sharedByCopies } from "../core/copies.ts";
import type { Store } from "../store/store.ts";
import type { HeldLease } from "./lease.ts";
import type { Lease } from "./types.ts";

/** A lock that a `run` has taken, and that the runs inside it share. */
export interface Hold {
  store: Store;
  key: string;
  weight: number;
  lease: HeldLease;
  /** Whether a reentrant child of this lock was called, and not the lock itself. */
  isThroughChild: boolean;
  /** How many runs are under way. */
  runs: number;
}

/** One run. */
interface Entered {
  hold: Hold;
  isOver: boolean;
  outer: Entered | undefined;
}

interface Tracking {
  context?: AsyncContext<Entered>;
  stores: WeakSet<Store>;
}

/** A run may be joined through a lock that another copy of oncely made. */
const tracking = /* @__PURE__ */ sharedByCopies<Tracking>("lock runs", {
  stores: /* @__PURE__ */ new WeakSet(),
});

/**
 * From now on every `run` on this store records itself, so that a reentrant lock can join one made by any
 * other lock object. Stores without reentrant locks never pay for an async context.
 */
export function trackRuns(store: Store, action: string): void {
  tracking.context ??= createAsyncContext(action);
  tracking.stores.add(store);
}

/** The hold of the innermost unfinished `run` of this call chain on the same store and key. */
export function enclosingRun(store: Store, key: string): Hold | undefined {
  for (let run = tracking.context?.getStore(); run; run = run.outer) {
    if (!run.isOver && run.hold.store === store && run.hold.key === key) return run.hold;
  }
  return undefined;
}

/** Calls `work` with the hold's lease, such that `enclosingRun` finds the run until `work` has settled. */
export function insideRun<T>(hold: Hold, work: (lease: Lease) => T | PromiseLike<T>): T | PromiseLike<T> {
  const { context, stores } = tracking;
  if (!context || !stores.has(hold.store)) return work(hold.lease);
  let outer = context.getStore();
  // A job that schedules its next run from inside this one would otherwise keep every past run alive.
  while (outer?.isOver) outer = outer.outer;
  const entered: Entered = { hold, isOver: false, outer };
  return context.run(entered, async () => {
    try {
      return await work(hold.lease);
    } finally {
      entered.isOver = true;
    }
  });
}
