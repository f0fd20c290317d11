/**
 * Sends a key's requests to adapters/redis/lua/throttle.ts, which keeps the very record that `apply` would.
 *
 * The script only changes the debt, and replies with the debt and the time that it started from. Every answer
 * follows from those two by the pure steps. So a receipt stays short, however many calls it is for.
 */
import { fold, type Outcome } from "../../store/lanes.ts";
import { stepAll } from "../../store/machine.ts";
import { patiently } from "../../store/patience.ts";
import { horizonOf, type Writer, withWriter } from "../../store/receipts.ts";
import { unreadable } from "../../store/record.ts";
import type { ScriptedStore } from "../../store/store.ts";
import { show } from "../../support/checks.ts";
import { StoreError } from "../../support/errors.ts";
import { randomId } from "../../support/ids.ts";
import { type BucketRequest, bucketSteps, type Level } from "./steps.ts";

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
  const [first, second = ""] = reply.split(" ");
  if (first === "unreadable") throw unreadable(key, second);
  const [debt, at] = [Number(first), Number(second)];
  if (!(debt >= 0 && at > 0)) {
    const message = `Cannot write ${show(key)}: its receipt is not this request's`;
    throw new StoreError(message, { outcomeUnknown: true });
  }
  return stepAll(bucketSteps, { debt, at }, { earliest: at, latest: at }, requests).result;
}

export class ScriptedBuckets {
  readonly #store: ScriptedStore;
  /** A record has a receipt for each writer. One writer serves every key, so that is one for each process. */
  #writer: Writer | undefined;
  /** The keys on which that writer has a request under way. */
  readonly #busy = new Set<string>();

  constructor(store: ScriptedStore) {
    this.#store = store;
  }

  ask(key: string, request: BucketRequest): Promise<Level> {
    return fold(this.#store, key, request, (requests) => this.#sendBatch(key, requests));
  }

  async #sendBatch(key: string, requests: BucketRequest[]): Promise<Outcome<Level>[]> {
    // In workerd a lane does not wait for the batch before it.
    if (this.#busy.has(key)) return withWriter((writer) => this.#send(writer, key, requests));
    this.#writer ??= { id: randomId(), serial: 0 };
    this.#busy.add(key);
    try {
      return await this.#send(this.#writer, key, requests);
    } finally {
      this.#busy.delete(key);
    }
  }

  async #send(writer: Writer, key: string, requests: BucketRequest[]): Promise<Outcome<Level>[]> {
    const store = this.#store;
    const text = `${writer.id} ${++writer.serial} ${horizonOf(store)}${requests.map(printRequest).join("")}`;
    const [reply = ""] = await patiently(store, () => store.native("throttle", key, [], [text]));
    return outcomesOf(reply, key, requests);
  }
}
