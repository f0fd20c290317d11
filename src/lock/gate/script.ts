import { horizonOf } from "../../store/receipts.ts";
import { unreadable } from "../../store/record.ts";
import type { Store } from "../../store/store.ts";
import { escapeUnits, unescapeUnits } from "../../support/escape.ts";
import { uniqueId } from "../../support/ids.ts";
import type { Answer, Attempt, Holder, Request } from "./machine.ts";

function parseHolder(line: string): Holder {
  const [id = "", weight, fence, expiresIn] = line.split(" ");
  return {
    id: unescapeUnits(id),
    fence: Number(fence),
    weight: Number(weight),
    expiresIn: Number(expiresIn),
  };
}

/** Puts a request to the gate's script, in one round trip. */
export async function askScript(store: Required<Store>, key: string, request: Request): Promise<Answer> {
  const { op, token } = request;
  const args = [op, token, `${horizonOf(store)}`];
  if (op !== "release" || !token) {
    const {
      ttl = 0,
      floor = 0,
      weight = 0,
      limit = 0,
      heartbeat = 0,
      maxHold = 0,
      maxWaiters = 0,
    } = request as Partial<Attempt>;
    // Each argument costs the client and the server, so the rarer ones share one. The script splits at spaces.
    const id = request.id && escapeUnits(request.id, /[^!-~]|%/g);
    args.push(`${ttl}`, `${floor} ${weight} ${limit} ${heartbeat} ${maxHold} ${maxWaiters} ${id}`);
  }

  const reply = await store.native("gate", key, [token || uniqueId(), "queue", "waiters"], args);
  const [status, first = "", second] = reply as [Answer["status"] | "unreadable", ...string[]];
  if (status === "unreadable") throw unreadable(key, first);
  if (op === "holders") return { status, holders: reply.slice(1).map(parseHolder) };
  if (status === "wait") return { status, ahead: Number(first), retryIn: Number(second) };
  return first ? { status, fence: Number(first), token: second } : { status };
}
