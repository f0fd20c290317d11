/**
 * Sends a key's requests to adapters/redis/lua/throttle.ts, which keeps the very record that `apply` would.
 *
 * The script only changes the debt, and replies with the debt and the time that it started from. Every answer
 * follows from those two by the pure steps. So a receipt stays short, however many calls it is for.
 */
import { batchesTakeTurns, fold, type Outcome } from "../../store/lanes.ts";
import { stepAll } from "../../store/machine.ts";
import { patiently } from "../../store/patience.ts";
import { foreignReceipt, horizonOf, type Writer, withWriter } from "../../store/receipts.ts";
import { unreadable } from "../../store/record.ts";
import type { ScriptedStore } from "../../store/store.ts";
import { randomId } from "../../support/ids.ts";
import { type AskBucket, type BucketRequest, bucketSteps, type Level } from "./steps.ts";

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

function outcomesOf(reply: string, key: string, requests: BucketRequest[]): Outcome<Level>[] {
  const space = reply.indexOf(" ");
  const debt = Number(reply.slice(0, space)) / 1_000_000;
  const at = Number(reply.slice(space + 1)) / 1000;
  if (debt >= 0 && at > 0)
    return stepAll(bucketSteps, { debt, at }, { earliest: at, latest: at }, requests).result;
  if (reply.startsWith("unreadable ")) throw unreadable(key, reply.slice(space + 1));
  throw foreignReceipt(key);
}

/** Gives the way to ask a store's buckets. */
export function scriptedBuckets(store: ScriptedStore): AskBucket {
  /** A record has a receipt for each writer. One can serve every key, if each key has one request at a time. */
  let onlyWriter: Writer | undefined;

  async function send(writer: Writer, key: string, requests: BucketRequest[]): Promise<Outcome<Level>[]> {
    let text = `${++writer.serial} ${writer.id} ${horizonOf(store)}`;
    for (const request of requests) text += printRequest(request);
    const [reply = ""] = await patiently(store, () => store.native("throttle", key, [], [text]));
    return outcomesOf(reply, key, requests);
  }

  return (key, request) =>
    fold(store, key, request, (requests) => {
      if (!batchesTakeTurns()) return withWriter((writer) => send(writer, key, requests));
      onlyWriter ??= { id: randomId(), serial: 0 };
      return send(onlyWriter, key, requests);
    });
}
