import { Backlog } from "../core/backlog.ts";
import type { Session } from "../store/session.ts";

/** No run begins during an outage, so the backlog holds only those that were under way when it began. */
const KEEP_FOR_MS = 3_600_000;

const bySession = /* @__PURE__ */ new WeakMap<Session, Backlog>();

/**
 * The ends of a `Once`'s or a job's runs that this process could not store during an outage, by their record's key.
 *
 * Until somebody takes the key over, such an end still saves a second run, even after its lease has lapsed. It is
 * in a race with the sender's next retry, so it also goes ahead of this process's next call on the key.
 */
export function unrecordedOn(session: Session): Backlog {
  const unrecorded = bySession.get(session) ?? new Backlog(KEEP_FOR_MS);
  bySession.set(session, unrecorded);
  return unrecorded;
}
