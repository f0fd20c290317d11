// What must be true of a gate, in every situation and at every step. Each rule says what is wrong, if anything.
import type { GateState, gate } from "../../../src/lock/gate/machine.ts";
import { type GateAnswer, type GateRequest, parseNotice } from "../../../src/lock/gate/requests.ts";
import type { ClockBounds } from "../../../src/store/store.ts";
import { acquireBy, type Scenario, type Situation, tokenFor } from "./model.ts";

export type Gate = typeof gate;

export interface Flaw {
  rule: "capacity" | "fences" | "order" | "news" | "progress";
  what: string;
}

/** One request, and all that came of it. */
export interface Step {
  before: Situation;
  now: ClockBounds;
  request: GateRequest;
  record: GateState | undefined;
  answer: GateAnswer;
  reserved: string[];
}

type Bidder = GateState["holders"][number];

const find = (bidders: Bidder[] | undefined, token: string): Bidder | undefined =>
  bidders?.find((bidder) => bidder.token === token);

const isReleaseOf = (request: GateRequest, token: string): boolean =>
  request.op === "release" && "token" in request.holder && request.holder.token === token;

/** Neither the holders in the record, nor the clients that believe they hold, weigh more than the gate allows. */
export function checkCapacity({ time, record, views }: Situation, scenario: Scenario): Flaw | undefined {
  let [stored, believed] = [0, 0];
  for (const { deadline, weight } of record?.holders ?? []) if (deadline > time) stored += weight;
  for (const [client, view] of views.entries()) {
    if (view.phase !== "holding") continue;
    believed += scenario.demands[client]?.weight ?? 0;
    const holder = find(record?.holders, tokenFor(client, scenario));
    if (holder?.fence !== view.fence || holder.deadline < view.until)
      return { rule: "capacity", what: `${client} believes in a term that the gate does not have` };
  }
  if (Math.max(stored, believed) <= scenario.capacity) return undefined;
  return {
    rule: "capacity",
    what: `holders weigh ${stored} in the record, and ${believed} in their own view`,
  };
}

/** The fences that a step has given, by notice or in its answer. */
export function fencesOf({ request, answer, reserved }: Step): { token: string; fence: number }[] {
  const given = reserved
    .map(parseNotice)
    .flatMap(({ token, grant }) => (grant ? [{ token, fence: grant.fence }] : []));
  if (request.op === "acquire" && answer.status === "granted")
    given.push({ token: request.token, fence: answer.fence });
  return given;
}

/** A grant either repeats the fence of a term that the gate still had, or is above every fence before it. */
export function checkFence(step: Step): Flaw | undefined {
  const { before } = step;
  const given = fencesOf(step);
  for (const { token, fence } of given) {
    const isResend = find(before.record?.holders, token)?.fence === fence;
    const isShared = given.some((other) => other.fence === fence && other.token !== token);
    if (isShared || !(isResend || fence > before.highestFence))
      return { rule: "fences", what: `${token} got fence ${fence} after ${before.highestFence}` };
  }
  return undefined;
}

/** A waiter may be dead. So unless it has just asked, it gets the gate for no longer than it had its place. */
export function checkHandOver(
  { before, now, request, record }: Step,
  { heartbeat }: Scenario,
): Flaw | undefined {
  for (const { token, deadline } of record?.holders ?? []) {
    const place = find(before.record?.waiters, token);
    if (!place || (request.op === "acquire" && request.token === token)) continue;
    const wasKept = request.op === "keep" && request.tokens.includes(token);
    if (deadline > (wasKept ? now.latest + heartbeat : place.deadline))
      return { rule: "progress", what: `${token} got the gate for longer than a heartbeat, without asking` };
  }
  return undefined;
}

/** A waiter keeps its place for as long as it was promised, and meanwhile nobody who came later gets in first. */
export function checkOrder({ before, now, request, record }: Step): Flaw | undefined {
  const { time, line } = before;
  for (const [at, { token, promisedUntil }] of line.entries()) {
    if (promisedUntil <= time || isReleaseOf(request, token) || find(record?.holders, token)) continue;
    if (!find(record?.waiters, token)) return { rule: "order", what: `${token} lost its place` };
    const overtaker = record?.holders.find((holder) => {
      const old = find(before.record?.holders, holder.token);
      const wasIn = old && old.deadline > now.earliest;
      return !wasIn && !line.slice(0, at).some((earlier) => earlier.token === holder.token);
    });
    if (overtaker) return { rule: "order", what: `${overtaker.token} overtook ${token}` };
  }
  return undefined;
}

