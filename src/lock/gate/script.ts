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
  freesOthers,
  type GateAnswer,
  type GateRequest,
  type GateResult,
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

async function send(
  store: ScriptedStore,
  key: string,
  request: GateRequest,
  receipt: string,
  horizon: number,
): Promise<GateResult> {
  const args = printArguments(request, tokenOf(request) ?? "", `${horizon}`);
  const reply = await store.native("gate", key, [receipt, "queue", "waiters"], args);
  return {
    answer: parseReply(key, request, reply),
    reserved: request.op === "holders" ? [] : reply.slice(3),
  };
}

export function askScript(store: ScriptedStore, key: string, request: GateRequest): Promise<GateResult> {
  const token = tokenOf(request);
  const receipt = token ?? uniqueId();
  const horizon = horizonOf(store);
  if (token || !freesOthers(request)) return send(store, key, request, receipt, horizon);
  // Only here can it be sent again under the same receipt, which has to outlast the last try.
  return patiently(store, () => send(store, key, request, receipt, 2 * horizon));
}
