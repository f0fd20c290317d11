import { type RedisClient, redisStore } from "../../../adapters/redis.ts";
import { UsageError } from "../exit.ts";
import type { Server } from "../target.ts";
import { type Connection, ignore, type Settings } from "./connection.ts";
import { load, noClient } from "./packages.ts";

/** What the two packages' clients have in common. */
type Client = RedisClient & {
  on(event: "error", listener: (error: unknown) => void): unknown;
  connect(): Promise<unknown>;
  /** node-redis has none for a cluster. */
  info?(section: string): Promise<string>;
  disconnect(): unknown;
};

interface IoRedis {
  new (options: object): Client;
  Cluster: new (nodes: object[], options: object) => Client;
}

interface NodeRedis {
  createClient(options: object): Client;
  createCluster(options: object): Client;
}

/** These make clients that have yet to connect, and that never reconnect. */
interface Makers {
  single(): Client;
  cluster(): Client;
}

interface Address {
  node: { host: string; port: number };
  login: { username?: string; password?: string };
  database: number;
  family?: number;
  tls?: { servername?: string };
}

function addressOf({ url, user, password }: Server): Address {
  const host = url.hostname.replace(/^\[|\]$/g, "") || "localhost";
  const database = url.pathname.replaceAll("/", "") || url.searchParams.get("db") || "0";
  if (!/^\d+$/.test(database)) throw new UsageError("The path of a Redis URL is the number of a database");
  const isAddress = /^[\d.]+$|:/.test(host);
  return {
    node: { host, port: Number(url.port || 6379) },
    login: { username: user || undefined, password: password || undefined },
    database: Number(database),
    family: Number(url.searchParams.get("family")),
    tls: url.protocol === "rediss:" ? { servername: isAddress ? undefined : host } : undefined,
  };
}

function overIoRedis(Redis: IoRedis, { node, login, database, family, tls }: Address): Makers {
  // The ready check needs the right to INFO, and waits for as long as a server loads.
  const options = { ...login, family, tls, enableReadyCheck: false };
  return {
    single: () => new Redis({ ...options, ...node, db: database, lazyConnect: true, retryStrategy: null }),
    cluster: () =>
      new Redis.Cluster([node], { redisOptions: options, lazyConnect: true, clusterRetryStrategy: null }),
  };
}

function overNodeRedis(redis: NodeRedis, { node, login, database, family, tls }: Address): Makers {
  const socket = { family, ...(tls && { tls: true, ...tls }), reconnectStrategy: false };
  return {
    single: () => redis.createClient({ ...login, database, socket: { ...socket, ...node } }),
    cluster: () => redis.createCluster({ rootNodes: [{ socket: node }], defaults: { ...login, socket } }),
  };
}

async function makersFor(address: Address): Promise<Makers> {
  const ioredis = await load<IoRedis>("ioredis");
  if (ioredis) return overIoRedis(ioredis, address);
  const redis = await load<NodeRedis>("redis");
  if (redis) return overNodeRedis(redis, address);
  throw noClient("Redis", "npm install ioredis, or npm install redis");
}

/** Empty for a user or a proxy without INFO. */
async function clusterInfoOf(client: Client): Promise<string> {
  return `${await client.info?.("cluster").catch(() => "")}`;
}

export async function openRedis(server: Server, { common }: Settings): Promise<Connection> {
  const makers = await makersFor(addressOf(server));

  async function connect(client: Client): Promise<Connection & { isCluster: boolean }> {
    // ioredis gives the cause only as an event, and would go on in database 0 after a refused SELECT.
    const failure = new Promise<never>((_, reject) => client.on("error", reject));
    failure.catch(ignore);
    const store = redisStore(client, { ...common, probe: false });
    const info = await Promise.race([failure, client.connect().then(() => clusterInfoOf(client))]);
    return { store, close: () => client.disconnect(), isCluster: info.includes("cluster_enabled:1") };
  }

  const connection = await connect(makers.single());
  if (!connection.isCluster) return connection;
  // One node would list only its own keys.
  await connection.close();
  return connect(makers.cluster());
}
