/** Has an object step a machine, and turns its reply into what the machine's callers expect. */

import type { Outcome } from "../../src/core/batcher.ts";
import type { GateResult, Granted } from "../../src/lock/gate/requests.ts";
import type { Answer, Link } from "./link.ts";
import { fromFailure, type HostWaitStart, type StepsCall } from "./protocol.ts";

/** Gives a waiter's answer the `HostWait` that the object has begun for it. */
function attachHostWait(
  { answer }: GateResult,
  { token, lastsFor }: HostWaitStart,
  { reader, age }: Answer,
): void {
  const turn = reader.turnOf(token).then(
    // The time that the request was held is no part of the term.
    (waitEnd): Granted | undefined =>
      waitEnd && { status: "granted", fence: waitEnd.fence, age: () => age() - waitEnd.after },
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
    // Only a gate's steps start a `HostWait`.
    if (outcome && "result" in outcome) attachHostWait(outcome.result as GateResult, watched, answer);
  }
  return reply.outcomes.map((each) => ("failure" in each ? { error: fromFailure(each.failure) } : each));
}
