import { horizonOf } from "../store/receipts.ts";
import { unreadable } from "../store/record.ts";
import type { Store } from "../store/store.ts";
import { escapeUnits, unescapeUnits } from "../support/escape.ts";
import { uniqueId } from "../support/ids.ts";
import type { Answer, Holder, Request } from "./gate.ts";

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
  // The script splits its record at spaces and line breaks.
  const args = [op, `${horizonOf(store)}`, token, request.id && escapeUnits(request.id, /[^!-~]|%/g)];
  if (request.op === "acquire" || request.op === "renew") args.push(`${request.ttl}`, `${request.floor}`);
  if (request.op === "acquire") {
    const { weight, limit, heartbeat, maxHold, maxWaiters } = request;
    args.push(`${weight}`, `${limit}`, `${heartbeat}`, `${maxHold}`, `${maxWaiters}`);
  }

  const reply = await store.native("gate", key, [token || uniqueId(), "queue", "waiters"], args);
  const [status, first = "", second] = reply as [Answer["status"] | "unreadable", ...string[]];
  if (status === "unreadable") throw unreadable(key, first);
  if (op === "holders") return { status, holders: reply.slice(1).map(parseHolder) };
  if (status === "wait") return { status, ahead: Number(first), retryIn: Number(second) };
  return first ? { status, fence: Number(first), token: second } : { status };
}
