// Opens a real client for a URL. Tests, their child processes and the benchmarks all come through here.
import { memcachedStore } from "../../adapters/memcached.ts";
import { natsStore } from "../../adapters/nats.ts";
import { redisStore, type StoreOptions } from "../../adapters/redis.ts";
import { sqliteStore } from "../../adapters/sqlite.ts";
import { upstashStore } from "../../adapters/upstash.ts";
import type { Store } from "../../mod.ts";

export interface Connection {
  // biome-ignore lint/suspicious/noExplicitAny: the scheme decides which client this is
  client: any;
  store(options?: StoreOptions): Store;
  close(): unknown;
}

const ignore = (): void => {};
const asRedis = (url: URL): string => `redis://${url.host}`;
/** A cluster's other nodes, as in `nats://127.0.0.1:1?also=2&also=3`. */
const hostsOf = (url: URL): string[] => [
  url.host,
  ...url.searchParams.getAll("also").map((port) => `127.0.0.1:${port}`),
];

function over<Client>(
  adapter: (client: Client, options?: StoreOptions) => Store,
  client: Client,
  close: () => unknown,
): Connection {
  return { client, store: (options) => adapter(client, options), close };
}

async function nodeRedis(create: (redis: typeof import("redis")) => unknown): Promise<Connection> {
  const client = create(await import("redis")) as import("redis").RedisClientType;
  await client.on("error", ignore).connect();
  return over(redisStore, client, () => client.isOpen && client.destroy());
}

async function ioredis(create: (redis: typeof import("ioredis")) => unknown): Promise<Connection> {
  const client = create(await import("ioredis")) as import("ioredis").Redis;
  return over(redisStore, client.on("error", ignore), () => client.disconnect());
}

async function upstash(url: URL): Promise<Connection> {
  const { upstashClient } = await import("./upstash.ts");
  return over(upstashStore, upstashClient(url.href), ignore);
}

const nodeOf = (url: URL): { host: string; port: number } => ({ host: url.hostname, port: Number(url.port) });
const natsOptions = (url: URL): object => ({
  servers: hostsOf(url),
  maxReconnectAttempts: -1,
  reconnectTimeWait: 100,
});
const bucketOf = (url: URL): string => url.pathname.slice(1) || "oncely";

const openers: Record<string, (url: URL) => Promise<Connection>> = {
  redis: (url) => nodeRedis((redis) => redis.createClient({ url: url.href })),
  "redis+resp2": (url) => nodeRedis((redis) => redis.createClient({ url: asRedis(url), RESP: 2 })),
  "redis+pool": (url) => nodeRedis((redis) => redis.createClientPool({ url: asRedis(url) }, { maximum: 4 })),
  "redis+cluster": (url) => nodeRedis((redis) => redis.createCluster({ rootNodes: [{ url: asRedis(url) }] })),
  "redis+sentinel": (url) =>
    nodeRedis((redis) => redis.createSentinel({ name: "primary", sentinelRootNodes: [nodeOf(url)] })),
  ioredis: (url) => ioredis(({ Redis }) => new Redis(asRedis(url), Object.fromEntries(url.searchParams))),
  "ioredis+cluster": (url) => ioredis(({ Cluster }) => new Cluster([nodeOf(url)])),
  "ioredis+sentinel": (url) =>
    ioredis(({ Redis }) => new Redis({ name: "primary", sentinels: [nodeOf(url)] })),
  async bun(url) {
    const client = new Bun.RedisClient(asRedis(url));
    return over(redisStore, client, () => client.close());
  },
  http: upstash,
  https: upstash,
  /** The oldest Upstash client that the peer range allows. One command's error fails its whole pipeline. */
  async "http+1.34"(url) {
    const { Redis } = await import("upstash-redis-1.34");
    return over(upstashStore, new Redis({ url: `http://${url.host}`, token: url.hash.slice(1) }), ignore);
  },
  async memcached(url) {
    const { default: memjs } = await import("memjs");
    // memjs's own deadline of half a second is too short for a loaded machine; the adapter's still holds.
    const client = memjs.Client.create(hostsOf(url).join(), { timeout: 30, logger: { log: ignore } });
    return over(memcachedStore, client, () => client.close());
  },
  async nats(url) {
    const connection = await (await import("nats")).connect(natsOptions(url));
    const opening = connection.jetstream().views.kv(bucketOf(url), { replicas: hostsOf(url).length });
    const kv = await opening.catch((error) => connection.close().then(() => Promise.reject(error)));
    return over(natsStore, kv, () => connection.close());
  },
  async "nats+v3"(url) {
    const connection = await (await import("@nats-io/transport-node")).connect(natsOptions(url));
    const { Kvm } = await import("@nats-io/kv");
    return over(natsStore, await new Kvm(connection).create(`${bucketOf(url)}-v3`), () => connection.close());
  },
  async sqlite(url) {
    // Bun 1.2 resolves every literal name as it parses, and has no node:sqlite.
    const name = `${"Bun" in globalThis ? "bun" : "node"}:sqlite`;
    const sqlite = await import(/* @vite-ignore */ name);
    const database = new (sqlite.Database ?? sqlite.DatabaseSync)(url.pathname);
    database.exec(
      "PRAGMA busy_timeout = 10000; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA busy_timeout = 0",
    );
    return over(sqliteStore, database, () => database.close());
  },
};

/** The scheme picks the client: see `openers`. */
export function connect(url: string): Promise<Connection> {
  const parsed = new URL(url);
  const open = openers[parsed.protocol.slice(0, -1)];
  if (!open) throw new Error(`No client for ${url}`);
  return open(parsed);
}

/** The same server through another client. */
export function via(scheme: string, url: string): string {
  return url.replace(/^[^:]+/, scheme);
}
