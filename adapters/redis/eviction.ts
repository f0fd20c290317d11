/**
 * Whether a server evicts keys. The first script that needs to know asks by itself, before it writes, so the question
 * costs no round trip. The answer then serves all the stores of that client.
 *
 * The policy alone decides. A `maxmemory` of 0 proves nothing, as a limit can be set after a client has its answer.
 */
import { evictionRefusal } from "../../src/store/durable.ts";
import { settlesWithin } from "../../src/support/alarm.ts";
import { show } from "../../src/support/checks.ts";
import { monotonic } from "../../src/support/clock.ts";
import { Flights } from "../../src/support/flights.ts";
import { ignore } from "../../src/support/waiting.ts";
import type { StoreSettings } from "../shared/adapter.ts";
import { serverReplyOf } from "./errors.ts";
import { reasonFor } from "./refusals.ts";
import type { Transport } from "./transport.ts";

/** After this, a server that evicts is asked again, so that setting it right needs no restart of its clients. */
const REFUSAL_LASTS = 10_000;
/** A question that is never answered must not hold up the calls behind it for long. */
const LONGEST_WAIT = 1000;

interface Answer {
  /** Nothing if the server keeps its keys, or will not say. */
  policy: string | undefined;
  until: number;
}

/** Runs a script, in the form of lua/eviction.ts if it `asks`. A resend of it changes nothing. */
type Send = (how: { asks: boolean }) => Promise<string[]>;

const answers = /* @__PURE__ */ new WeakMap<Transport, Answer>();
const questions = /* @__PURE__ */ new Flights<Transport, string[]>();

/** Whether the server or a proxy has turned a request down, and will do so again. */
export function isDeclined(error: unknown): boolean {
  return serverReplyOf(error) !== undefined && !reasonFor(error)?.isPassing;
}

async function ask(transport: Transport, send: Send): Promise<string[]> {
  const reply = await send({ asks: true }).catch((error) => {
    // A proxy may read scripts, and turn down this one for the question in it. A known refusal is of the rest.
    if (!isDeclined(error) || reasonFor(error)) throw error;
    return send({ asks: false });
  });
  const [, policy] = reply;
  answers.set(transport, { policy, until: policy ? monotonic() + REFUSAL_LASTS : Infinity });
  return reply;
}

function answerOf(transport: Transport): Answer | undefined {
  const answer = answers.get(transport);
  return answer && monotonic() < answer.until ? answer : undefined;
}

async function sendChecked(transport: Transport, send: Send): Promise<string[]> {
  const earlier = !answerOf(transport) && questions.find(transport);
  if (earlier) await settlesWithin(earlier.flight.join(ignore), LONGEST_WAIT);
  const answer = answerOf(transport);
  if (!answer) return questions.start(transport, () => ask(transport, send)).flight.promise;
  return answer.policy ? ["", answer.policy] : send({ asks: false });
}

/** Runs a script for `key`, or rejects with nothing written if the server evicts. */
export function unlessEvicting(
  settings: StoreSettings,
  transport: Transport,
  key: string,
  send: Send,
): Promise<string[]> {
  if (answers.get(transport)?.until === Infinity) return send({ asks: false });
  return sendChecked(transport, send).then((reply) => {
    const [, policy] = reply;
    if (!policy) return reply;
    const setting = { is: `maxmemory-policy ${policy}`, remedy: "Set that to noeviction" };
    throw evictionRefusal(settings, `use ${show(key)}`, setting);
  });
}
