/**
 * Puts requests to lua.ts, in one round trip each. This is where they become text, and where whatever is absent becomes
 * 0 or nothing.
 */

import type { Outcome } from "../../core/batcher.ts";
import { escapeUnits, unescapeUnits } from "../../core/escape.ts";
import { uniqueId } from "../../core/ids.ts";
import { withoutOwner } from "../../core/owner.ts";
import type { ScriptCall, ScriptContext } from "../../store/lua.ts";
import type { Machine } from "../../store/machine.ts";
import { unreadable } from "../../store/record.ts";
import { gateSource } from "./lua.ts";
import { type GateState, gate } from "./machine.ts";
import {
  type AcquireRequest,
  type GateAnswer,
  type GateRequest,
  type GateResult,
  type HolderRef,
  type Listed,
  onlyLists,
  tokenOf,
} from "./requests.ts";

/** The script splits at spaces. */
function printId(id: string | undefined): string {
  return id === undefined ? "" : escapeUnits(id, /[^!-~]|%/g);
}

/** A waiter's field in the hash of its gate. */
export function printPlace({ weight, limit, id }: AcquireRequest, deadline: number): string {
  return `${weight} ${limit} ${deadline} ${printId(id)}`;
}

function idOf(holder: HolderRef): string | undefined {
  return "id" in holder ? holder.id : undefined;
}

type Details = Partial<Omit<AcquireRequest, "op" | "token" | "ttl">>;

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

/** Two spaces in a row are an empty token. */
function printRequest(request: GateRequest, token: string, horizon: number): string {
  switch (request.op) {
    case "acquire":
      return `acquire ${token} ${horizon} ${request.ttl} ${printDetails(request)}`;
    case "keep":
      return `keep  ${horizon} 0 0 0 0 ${request.heartbeat} 0 0 ${request.tokens.join()}`;
    case "renew": {
      const { ttl, leastFence, holder } = request;
      return `renew ${token} ${horizon} ${ttl} ${printDetails({ leastFence, id: idOf(holder) })}`;
    }
    // A release that frees others is resent under one receipt, which has to outlast the last try.
    case "release":
      if (token) return `release ${token} ${horizon}`;
      return `release  ${2 * horizon} 0 ${printDetails({ id: idOf(request.holder) })}`;
    case "releaseAll":
      // To the script, a release with neither a token nor an id is of every holder.
      return `release  ${2 * horizon}`;
    case "holders":
    case "waiters":
      return `${request.op}  ${horizon}`;
  }
}

function encode([request]: [GateRequest], { horizon }: ScriptContext): ScriptCall {
  const token = tokenOf(request);
  return {
    siblings: [token ? withoutOwner(token) : uniqueId(), "queue", "waiters"],
    args: [printRequest(request, token ?? "", horizon)],
  };
}

/** Release 0.2.0 counts its tickets from 1, and so does not tell the time by them. */
const MIN_TIMED_TICKET = 1e12;

function parseListed(line: string): Listed {
  const [token = "", id = "", weight, fence, expiresIn, ticket] = line.split(" ");
  return {
    token,
    id: unescapeUnits(id) || token,
    weight: Number(weight),
    fence: Number(fence),
    expiresIn: Number(expiresIn),
    since: Number(ticket) > MIN_TIMED_TICKET ? Math.floor(Number(ticket) / 1000) : undefined,
  };
}

function parseReply(key: string, request: GateRequest, reply: string[]): GateAnswer {
  const { op } = request;
  const [word, first = "", second = ""] = reply;
  if (word === "unreadable") throw unreadable(key, first);
  if (word === "kept") return { status: "kept", absent: first.match(/[^,]+/g) ?? [] };
  if (word === "wait") {
    const [retryIn, time] = second.split(" ");
    return { status: "waiting", ahead: Number(first), retryIn: Number(retryIn), time: Number(time) };
  }
  if (word === "full") return { status: "full" };
  if (word !== "yes") return { status: "refused" };
  if (op === "acquire") return { status: "granted", fence: Number(first) };
  if (op === "renew") return { status: "renewed", fence: Number(first), token: second };
  if (onlyLists(request)) return { status: "listed", bidders: reply.slice(1).map(parseListed) };
  return { status: "released" };
}

/** The reply has a word, two details, and then the notices. */
const FIRST_RESERVED = 3;

function decode([reply = ""]: string[], [request]: [GateRequest], key: string): Outcome<GateResult>[] {
  // Splitting is slow even where there is nothing to split.
  const lines = reply.includes("\n") ? reply.split("\n") : [reply];
  const reserved = onlyLists(request) ? [] : lines.slice(FIRST_RESERVED);
  return [{ result: { answer: parseReply(key, request, lines), reserved } }];
}

/** The machine with its Lua. A Durable Object takes it without. */
export function scriptedGate(): Machine<GateState, GateRequest, GateResult> {
  const script = { name: "gate", source: gateSource(), takesSeveralRequests: true };
  // A token is its own receipt, so a renewal need not wait behind a request whose reply was lost.
  return { ...gate, lua: { script, skipsLane: true, encode, decode } };
}