/** Whoever gets its turn is woken, a heartbeat names all who are not in the queue, and a release leaves nothing. */
export function checkNews({ before, request, record, answer, reserved }: Step): Flaw | undefined {
  const woken = reserved.map((notice) => parseNotice(notice).token);
  for (const { token } of record?.holders ?? []) {
    if (find(before.record?.waiters, token) && !woken.includes(token))
      return { rule: "news", what: `${token} got its turn and is not woken` };
  }
  if (request.op === "keep" && answer.status === "kept") {
    const wrong = request.tokens.find(
      (token) => answer.absent.includes(token) === !!find(record?.waiters, token),
    );
    if (wrong) return { rule: "news", what: `a heartbeat's answer is wrong about ${wrong}` };
  }
  const left = [...(record?.holders ?? []), ...(record?.waiters ?? [])].find(({ token }) =>
    isReleaseOf(request, token),
  );
  return left && { rule: "news", what: `${left.token} was released, and is still in the record` };
}

/** The head of the queue is told to wait only if it does not fit. */
export function checkRoom({ request, record, answer }: Step, { capacity }: Scenario): Flaw | undefined {
  if (request.op !== "acquire" || answer.status !== "waiting" || answer.ahead > 0) return undefined;
  const used = (record?.holders ?? []).reduce((sum, { weight }) => sum + weight, 0);
  return used + request.weight > capacity
    ? undefined
    : { rule: "progress", what: `${request.token} fits, and waits` };
}

/** The order of arrival after a step, kept apart from the gate's own queue. */
export function lineAfter(
  { before, request, record, answer }: Step,
  { heartbeat }: Scenario,
): Situation["line"] {
  let promised: string[] = [];
  if (request.op === "acquire" && answer.status === "waiting") promised = [request.token];
  if (request.op === "keep" && answer.status === "kept")
    promised = request.tokens.filter((token) => !answer.absent.includes(token));

  const promisedUntil = before.time + heartbeat;
  const line: Situation["line"] = [];
  for (const place of before.line) {
    const { token } = place;
    const holder = find(record?.holders, token);
    // One whose reservation has lapsed joins at the back, like a newcomer.
    const isStillQueued = find(record?.waiters, token) && find(before.record?.waiters, token);
    if (isStillQueued || (holder && holder.fence === undefined))
      line.push(promised.includes(token) ? { token, promisedUntil } : place);
  }
  for (const token of promised)
    if (!line.some((place) => place.token === token)) line.push({ token, promisedUntil });
  return line;
}

/**
 * A client that keeps asking is served at once if the others release, and within a term or a heartbeat if they
 * all fall silent. Every mixture of the two starts from a situation that is checked in its own right.
 */
export function checkProgress(machine: Gate, situation: Situation, scenario: Scenario): Flaw | undefined {
  const { ttl, heartbeat, demands, isBlurred } = scenario;
  const longest = Math.max(ttl, heartbeat) + (isBlurred ? 1 : 0);
  for (const client of demands.keys()) {
    const acquire = acquireBy(client, scenario);
    const keep: GateRequest = { op: "keep", tokens: [acquire.token], heartbeat };
    let { time, record } = situation;
    const ask = (request: GateRequest): GateAnswer => {
      const { state, result } = machine.step(record, { earliest: time, latest: time }, request);
      record = state;
      return result.answer;
    };
    const isServed = (): boolean => ask(acquire).status === "granted";
    const isServedByHeartbeats = (): boolean => {
      const answer = ask(keep);
      return answer.status === "kept" && answer.absent.length > 0 && isServed();
    };

    for (const other of demands.keys())
      if (other !== client) ask({ op: "release", holder: { token: tokenFor(other, scenario) } });
    if (!isServed()) return { rule: "progress", what: `${client} is not served when the others release` };

    for (const tryOnce of [isServed, isServedByHeartbeats]) {
      ({ time, record } = situation);
      while (!tryOnce()) {
        if (time++ === situation.time + longest)
          return { rule: "progress", what: `${client} is not served within ${longest} ticks of silence` };
      }
    }
  }
  return undefined;
}
