import { Backlog } from "../core/backlog.ts";
import type { Session } from "../store/session.ts";

/** Nothing begins while the store is away, so these are only the runs that were under way when it went. */
const KEPT_FOR = 3_600_000;

const bySession = /* @__PURE__ */ new WeakMap<Session, Backlog>();

/**
 * The ends of runs, of a once or a job, that this process could not store as the store was away, by their record's key.
 *
 * Until somebody takes the key over, such an end still saves a second run, even after its lease has lapsed. It is
 * in a race with the sender's next retry, so it also goes ahead of this process's next call on the key.
 */
export function unrecordedOn(session: Session): Backlog {
  const unrecorded = bySession.get(session) ?? new Backlog(KEPT_FOR);
  bySession.set(session, unrecorded);
  return unrecorded;
}
