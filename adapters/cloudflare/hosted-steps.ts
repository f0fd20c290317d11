/** Has an object step a machine, and turns its reply into what the machine's callers expect. */

import type { Outcome } from "../../src/core/batcher.ts";
import type { GateResult, Granted } from "../../src/lock/gate/requests.ts";
import type { Answer, Link } from "./link.ts";
import { fromFailure, type StepsCall, type Watched } from "./protocol.ts";

/** Gives a waiter's answer the watch that the object has begun for it. */
function attachWatch({ answer }: GateResult, { token, lastsFor }: Watched, { inlet, age }: Answer): void {
  const turn = inlet.turnOf(token).then(
    // The time that the request was held is no part of the term.
    (news): Granted | undefined =>
      news && { status: "granted", fence: news.fence, age: () => age() - news.after },
  );
  if (answer.status === "waiting") answer.hostWait = { lastsFor, turn };
}

export async function askToStep(link: Link, call: StepsCall): Promise<Outcome<unknown>[] | undefined> {
  const answer = await link(call);
  const { reply } = answer;
  if ("failure" in reply) throw fromFailure(reply.failure);
  if (!("outcomes" in reply)) return undefined;
  for (const watched of reply.watched ?? []) {
    const outcome = reply.outcomes[watched.at];
    // Only a gate's steps are watched.
    if (outcome && "result" in outcome) attachWatch(outcome.result as GateResult, watched, answer);
  }
  return reply.outcomes.map((each) => ("failure" in each ? { error: fromFailure(each.failure) } : each));
}
