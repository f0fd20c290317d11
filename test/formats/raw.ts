// What a server holds, read and written through its own client, with no adapter in between.
import { mkdtempSync, rmSync } from "node:fs";
import { connect as connectSocket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Connection } from "../harness/clients.ts";
import { startGateway } from "../harness/gateway.ts";
import { startMemcached, startNats, startRedis } from "../harness/servers.ts";

export const SERVERS = ["redis", "upstash", "memcached", "nats", "sqlite"] as const;
export type ServerName = (typeof SERVERS)[number];

export interface RawRecord {
  key: string;
  /** For a hash, its fields and values in turn. For a sorted set, its members and scores. */
  value: string | string[];
  type?: "hash" | "zset" | "marker";
  /** Redis: the milliseconds that the key had left. `load` gives it no end. */
  ttl?: number;
  /** SQLite: the row's other columns. */
  prefix?: string;
  expires?: number | null;
}

export interface Raw {
  /** Every record on the server, by key. */
  dump(): Promise<RawRecord[]>;
  load(records: RawRecord[]): Promise<unknown>;
}

/** An empty server that no other test uses. */
export async function startOwn(name: ServerName): Promise<{ url: string; stop(): unknown }> {
  if (name === "sqlite") {
    const folder = mkdtempSync(join(tmpdir(), "oncely-"));
    return { url: `sqlite://${folder}/own.db`, stop: () => rmSync(folder, { recursive: true }) };
  }
  if (name === "memcached") return startMemcached();
  if (name === "nats") return startNats();
  const redis = await startRedis();
  if (name === "redis") return redis;
  const gateway = await startGateway(redis.url);
  return { url: gateway.url, stop: () => gateway.stop().then(redis.stop) };
}

/** One script, so that it sees one moment. Its reply has the same shape in every protocol. */
const DUMP_REDIS = `
local records = {}
for _, key in ipairs(redis.call("KEYS", "*")) do
  local kind, ttl = redis.call("TYPE", key).ok, redis.call("PTTL", key)
  local value = kind == "hash" and redis.call("HGETALL", key)
    or kind == "zset" and redis.call("ZRANGE", key, 0, -1, "WITHSCORES")
    or redis.call("GET", key)
  records[#records + 1] =
    cjson.encode({ key = key, type = kind ~= "string" and kind or nil, value = value, ttl = ttl >= 0 and ttl or nil })
end
return records`;

function overRedis(send: (command: string[]) => Promise<unknown>): Raw {
  const commandFor = ({ key, type, value }: RawRecord): string[] => {
    if (typeof value === "string") return ["SET", key, value];
    return type === "hash" ? ["HSET", key, ...value] : ["ZADD", key, ...value.toReversed()];
  };
  return {
    dump: async () =>
      ((await send(["EVAL", DUMP_REDIS, "0"])) as string[]).map((text) => {
        const { key, type, value, ttl } = JSON.parse(text);
        return { key, type, value, ttl };
      }),
    load: (records) => Promise.all(records.map((record) => send(commandFor(record)))),
  };
}

async function sendOverRest(url: string, command: string[]): Promise<unknown> {
  const [base = "", token] = url.split("#");
  const headers = { authorization: `Bearer ${token}` };
  const response = await fetch(base, { method: "POST", headers, body: JSON.stringify(command) });
  const { result, error } = await response.json();
  if (error) throw new Error(error);
  return result;
}

/** memjs speaks only the binary protocol, which cannot list keys. */
function memcachedKeys(url: string): Promise<string[]> {
  return new Promise((resolve, reject) => {
    const { hostname, port } = new URL(url);
    const socket = connectSocket(Number(port), hostname).on("error", reject);
    const ask = (): unknown => socket.write("lru_crawler metadump hash\r\n");
    let text = "";
    socket.on("data", (bytes) => {
      text += bytes;
      if (/^BUSY.*\r\n/.test(text)) {
        text = "";
        setTimeout(ask, 20);
      } else if (text.endsWith("END\r\n")) {
        socket.destroy();
        resolve([...text.matchAll(/^key=(\S+)/gm)].map(([, key]) => decodeURIComponent(key as string)));
      }
    });
    ask();
  });
}

const TABLE =
  "CREATE TABLE oncely (prefix TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, expires REAL, PRIMARY KEY (prefix, key))";

const openers: Record<ServerName, (client: Connection["client"], url: string) => Raw> = {
  redis: (client) => overRedis((command) => client.sendCommand(command)),
  upstash: (_, url) => overRedis((command) => sendOverRest(url, command)),
  memcached: (client, url) => ({
    async dump() {
      const read = async (key: string) => ({ key, value: (await client.get(key)).value?.toString() });
      return (await Promise.all((await memcachedKeys(url)).map(read))).filter(({ value }) => value);
    },
    load: (records) => Promise.all(records.map(({ key, value }) => client.set(key, value, { expires: 0 }))),
  }),
  nats: (kv) => ({
    async dump() {
      const { state } = await kv.jsm.streams.info(kv.stream, { subjects_filter: ">" });
      const read = async (subject: string): Promise<RawRecord> => {
        const key = subject.slice(`$KV.${kv.bucket}.`.length);
        const entry = await kv.get(key);
        return { key, type: entry?.operation === "PUT" ? undefined : "marker", value: entry?.string() ?? "" };
      };
      return Promise.all(Object.keys(state.subjects ?? {}).map(read));
    },
    load: (records) => Promise.all(records.map(({ key, value }) => kv.put(key, value))),
  }),
  sqlite: (database) => ({
    dump: async () => database.prepare("SELECT prefix, key, value, expires FROM oncely").all(),
    async load(records) {
      database.exec(TABLE);
      const insert = database.prepare("INSERT INTO oncely VALUES (?, ?, ?, ?)");
      for (const { prefix, key, value, expires } of records) insert.run(prefix, key, value, expires);
    },
  }),
};

export function rawAccess(name: ServerName, { client }: Connection, url: string): Raw {
  const { dump, load } = openers[name](client, url);
  return { load, dump: async () => (await dump()).sort((one, other) => (one.key < other.key ? -1 : 1)) };
}
