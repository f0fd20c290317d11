/**
 * Three clients at one gate, on a clock of whole ticks, and every move that they and the network can make.
 *
 * No message is kept in flight. Instead, any request that a client can have sent may reach the gate at any time,
 * with or without its answer being heard. That takes in lost replies, resends, reordering and late duplicates:
 *
 * - A slow request or reply only shortens what its client believes, so one that takes no time is the worst case.
 * - A client that has died, or whose release is lost, is one whose answers are never heard again.
 * - A notice of a direct grant is heard at once or never. One that comes late leaves less of the same term.
 * - A token's `acquire` never follows its release. Outside the machine, a version or a receipt shuts that out.
 *   Its other requests do, and so come under the token `RETIRED`, while its client starts a new call.
 */
import type { GateState } from "../../../src/lock/gate/machine.ts";
import {
  type AcquireRequest,
  DIRECT,
  type GateAnswer,
  type GateRequest,
  parseNotice,
} from "../../../src/lock/gate/requests.ts";

export interface Scenario {
  /** One for each client. */
  demands: { weight: number; limit: number }[];
  /** The most that holders may weigh together. */
  capacity: number;
  ttl: number;
  heartbeat: number;
  maxHold?: number;
  /** Whether either bound of the clock may be a tick from the truth, at each request. */
  isBlurred?: boolean;
  /** The clients that take direct grants. Default: none. */
  direct?: number[];
}

/** What one client believes. Its token and its id are made of its number. */
export type View =
  { phase: "idle" | "asking" | "lapsed" } | { phase: "holding"; fence: number; until: number; cap: number };

export interface Situation {
  time: number;
  record: GateState | undefined;
  views: View[];
  /** The checks' own notes: the highest fence so far, and who joined the queue in which order. */
  highestFence: number;
  line: { token: string; promisedUntil: number }[];
}

/** A request reaches the gate. */
export interface Delivery {
  /** Nobody, for a request that speaks for several clients or for a call that is over. */
  client?: number;
  request: GateRequest;
}

const RETIRED = "retired";

export function tokenFor(client: number, { direct }: Scenario): string {
  return direct?.includes(client) ? `${client}${DIRECT}` : `${client}`;
}

export function start({ demands }: Scenario): Situation {
  const views = demands.map((): View => ({ phase: "idle" }));
  return { time: 100, record: undefined, views, highestFence: 0, line: [] };
}

export function acquireBy(client: number, scenario: Scenario): AcquireRequest {
  const { demands, ttl, heartbeat, maxHold = Infinity } = scenario;
  const { weight = 0, limit = 0 } = demands[client] ?? {};
  const queue = { heartbeat, maxWaiters: demands.length };
  return {
    op: "acquire",
    token: tokenFor(client, scenario),
    id: `id${client}`,
    weight,
    limit,
    ttl,
    maxHold,
    queue,
  };
}

/** Every request that can arrive now. */
export function deliveries({ views, record }: Situation, scenario: Scenario): Delivery[] {
  const { ttl, heartbeat } = scenario;
  const found: Delivery[] = [
    { request: { op: "release", holder: { token: RETIRED } } },
    { request: { op: "renew", holder: { token: RETIRED }, ttl } },
  ];
  /** Any of the clients may be in one process, and so share a heartbeat. */
  const groups: string[][] = [[RETIRED]];
  for (const [client, { phase }] of views.entries()) {
    const token = tokenFor(client, scenario);
    const acquire = acquireBy(client, scenario);
    const requests: GateRequest[] = [acquire];
    const isQueued = record?.waiters.some((waiter) => waiter.token === token);
    if (!isQueued) requests.push({ ...acquire, queue: undefined });
    if (phase !== "idle") {
      requests.push({ op: "release", holder: { token } });
      groups.push(...groups.map((group) => [...group, token]));
    }
    if (phase === "holding" || phase === "lapsed") {
      const id = `id${client}`;
      requests.push({ op: "renew", holder: { token }, ttl }, { op: "release", holder: { id } });
      // A renewal may ask for less than is left.
      requests.push({ op: "renew", holder: { id }, ttl: 1 });
    }
    for (const request of requests) found.push({ client, request });
  }
  for (const tokens of groups) found.push({ request: { op: "keep", tokens, heartbeat } });
  return found;
}

/** All that a client may believe after its request has had this answer, heard or not. */
export function viewsAfter(view: View, request: GateRequest, answer: GateAnswer, time: number): View[] {
  if (request.op === "release") return [{ phase: "token" in request.holder ? "idle" : "lapsed" }];
  if (request.op === "acquire" && (view.phase === "idle" || view.phase === "asking")) {
    if (answer.status !== "granted") return [{ phase: "asking" }];
    const cap = time + request.maxHold;
    const until = Math.min(time + request.ttl, cap);
    return [{ phase: "asking" }, { phase: "holding", fence: answer.fence, until, cap }];
  }
  if (request.op !== "renew" || view.phase !== "holding") return [view];
  if (answer.status !== "renewed" || answer.fence !== view.fence) return [view, { phase: "lapsed" }];
  return [view, { ...view, until: Math.max(view.until, Math.min(time + request.ttl, view.cap)) }];
}

/** All that the clients may believe once these notices have been sent, heard or not. */
export function viewsAfterNotices(views: View[], notices: string[], time: number): View[][] {
  let found = [views];
  for (const { token, grant } of notices.map(parseNotice)) {
    const client = Number.parseInt(token, 10);
    if (!grant || grant.deadline <= time || views[client]?.phase !== "asking") continue;
    const holding: View = { phase: "holding", fence: grant.fence, until: grant.deadline, cap: Infinity };
    found = found.flatMap((each) => [each, each.with(client, holding)]);
  }
  return found;
}

export function tick(situation: Situation): Situation {
  const time = situation.time + 1;
  const views = situation.views.map(
    (view): View => (view.phase === "holding" && view.until <= time ? { phase: "lapsed" } : view),
  );
  return { ...situation, time, views };
}

/** The same for two records that differ only in the date, or in how long ago something ended. */
export function recordKey({ time, record }: Situation, { isBlurred }: Scenario): string {
  if (!record) return "none";
  const fromNow = (deadline = Infinity): number => Math.max(deadline - time, isBlurred ? -1 : 0);
  let key = "";
  for (const { token, deadline, fence, cap } of record.holders)
    key += `${fence === undefined ? "r" : "h"}${token}${fromNow(deadline)}${cap ? fromNow(cap) : ""}`;
  for (const { token, deadline } of record.waiters) key += `w${token}${fromNow(deadline)}`;
  return key;
}

/** The same for two situations that have the same futures. Of a fence, only how it stands to others counts. */
export function situationKey(situation: Situation, scenario: Scenario): string {
  const { time, record, views, highestFence, line } = situation;
  const fenceAge = Math.min(time - Math.floor(highestFence / 1000), scenario.isBlurred ? 2 : 1);
  let key = `${recordKey(situation, scenario)}|${fenceAge}${record?.fence === highestFence ? "=" : ""}`;
  for (const view of views) {
    key += view.phase[0];
    if (view.phase === "holding") key += `${view.until - time}${view.cap < Infinity ? view.cap - time : ""}`;
  }
  for (const { token, promisedUntil } of line) key += `,${token}${Math.max(promisedUntil - time, 0)}`;
  return key;
}
