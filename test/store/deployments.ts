// Each kind of server, behind proxies that carry all of a client's requests, and the ways in which it forgets.
import { ask, startRedisCluster, startReplica, startSentinelOver } from "../harness/clusters.ts";
import { startGateway } from "../harness/gateway.ts";
import { startProxy, type TcpProxy } from "../harness/proxy.ts";
import { type Server, startMemcached, startNats, startRedis } from "../harness/servers.ts";

/** Calls `whileDown` at the moment, if there is one, when no server is up. */
type Fault = (whileDown: () => void) => Promise<unknown>;

export interface Deployment {
  url: string;
  proxies: TcpProxy[];
  /** They happen in this order. Each name is also used as a key. */
  faults: Record<string, Fault>;
  losesData?: boolean;
}

/** Takes whatever has to be stopped afterwards. */
type Own = <T extends { stop(): unknown }>(resource: T) => T;

const DURABLE = ["--appendonly", "yes", "--appendfsync", "always"];

function restartOf(servers: Server[]): Fault {
  return async (whileDown) => {
    await Promise.all(servers.map((server) => server.kill()));
    whileDown();
    await Promise.all(servers.map((server) => server.restart()));
  };
}

function redisFaults(servers: Server[]): Deployment["faults"] {
  return {
    restart: restartOf(servers),
    "script-flush": () => Promise.all(servers.map((server) => ask(server, "SCRIPT", "FLUSH"))),
  };
}

export const deployments = {
  async Redis(own: Own): Promise<Deployment> {
    const primary = own(await startRedis(...DURABLE));
    const proxy = own(await startProxy(primary.url));
    // As at a managed service: the address stays, and leads to a replica, which has the data and no scripts.
    const failover: Fault = async (whileDown) => {
      const replica = own(await startReplica(primary));
      await primary.kill();
      whileDown();
      await ask(replica, "REPLICAOF", "NO", "ONE");
      proxy.retarget(replica.port);
    };
    return { url: proxy.url, proxies: [proxy], faults: { ...redisFaults([primary]), failover } };
  },

  async "Redis Cluster"(own: Own): Promise<Deployment> {
    // Each node announces its proxy's port as its own, so the proxies start before they have a target.
    const proxies = await Promise.all(
      [0, 1, 2].map(async () => own(await startProxy("redis://127.0.0.1:0"))),
    );
    const { servers } = own(
      await startRedisCluster((node) => [...DURABLE, "--cluster-announce-port", `${proxies[node].port}`]),
    );
    for (const [node, { port }] of servers.entries()) proxies[node].retarget(port);
    return { url: proxies[0].url, proxies, faults: redisFaults(servers) };
  },

  async Sentinel(own: Own): Promise<Deployment> {
    const primary = own(await startRedis(...DURABLE));
    const proxy = own(await startProxy(primary.url));
    const sentinel = own(await startSentinelOver(proxy.port));
    return { url: sentinel.url, proxies: [proxy], faults: redisFaults([primary]) };
  },

  async Upstash(own: Own): Promise<Deployment> {
    const redis = own(await startRedis(...DURABLE));
    const proxy = own(await startProxy(own(await startGateway(redis.url)).url));
    return { url: proxy.url, proxies: [proxy], faults: redisFaults([redis]) };
  },

  async Memcached(own: Own): Promise<Deployment> {
    const server = own(await startMemcached());
    const proxy = own(await startProxy(server.url));
    return { url: proxy.url, proxies: [proxy], faults: { restart: restartOf([server]) }, losesData: true };
  },

  async NATS(own: Own): Promise<Deployment> {
    const server = own(await startNats());
    const proxy = own(await startProxy(server.url));
    return { url: proxy.url, proxies: [proxy], faults: { restart: restartOf([server]) } };
  },
};
