/**
 * Whether a server evicts keys. The first script that needs to know asks by itself, before it writes, so the question
 * costs no round trip. The answer then serves all the stores of that client.
 *
 * The policy alone decides. A `maxmemory` of 0 proves nothing, as a limit can be set after a client has its answer.
 */

import { show } from "../../src/core/checks.ts";
import { monotonic } from "../../src/core/clock.ts";
import { evictionRefusal } from "../../src/store/durable.ts";
import type { Script } from "../../src/store/lua.ts";
import { RecentFlights } from "../shared/recent-flights.ts";
import { serverReplyOf } from "./errors.ts";
import { reasonFor } from "./refusals.ts";
import type { Transport } from "./transport.ts";

/** After this, a server that evicts is asked again, so that setting it right needs no restart of its clients. */
const REFUSAL_LASTS_MS = 10_000;

/** Ends a script with `{ "", policy }` if the server evicts keys. One that will not say is taken not to. */
const REFUSE_IF_EVICTING = `do
local _, memory = pcall(redis.pcall, "INFO", "memory")
local policy = type(memory) == "string" and string.match(memory, "maxmemory_policy:([%w-]+)")
if policy and policy ~= "noeviction" then return { "", policy } end
end`;

interface Answer {
  /** Nothing if the server keeps its keys, or will not say. */
  policy: string | undefined;
  until: number;
}

/** Runs a script, which may be one that asks first. A resend of it changes nothing. */
type Send = (script: Script) => Promise<string[]>;

const answers = /* @__PURE__ */ new WeakMap<Transport, Answer>();
const questions = /* @__PURE__ */ new RecentFlights<Transport, string[]>();

/** Whether the server or a proxy has turned a request down, and will do so again. */
export function isDeclined(error: unknown): boolean {
  return serverReplyOf(error) !== undefined && !reasonFor(error)?.isTransient;
}

async function ask(transport: Transport, script: Script, send: Send): Promise<string[]> {
  const reply = await send({ ...script, source: `${REFUSE_IF_EVICTING}\n${script.source}` }).catch(
    (error) => {
      // A proxy may read scripts, and turn down this one for the question in it. A known refusal is of the rest.
      if (!isDeclined(error) || reasonFor(error)) throw error;
      return send(script);
    },
  );
  const [, policy] = reply;
  answers.set(transport, { policy, until: policy ? monotonic() + REFUSAL_LASTS_MS : Infinity });
  return reply;
}

function answerOf(transport: Transport): Answer | undefined {
  const answer = answers.get(transport);
  return answer && monotonic() < answer.until ? answer : undefined;
}

export function keepsItsKeys(transport: Transport | undefined): boolean {
  return !!transport && answers.get(transport)?.until === Infinity;
}

/** Runs a script for `key`, or rejects with nothing written if the server evicts. `name` is the store's. */
export async function unlessEvicting(
  transport: Transport,
  { name, key }: { name: string; key: string },
  script: Script,
  send: Send,
): Promise<string[]> {
  if (!answerOf(transport) && questions.find(transport)) await questions.waitFor(transport);
  const answer = answerOf(transport);
  if (answer && !answer.policy) return send(script);
  const reply = answer
    ? ["", answer.policy]
    : await questions.start(transport, () => ask(transport, script, send));
  const [, policy] = reply;
  if (!policy) return reply as string[];
  throw evictionRefusal({ name }, `use ${show(key)}`, {
    is: `maxmemory-policy ${policy}`,
    remedy: "Set that to noeviction",
  });
}
