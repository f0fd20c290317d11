// Upstash's REST protocol in front of a real Redis, for the real @upstash/redis client to talk to.
import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { Redis } from "ioredis";

const TOKEN = "local-token";
const KEY_LOCKING = "#!lua flags=allow-key-locking\n";

/** Redis does not know Upstash's flag, so this takes its place and enforces its rule: only declared keys. */
const ONLY_DECLARED_KEYS = `
local declared, real = {}, redis
for _, key in ipairs(KEYS) do declared[key] = true end
local function checked(call)
  return function(name, ...)
    local args = { ... }
    local keys = ({ TIME = 0, PUBLISH = 0, MGET = #args, DEL = #args, EXISTS = #args, RENAME = 2 })[name] or 1
    for at = 1, keys do assert(declared[args[at]], "script touched an undeclared key") end
    return call(name, ...)
  end
end
local redis = { call = checked(real.call), pcall = checked(real.pcall), error_reply = real.error_reply }
`;

export interface Gateway {
  /** With the token as its fragment. */
  url: string;
  /** The HTTP requests served so far. */
  requests: number;
  stop(): Promise<void>;
}

const sha1 = (script: string): string => createHash("sha1").update(script).digest("hex");

function toBase64(reply: unknown): unknown {
  if (Array.isArray(reply)) return reply.map(toBase64);
  return typeof reply === "string" && reply !== "OK" ? Buffer.from(reply).toString("base64") : reply;
}

export async function startGateway(redisUrl: string): Promise<Gateway> {
  const redis = new Redis(redisUrl, { maxRetriesPerRequest: 0 }).on("error", () => {});
  const hashes = new Map<string, string>();

  const execute = async (command: unknown[], isBase64: boolean): Promise<object> => {
    const [name = "", ...args] = command.map(String);
    const [script = ""] = args;
    if (name.toLowerCase() === "eval") {
      args[0] = script.replace(KEY_LOCKING, ONLY_DECLARED_KEYS);
      hashes.set(sha1(script), sha1(args[0]));
    } else if (name.toLowerCase() === "evalsha") args[0] = hashes.get(script) ?? script;
    try {
      const result = await redis.call(name, ...args);
      return { result: isBase64 ? toBase64(result) : result };
    } catch (error) {
      return { error: (error as Error).message };
    }
  };

  const server = createServer(async (request, response) => {
    gateway.requests++;
    const reply = (status: number, body: unknown): void => {
      response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
    };
    try {
      const body = JSON.parse(await text(request));
      if (request.headers.authorization !== `Bearer ${TOKEN}`) return reply(401, { error: "Unauthorized" });
      const run = (command: unknown[]): Promise<object> =>
        execute(command, request.headers["upstash-encoding"] === "base64");
      if (request.url === "/pipeline") return reply(200, await Promise.all(body.map(run)));
      const outcome = await run(body);
      reply("error" in outcome ? 400 : 200, outcome);
    } catch (error) {
      reply(400, { error: String(error) });
    }
  });
  // Closing idle connections from this side would race with a client that is reusing one.
  server.keepAliveTimeout = 600_000;
  await once(server.listen(0, "127.0.0.1"), "listening");

  const gateway: Gateway = {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}#${TOKEN}`,
    requests: 0,
    async stop() {
      server.close();
      server.closeAllConnections();
      redis.disconnect();
    },
  };
  return gateway;
}
