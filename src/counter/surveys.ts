/**
 * When a process looks through a counter's shards for what other processes have left there.
 *
 * A survey reads every shard, so the handles that a program makes for each request share one schedule.
 */

import { now } from "../core/clock.ts";
import type { Session } from "../store/session.ts";

/** The least time between two surveys. A first one waits up to as long, so that a brief script starts none. */
const MIN_INTERVAL_MS = 1000;

interface Survey {
  at: number;
  /** The earliest time for the one after it. */
  nextAt: number;
}

/** Each counter's latest survey, in the order in which they were scheduled. */
const latest = /* @__PURE__ */ new WeakMap<Session, Map<string, Survey>>();

/** Schedules a survey, and gives the milliseconds until it. Gives nothing if one is coming already. */
export function scheduleSurvey(session: Session, name: string, delay: number): number | undefined {
  const surveys = latest.get(session) ?? new Map<string, Survey>();
  const id = `${delay} ${name}`;
  const last = surveys.get(id);
  const time = now();
  if (last && last.at > time) return undefined;
  surveys.delete(id);
  for (const [other, { nextAt }] of surveys) {
    if (nextAt > time) break;
    surveys.delete(other);
  }
  const at = Math.max(time + Math.min(delay, MIN_INTERVAL_MS), last?.nextAt ?? time);
  latest.set(session, surveys.set(id, { at, nextAt: at + Math.max(delay, MIN_INTERVAL_MS) }));
  return at - time;
}
