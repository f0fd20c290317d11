import type { Store } from "../store/store.ts";
import { Backlog } from "../support/backlog.ts";

/** Nothing begins while the store is away, so these are only the runs that were under way when it went. */
const KEPT_FOR = 3_600_000;

const byStore = /* @__PURE__ */ new WeakMap<Store, Backlog>();

/**
 * The ends of runs, of a once or a job, that this process could not store as the store was away, by their record's key.
 *
 * Until somebody takes the key over, such an end still saves a second run, even after its lease has lapsed. It is
 * in a race with the sender's next retry, so it also goes ahead of this process's next call on the key.
 */
export function unrecordedOn(store: Store): Backlog {
  const unrecorded = byStore.get(store) ?? new Backlog(KEPT_FOR);
  byStore.set(store, unrecorded);
  return unrecorded;
}
