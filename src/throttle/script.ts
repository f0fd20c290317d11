/**
 * Puts a key's requests to lua.ts, which keeps the very record that a swap would.
 *
 * The script only changes the debt, and replies with the debt and the time that it started from. Every answer
 * follows from those two by the pure steps. So a receipt stays short, however many calls it is for.
 */

import type { Outcome } from "../core/batcher.ts";
import type { ScriptCall, ScriptContext } from "../store/lua.ts";
import { type Machine, stepAll } from "../store/machine.ts";
import { foreignReceipt } from "../store/receipts.ts";
import { unreadable } from "../store/record.ts";
import { throttleSource } from "./lua.ts";
import { type Bucket, type BucketRequest, bucketMachine, type Level } from "./machine.ts";

/** Each is a word and two numbers. */
function printRequest(request: BucketRequest): string {
  switch (request.op) {
    case "take":
      return ` take ${request.span} ${request.limit}`;
    case "giveBack":
      return ` giveBack ${request.span} ${request.wasClearAt}`;
    case "raise":
      return ` raise ${request.debt} 0`;
    default:
      return ` ${request.op} 0 0`;
  }
}

function decode([reply = ""]: string[], requests: BucketRequest[], key: string): Outcome<Level>[] {
  const space = reply.indexOf(" ");
  const debt = Number(reply.slice(0, space)) / 1_000_000;
  const at = Number(reply.slice(space + 1)) / 1000;
  if (debt >= 0 && at > 0)
    return stepAll(bucketMachine, { debt, at }, { earliest: at, latest: at }, requests).result;
  if (reply.startsWith("unreadable ")) throw unreadable(key, reply.slice(space + 1));
  throw foreignReceipt(key);
}

function encode(requests: BucketRequest[], { writer, horizon }: ScriptContext): ScriptCall {
  let text = `${++writer.serial} ${writer.id} ${horizon}`;
  for (const request of requests) text += printRequest(request);
  return { siblings: [], args: [text] };
}

/** The machine with its Lua. A Durable Object takes it without. */
export function scriptedBucket(): Machine<Bucket, BucketRequest, Level> {
  const script = { name: "throttle", source: throttleSource(), takesSeveralRequests: true };
  return { ...bucketMachine, lua: { script, sharesRecord: true, encode, decode } };
}
