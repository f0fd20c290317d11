/** A Worker's way to one object. The calls of a tick go as one request. */

import { Batcher, type Outcome, succeeded } from "../../src/core/batcher.ts";
import { type Stopwatch, stopwatch } from "../../src/core/clock.ts";
import { AdapterError, beforeWriting } from "../../src/store/adapter-error.ts";
import type { Use } from "../shared/adapter.ts";
import { OUT_OF_REQUESTS } from "./bindings.ts";
import {
  type Call,
  CONTENT_TYPE,
  fromFailure,
  type Heading,
  overQuota,
  printLine,
  type Reply,
  type Report,
} from "./protocol.ts";
import { ResponseReader } from "./response-reader.ts";

export interface Namespace {
  idFromName(name: string): unknown;
  get(id: unknown): { fetch(url: string, init: RequestInit): Promise<Response> };
}

export interface Answer {
  reply: Reply;
  /** The rest of the response. */
  reader: ResponseReader;
  /** Started before the request was sent. */
  age: Stopwatch;
}

export type Link = (call: Call) => Promise<Answer>;

/** These keep a request far within the object's memory. */
const MAX_CALLS = 500;
const MAX_CHARACTERS = 4_000_000;

const NOT_OURS =
  "was answered by another class. Export OncelyObject from your Worker, and name it as the binding's class_name";

function explained(cause: unknown): unknown {
  // More requests would only add to its load.
  if (Object(cause).overloaded)
    return new AdapterError("is overloaded. Spread the keys over more shards", {
      cause,
      outcomeUnknown: true,
    });
  const quota = overQuota(cause);
  if (quota) return new AdapterError(quota, { cause });
  const [words, why] = OUT_OF_REQUESTS;
  if (words.test(`${cause}`)) return new AdapterError(why, { cause });
  return /does not export|no fetch\(\)|not export a fetch/i.test(`${cause}`)
    ? new AdapterError(NOT_OURS, { cause })
    : cause;
}

async function post(
  namespace: Namespace,
  name: string,
  heading: Heading,
  lines: string[],
): Promise<{ report: Report; reader: ResponseReader }> {
  const init = {
    method: "POST",
    headers: { "content-type": CONTENT_TYPE },
    body: printLine(heading) + lines.join(""),
  };
  try {
    // A stub belongs to one request of the Worker, and stays broken after an error. So each call makes its own.
    const response = await namespace.get(namespace.idFromName(name)).fetch("https://oncely.invalid/", init);
    if (response.headers.get("content-type") !== CONTENT_TYPE || !response.body) {
      await response.body?.cancel();
      throw new AdapterError(NOT_OURS);
    }
    const reader = new ResponseReader(response.body);
    const report = await reader.report;
    if ("failure" in report) throw fromFailure(report.failure);
    return { report, reader };
  } catch (error) {
    throw explained(error);
  }
}

/** `prefix` is as it is stored. Stored data depends on the objects' names. */
export function linkTo(use: Use<Namespace>, prefix: string, shard: number, shards: number): Link {
  const nameOf = (index: number): string => `oncely ${index} ${prefix}`;

  const exchange = async (namespace: Namespace, lines: string[]): Promise<Answer[]> => {
    const age = stopwatch();
    let { report, reader } = await post(
      namespace,
      nameOf(shard),
      { shards, isConfirmed: shard === 0 },
      lines,
    );
    if ("needsConfirming" in report) {
      const heading = { shards, isConfirmed: true };
      await beforeWriting(post(namespace, nameOf(0), heading, []));
      ({ report, reader } = await post(namespace, nameOf(shard), heading, lines));
    }
    if (!("replies" in report) || report.replies.length !== lines.length) {
      throw new AdapterError(
        "gave an answer that this release cannot read. Deploy the same oncely on both sides",
        { outcomeUnknown: true },
      );
    }
    return report.replies.map((reply) => ({ reply, reader, age }));
  };

  const batcher = new Batcher();
  const send = (lines: string[]): Promise<Outcome<Answer>[]> =>
    use((namespace) => exchange(namespace, lines)).then(succeeded);
  return async (call) => {
    const line = printLine(call);
    return batcher.add("", line, send, { weight: Math.max(1 / MAX_CALLS, line.length / MAX_CHARACTERS) });
  };
}
