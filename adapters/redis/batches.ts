/** The kinds of call that travel in batches: reads, and requests to gates and to throttles. */
import type { Gathering, Keyed } from "./gather.ts";
import { isOneKeyspace } from "./keyspace.ts";
import { QUEUED, readEach, readValue, readValueOrNil } from "./replies.ts";
import type { Ask } from "./requests.ts";
import type { RunScript } from "./transport.ts";

type Value = string | undefined;

/** The error of a batch goes to several callers, and must not show one of them another's key. */
function keyOf([first, second]: Keyed[]): string {
  return first && !second ? first.key : "(several keys)";
}

export function reads(ask: Ask): Gathering<Keyed, Value> {
  const sendMany = (calls: Keyed[]): Promise<Value[]> =>
    ask({
      verb: "read",
      key: keyOf(calls),
      send: (transport) => transport.getMany(calls.map(({ name }) => name)),
      read: (reply) => readEach(reply, calls.length, readValueOrNil),
    });
  const sendOne = (call: Keyed): Promise<Value> =>
    ask<Value>({
      verb: "read",
      key: call.key,
      send: (transport) => transport.command(["GET", call.name]),
      // That is the value, or the command is waiting in a MULTI. A list in reply tells them apart.
      read: (reply) => (reply === QUEUED ? sendMany([call]).then(([value]) => value) : readValueOrNil(reply)),
    });
  // A proxy splits an `MGET` among its servers.
  return { mostKeys: 32, mixesKeys: () => true, sendOne, sendMany };
}

/** A request to a script that answers several, as lua/gate.ts and lua/throttle.ts do. */
export interface ScriptCall extends Keyed {
  /** For a gate, the names of the request's receipt, and of the queue and the waiters. */
  siblings: string[];
  text: string;
}

/** The `KEYS` of the gate's script. Those that it always reads come first. */
export function keysOf(calls: Pick<ScriptCall, "name" | "siblings">[]): string[] {
  const names: string[] = [];
  for (const {
    name,
    siblings: [receipt = name],
  } of calls)
    names.push(name, receipt);
  for (const {
    name,
    siblings: [, queue = name, waiters = name],
  } of calls)
    names.push(queue, waiters);
  return names;
}

function readLines(reply: unknown): string[] {
  const text = readValue(reply);
  // Splitting is slow even where there is nothing to split.
  return text.includes("\n") ? text.split("\n") : [text];
}

export function scriptRequests(
  script: "gate" | "throttle",
  ask: Ask,
  run: RunScript,
  nameOf: (key: string) => string,
): Gathering<ScriptCall, string[]> {
  const send = <Result>(calls: ScriptCall[], read: (replies: string[][]) => Result): Promise<Result> => {
    const names = script === "gate" ? keysOf(calls) : calls.map(({ name }) => name);
    const texts = calls.map(({ text }) => text);
    return ask({
      verb: "write",
      key: keyOf(calls),
      script,
      send: (transport) => run(transport, script, names, texts),
      read: (reply) => read(readEach(reply, calls.length, readLines)),
    });
  };
  return {
    mostKeys: 32,
    mixesKeys: (transport) => isOneKeyspace(transport, nameOf),
    sendOne: (call) => send([call], ([lines = []]) => lines),
    sendMany: (calls) => send(calls, (replies) => replies),
  };
}
