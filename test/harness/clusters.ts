// Several servers that act as one, all on loopback.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Redis } from "ioredis";
import { connect } from "./clients.ts";
import { until } from "./events.ts";
import { freePort, type Server, startNats, startRedis, startServer } from "./servers.ts";

export interface Cluster {
  url: string;
  servers: Server[];
  stop(): Promise<unknown>;
}

/** Sends one command to one Redis server, on a connection of its own. */
export async function ask({ port }: Server, name: string, ...args: (string | number)[]): Promise<unknown> {
  const redis = new Redis(port, "127.0.0.1", { enableReadyCheck: false, retryStrategy: () => null }).on(
    "error",
    () => {},
  );
  return redis.call(name, ...args).finally(() => redis.disconnect());
}

const says = (server: Server, text: string, name: string, ...args: string[]): Promise<unknown> =>
  until(async () => String(await ask(server, name, ...args)).includes(text), 60_000);

const clusterOf = (url: string, servers: Server[]): Cluster => ({
  url,
  servers,
  stop: () => Promise.all(servers.map((server) => server.stop())),
});

/** Three primaries with a third of the slots each. `argsFor` gives more arguments for each. */
export async function startRedisCluster(argsFor: (node: number) => string[] = () => []): Promise<Cluster> {
  const buses = [await freePort(), await freePort(), await freePort()];
  const servers = await Promise.all(
    buses.map((bus, at) =>
      startRedis("--cluster-enabled", "yes", "--cluster-port", `${bus}`, ...argsFor(at)),
    ),
  );
  const [first] = servers as [Server];
  for (const [at, server] of servers.entries()) {
    await ask(
      server,
      "CLUSTER",
      "ADDSLOTSRANGE",
      Math.ceil((at * 16384) / 3),
      Math.ceil(((at + 1) * 16384) / 3) - 1,
    );
    await ask(server, "CLUSTER", "SET-CONFIG-EPOCH", at + 1);
  }
  for (const [at, { port }] of servers.entries())
    await ask(first, "CLUSTER", "MEET", "127.0.0.1", port, buses[at] as number);
  await Promise.all(servers.map((server) => says(server, "cluster_state:ok", "CLUSTER", "INFO")));
  return clusterOf(first.url, servers);
}

/** Moves the slot of `key`, with its keys, to the next primary, as resharding does. */
export async function moveSlot({ servers }: Cluster, key: string): Promise<void> {
  const slot = (await ask(servers[0] as Server, "CLUSTER", "KEYSLOT", key)) as number;
  const ranges = (await ask(servers[0] as Server, "CLUSTER", "SLOTS")) as [
    number,
    number,
    [string, number],
  ][];
  const owner = ranges.find(([from, to]) => from <= slot && slot <= to)?.[2][1];
  const at = servers.findIndex(({ port }) => port === owner);
  const [source, target] = [servers[at], servers[(at + 1) % servers.length]] as [Server, Server];
  const [sourceId, targetId] = (await Promise.all(
    [source, target].map((server) => ask(server, "CLUSTER", "MYID")),
  )) as [string, string];
  await ask(target, "CLUSTER", "SETSLOT", slot, "IMPORTING", sourceId);
  await ask(source, "CLUSTER", "SETSLOT", slot, "MIGRATING", targetId);
  await until(async () => {
    const keys = (await ask(source, "CLUSTER", "GETKEYSINSLOT", slot, 10_000)) as string[];
    return (
      keys.length === 0 ||
      !(await ask(source, "MIGRATE", "127.0.0.1", target.port, "", 0, 5000, "KEYS", ...keys))
    );
  });
  for (const server of new Set([target, source, ...servers]))
    await ask(server, "CLUSTER", "SETSLOT", slot, "NODE", targetId);
}

/** A replica that has caught up with `primary`. */
export async function startReplica(primary: Server): Promise<Server> {
  await ask(primary, "CONFIG", "SET", "repl-diskless-sync-delay", 0);
  const replica = await startRedis("--replicaof", "127.0.0.1", `${primary.port}`);
  await says(replica, "master_link_status:up", "INFO", "replication");
  return replica;
}

/** A Sentinel that knows the server at `primaryPort` as "primary". */
export function startSentinelOver(primaryPort: number): Promise<Server> {
  return startServer("redis-server", "redis", (port, folder) => {
    const file = join(folder, "sentinel.conf");
    const lines = [
      `port ${port}`,
      "bind 127.0.0.1",
      `sentinel monitor primary 127.0.0.1 ${primaryPort} 1`,
      "sentinel down-after-milliseconds primary 2000",
    ];
    writeFileSync(file, `${lines.join("\n")}\n`);
    return [file, "--sentinel"];
  });
}

/** A primary, its replica, and their Sentinel, in that order. */
export async function startSentinel(): Promise<Cluster> {
  const primary = await startRedis();
  const replica = await startReplica(primary);
  const sentinel = await startSentinelOver(primary.port);
  await says(sentinel, "master-link-status,ok", "SENTINEL", "REPLICAS", "primary");
  return clusterOf(sentinel.url, [primary, replica, sentinel]);
}

/** Three NATS servers, named by their index, with the bucket "replicated" on all of them. */
export async function startNatsCluster(): Promise<Cluster> {
  const routes = [await freePort(), await freePort(), await freePort()].map(
    (port) => `nats://127.0.0.1:${port}`,
  );
  const servers = await Promise.all(
    routes.map((route, at) =>
      startNats("--name", `${at}`, "--cluster_name", "test", "--cluster", route, "--routes", routes.join()),
    ),
  );
  const [first, ...others] = servers as [Server, ...Server[]];
  const url = `${first.url}/replicated?${others.map(({ port }) => `also=${port}`).join("&")}`;
  // Creating the bucket fails until the servers have elected a leader.
  const connection = await until(() => connect(url).catch(() => undefined), 90_000);
  await until(() =>
    connection
      .store()
      .now("key")
      .catch(() => undefined),
  );
  await connection.close();
  return clusterOf(url, servers);
}
