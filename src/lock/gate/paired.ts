/**
 * Two gates as one, for the "both" phase of a migration. Everyone takes `from` before `to`, so two paired
 * callers cannot deadlock, and a paired holder excludes callers that know only one of the stores.
 */
import { show } from "../../support/checks.ts";
import { StoreError } from "../../support/errors.ts";
import type { Answer, Attempt, Request } from "./machine.ts";

/** Puts a request to the gate at `key`. */
export type Ask = (key: string, request: Request) => Promise<Answer>;

/** Ends the token of a paired holder, which has lost the lock once it has lost either half. */
export const PAIRED = "+";

export function pairGates(from: Ask, to: Ask): Ask {
  const acquire = async (key: string, attempt: Attempt): Promise<Answer> => {
    const { token, ttl, heartbeat } = attempt;
    const request = { ...attempt, op: "acquire" } as const;
    // Until both are won the first is held only for a heartbeat, like a place in a queue.
    const first = await from(key, { ...request, ttl: Math.min(ttl, heartbeat || ttl), maxHold: 0 });
    if (first.status !== "yes") return first;
    const second = await to(key, { ...request, floor: first.fence as number });
    if (second.status === "wait") return second;
    if (second.status === "yes") {
      const floor = second.fence as number;
      const sealed = await from(key, { op: "renew", token, id: "", ttl, floor });
      if (sealed.status === "yes") return second;
      // The first half lapsed meanwhile. Waiting for it while holding the second would be the wrong order.
      throw new StoreError(
        `Cannot acquire ${show(key)}: one store's half ran out before the other store answered`,
      );
    }
    await from(key, { op: "release", token, id: "" });
    return { status: second.status === "full" ? "full" : "no" };
  };

  const renewed = ([first, second]: [Answer, Answer]): Answer => {
    const [won, other] = first.status === "yes" ? [first, second] : [second, first];
    return won.token?.endsWith(PAIRED) && other.token !== won.token ? { status: "no" } : won;
  };

  return async (key, request) => {
    if (request.op === "acquire") return acquire(key, request);
    const answers = await Promise.all([from(key, request), to(key, request)]);
    if (request.op === "renew") return renewed(answers);
    const statuses = answers.map(({ status }) => status === "yes");
    if (request.op === "release") {
      return { status: (request.token ? statuses.every(Boolean) : statuses.some(Boolean)) ? "yes" : "no" };
    }
    const holders = new Map(
      answers.flatMap((answer) => answer.holders ?? []).map((holder) => [holder.id, holder]),
    );
    return { status: "yes", holders: [...holders.values()] };
  };
}
