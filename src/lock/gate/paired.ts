/**
 * Two gates as one, for the "both" phase of a migration. Everyone takes `from` before `to`, so two paired
 * callers cannot deadlock, and a paired holder excludes callers that know only one of the stores.
 */
import { allWrites } from "../../core/faults.ts";
import {
  type AcquireRequest,
  type AskGate,
  type GateAnswer,
  type Listed,
  onlyLists,
  tokenOf,
} from "./requests.ts";

/** Ends the token of a paired holder, which has lost the lock once it has lost either half. */
export const PAIRED = "+";

async function acquireBoth(
  from: AskGate,
  to: AskGate,
  key: string,
  request: AcquireRequest,
): Promise<GateAnswer> {
  const { token, ttl, queue } = request;
  // Until both are won the first is held only for a heartbeat, like a place in a queue.
  const first = await from(key, {
    ...request,
    ttl: Math.min(ttl, queue?.heartbeat ?? ttl),
    maxHold: Infinity,
  });
  if (first.status !== "granted") return first;
  const second = await to(key, { ...request, leastFence: first.fence });
  if (second.status === "waiting") return second;
  if (second.status !== "granted") {
    await from(key, { op: "release", holder: { token } });
    return second;
  }
  const sealed = await from(key, { op: "renew", holder: { token }, ttl, leastFence: second.fence });
  if (sealed.status === "renewed") return second;
  // The first half lapsed meanwhile. Waiting for it while holding the second would be the wrong order.
  return { status: "lapsed" };
}

/** A holder from another phase has just one half to renew. A paired one needs both. */
function mergeRenewals(answers: GateAnswer[]): GateAnswer {
  const [first, second] = answers.filter((answer) => answer.status === "renewed");
  if (!first || (first.token.endsWith(PAIRED) && second?.token !== first.token)) return { status: "refused" };
  return first;
}

/** A grant on one store replaces a reservation on the other. One who still waits at either gate does not hold. */
function mergeLists(answers: GateAnswer[]): GateAnswer {
  const rank = ({ fence, since }: Listed): number => (since ? 2 : Math.sign(fence));
  const byToken = new Map<string, Listed>();
  // Those who wait at the second gate are ahead of those at the first.
  for (const listed of answers
    .toReversed()
    .flatMap((each) => (each.status === "listed" ? each.bidders : []))) {
    const other = byToken.get(listed.token);
    if (!other || rank(listed) > rank(other)) byToken.set(listed.token, listed);
  }
  return { status: "listed", bidders: [...byToken.values()] };
}

export function pairGates(from: AskGate, to: AskGate): AskGate {
  return async (key, request) => {
    if (request.op === "acquire") return acquireBoth(from, to, key, request);
    // A waiter that has passed the first gate is absent from its queue, and so goes on to send requests of its own.
    if (request.op === "keep") return from(key, request);
    const asking = [from(key, request), to(key, request)];
    // If one half fails, the error has to say that the other may have been applied.
    if (request.op === "release" || request.op === "releaseAll") await allWrites(asking);
    const answers = await Promise.all(asking);
    if (request.op === "renew") return mergeRenewals(answers);
    if (onlyLists(request)) return mergeLists(answers);
    const released = answers.filter(({ status }) => status === "released").length;
    const needed = tokenOf(request) ? answers.length : 1;
    return { status: released >= needed ? "released" : "refused" };
  };
}
