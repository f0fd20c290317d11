import { UnsupportedError } from "../../src/core/errors.ts";
import { hasServerCode } from "../redis/errors.ts";
import { byHash, compact, type Evaluate } from "../redis/scripts.ts";
import type { Transport } from "../redis/transport.ts";

/**
 * What `upstashStore` takes: a `Redis` client from `@upstash/redis` 1.34.7 or later.
 *
 * @example
 * ```ts
 * import { Redis } from "@upstash/redis";
 * import type { UpstashClient } from "oncely/upstash";
 *
 * const client: UpstashClient = Redis.fromEnv();
 * ```
 */
export interface UpstashClient {
  eval(script: string, keys: string[], args: string[]): Promise<unknown>;
  evalsha(hash: string, keys: string[], args: string[]): Promise<unknown>;
  scan(cursor: string, options: { match: string; count: number }): Promise<unknown>;
  readYourWritesSyncToken: string | undefined;
}

/** The client's own commands, as far as they are used. */
export interface PlainClient {
  get(key: string): Promise<unknown>;
  zrank(key: string, member: string): Promise<unknown>;
  hset(key: string, fields: Record<string, string>): Promise<unknown>;
  hdel(key: string, field: string): Promise<unknown>;
}

export interface UpstashTransport extends Transport {
  client: PlainClient;
}

/** Ends each real reply. A client whose `signal` has aborted makes up a reply, which lacks it. */
const SEAL = "oncely";

/** A plain command runs as a script too, because a replica may answer a read, and never a script. */
const COMMAND = `
local reply = redis.call(ARGV[1], KEYS[1], unpack(ARGV, 2))
if not reply then return {} end
return { type(reply) == "table" and reply.ok or tostring(reply) }`;

/** A reply holds only strings, so a value gets a mark in front, and a missing one is empty. */
const GET_MANY = `
local values = redis.call("MGET", unpack(KEYS))
for at = 1, #KEYS do values[at] = values[at] and "+" .. values[at] or "" end
return values`;

/** Locks only the script's keys, and not the whole database. */
const KEY_LOCKING = "#!lua flags=allow-key-locking";

/** What plain Redis behind a REST proxy says to that line: version 7 knows no such flag, and 6 no such line. */
const LACKS_KEY_LOCKING = /Unexpected flag in script shebang|:1: unexpected symbol near '#'/;

/** Puts "=" before each string of the reply, so that the client cannot parse it as JSON. */
function frame(firstLine: string, source: string): string {
  return `${firstLine}
local reply = (function()
${source}
end)()
if type(reply) == "string" then reply = { reply } end
for at = 1, #reply do reply[at] = "=" .. reply[at] end
reply[#reply + 1] = "${SEAL}"
return reply`;
}

/** The client's errors quote the whole command, values included. */
function withoutCommand(error: unknown): never {
  const [reason = "", command] = String((error as Error)?.message).split(", command was:");
  throw command === undefined ? error : Object.assign(new Error(reason), { name: (error as Error).name });
}

function isUpstash(client: UpstashClient): boolean {
  if (typeof client.evalsha !== "function") return false;
  // ioredis has `evalsha` too, and neither of these.
  return "readYourWritesSyncToken" in client || "enableAutoPipelining" in client;
}

/**
 * Before 1.34.3, one command's error fails all that the client sent with it, even those that ran. The nearest mark of a
 * later version is `evalshaRo`, from 1.34.7.
 */
function refuseOld(client: UpstashClient): void {
  if (!("autoPipelineExecutor" in client) || "evalshaRo" in client) return;
  throw new UnsupportedError(
    "Cannot create an Upstash store: this @upstash/redis is older than 1.34.7, and may fail commands that have run. Upgrade it",
  );
}

/** The client resends after a network error, unless it was made with `retry: false`. */
function resends(client: object): boolean {
  return (client as { client?: { retry?: { attempts?: number } } }).client?.retry?.attempts !== 0;
}

const transports = /* @__PURE__ */ new WeakMap<object, UpstashTransport>();

/** All the stores of a client have one transport, and so share what is known of its server. */
export function transportOver(client: UpstashClient): UpstashTransport | undefined {
  if (!isUpstash(client)) return undefined;
  refuseOld(client);
  const transport = transports.get(client) ?? createTransport(client);
  transports.set(client, transport);
  return transport;
}

function createTransport(client: UpstashClient): UpstashTransport {
  const evaluate: Evaluate = async (command, script, keys, args) => {
    const reply = await client[command](script, keys, args).catch(withoutCommand);
    if (!Array.isArray(reply) || reply.pop() !== SEAL) {
      throw new Error("The reply did not come from the server. Has the client's signal aborted?");
    }
    return reply.map((text: string) => text.slice(1));
  };
  const runFramed = byHash(evaluate);
  let firstLine = KEY_LOCKING;
  /** Each is made once, so that finding its hash is quick. */
  const framed = new Map<string, string>();

  const runScript = (source: string, keys: string[], args: string[]): Promise<unknown> => {
    const sentWith = firstLine;
    const script = framed.get(source) ?? frame(firstLine, source);
    framed.set(source, script);
    return runFramed(script, keys, args).catch((error) => {
      // By Redis's rules, a full server refuses every script that has a shebang, even one that only reads.
      if (hasServerCode(error, "OOM")) return evaluate("eval", compact(frame("", source)), keys, args);
      if (!sentWith || !LACKS_KEY_LOCKING.test(`${error}`)) throw error;
      firstLine = "";
      framed.clear();
      return runScript(source, keys, args);
    });
  };

  return {
    runScript,
    frame: (source) => frame(firstLine, source),
    isOneKeyspace: true,
    resendsUnseen: resends(client),
    command: async ([name = "", key = "", ...args]) =>
      ((await runScript(COMMAND, [key], [name, ...args])) as string[])[0] ?? null,
    getMany: async (keys) =>
      ((await runScript(GET_MANY, keys, [])) as string[]).map((value) => (value ? value.slice(1) : null)),
    isBilled: true,
    client: client as UpstashClient & PlainClient,
    scanners: async () => [
      (cursor, match) => client.scan(cursor, { match, count: 1000 }).catch(withoutCommand),
    ],
  };
}
