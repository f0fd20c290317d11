/**
 * Puts requests to the gate's script, adapters/redis/lua/gate.ts, in one round trip each. This is where they
 * become text, and where whatever is absent becomes 0 or nothing.
 */
import { patiently } from "../../store/patience.ts";
import { horizonOf } from "../../store/receipts.ts";
import { unreadable } from "../../store/record.ts";
import type { ScriptedStore } from "../../store/store.ts";
import { escapeUnits, unescapeUnits } from "../../support/escape.ts";
import { uniqueId } from "../../support/ids.ts";
import {
  type AcquireRequest,
  type AskGate,
  freesOthers,
  type GateAnswer,
  type GateRequest,
  type Holder,
  type HolderRef,
  tokenOf,
} from "./requests.ts";

/** The script splits at spaces. */
function printId(id: string | undefined): string {
  return id === undefined ? "" : escapeUnits(id, /[^!-~]|%/g);
}

function idOf(holder: HolderRef): string | undefined {
  return "id" in holder ? holder.id : undefined;
}

type Details = Partial<Omit<AcquireRequest, "op" | "token" | "ttl">>;

/** Each argument costs the client and the server, so the rarer ones share the last. */
function printDetails({
  leastFence = 0,
  weight = 0,
  limit = 0,
  maxHold = Infinity,
  queue,
  id,
}: Details): string {
  const limits = `${queue?.heartbeat ?? 0} ${maxHold < Infinity ? maxHold : 0} ${queue?.maxWaiters ?? 0}`;
  return `${leastFence} ${weight} ${limit} ${limits} ${printId(id)}`;
}

function printArguments(request: GateRequest, token: string, horizon: string): string[] {
  switch (request.op) {
    case "acquire":
      return ["acquire", token, horizon, `${request.ttl}`, printDetails(request)];
    case "keep":
      return ["keep", token, horizon, "0", `0 0 0 ${request.heartbeat} 0 0 ${request.tokens.join()}`];
    case "renew": {
      const { ttl, leastFence, holder } = request;
      return ["renew", token, horizon, `${ttl}`, printDetails({ leastFence, id: idOf(holder) })];
    }
    case "release":
      if (token) return ["release", token, horizon];
      return ["release", token, horizon, "0", printDetails({ id: idOf(request.holder) })];
    case "releaseAll":
      // To the script, a release with neither a token nor an id is of every holder.
      return ["release", token, horizon];
    case "holders":
      return ["occupants", token, horizon];
  }
}

function parseHolder(line: string): Holder {
  const [id = "", weight, fence, expiresIn] = line.split(" ");
  return {
    id: unescapeUnits(id),
    fence: Number(fence),
    weight: Number(weight),
    expiresIn: Number(expiresIn),
  };
}

function parseReply(key: string, request: GateRequest, reply: string[]): GateAnswer {
  const { op } = request;
  const [word, first = "", second = ""] = reply;
  if (word === "unreadable") throw unreadable(key, first);
  // The script of the first release, in a store that another copy of oncely made, keeps nobody's place.
  if (op === "keep")
    return { status: "kept", absent: word === "kept" ? (first.match(/[^,]+/g) ?? []) : request.tokens };
  if (word === "wait") return { status: "waiting", ahead: Number(first), retryIn: Number(second) };
  if (word === "full") return { status: "full" };
  if (word !== "yes") return { status: "refused" };
  if (op === "acquire") return { status: "granted", fence: Number(first) };
  if (op === "renew") return { status: "renewed", fence: Number(first), token: second };
  if (op === "holders") return { status: "listed", holders: reply.slice(1).map(parseHolder) };
  return { status: "released" };
}

/** The reply has a word, two details, and then the tokens for which the request has reserved the gate. */
const FIRST_RESERVED = 3;

/** The script publishes the news of each reservation. It also goes to `onReserved`, as this store may not be listening. */
export function scriptedGates(store: ScriptedStore, onReserved: (token: string) => void): AskGate {
  const horizon = `${horizonOf(store)}`;

  const send = (key: string, request: GateRequest, receipt: string, args: string[]): Promise<GateAnswer> =>
    store.native("gate", key, [receipt, "queue", "waiters"], args).then((reply) => {
      if (reply.length > FIRST_RESERVED && request.op !== "holders")
        reply.slice(FIRST_RESERVED).forEach(onReserved);
      return parseReply(key, request, reply);
    });

  return (key, request) => {
    const token = tokenOf(request);
    if (!freesOthers(request))
      return send(key, request, token ?? uniqueId(), printArguments(request, token ?? "", horizon));
    // Only here can it be sent again under the same receipt, which has to outlast the last try.
    const receipt = uniqueId();
    const args = printArguments(request, "", `${2 * horizonOf(store)}`);
    return patiently(store, () => send(key, request, receipt, args));
  };
}
