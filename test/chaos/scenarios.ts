// Real servers, and what can be done to each.
import { connect, via } from "../fixtures/clients.ts";
import { ask, moveSlot, startNatsCluster, startRedisCluster, startSentinel } from "../fixtures/clusters.ts";
import { sleep, until } from "../fixtures/events.ts";
import { startGateway } from "../fixtures/gateway.ts";
import { startProxy, type TcpProxy } from "../fixtures/proxy.ts";
import { type Server, startMemcached, startNats, startRedis } from "../fixtures/servers.ts";
import type { CheckName } from "../sim/history.ts";

export interface Stage {
  /** The clients take turns among these. */
  urls: string[];
  /** Each happens once per round. */
  faults: (() => Promise<unknown>)[];
  /** The checks that these faults can break, because they lose acknowledged writes. */
  waived?: CheckName[];
}

/** `own` takes whatever has to be stopped afterwards. */
type Scenario = (own: <T extends { stop(): unknown }>(resource: T) => T) => Promise<Stage>;

const DATA_LOSS: CheckName[] = ["capacity", "totals", "numbers", "items"];

function networkFaults(proxy: TcpProxy): Stage["faults"] {
  const spell = (mode: Parameters<TcpProxy["setMode"]>[0], ms: number) => async (): Promise<void> => {
    proxy.setMode(mode);
    await sleep(ms);
    proxy.setMode("pass");
  };
  return [
    async () => proxy.cut(),
    spell("lose replies", 150),
    spell("stall", 1200),
    spell("lose replies", 50),
  ];
}

/** Writes until the server has evicted something. */
async function fill(memcached: Server): Promise<void> {
  const { client, close } = await connect(memcached.url);
  const evictions = (): Promise<number> =>
    new Promise((resolve) =>
      client.stats((_: unknown, __: unknown, stats?: { evictions: string }) =>
        resolve(Number(stats?.evictions)),
      ),
    );
  const before = await evictions();
  await until(async () => {
    const junk = Array.from({ length: 4000 }, (_, at) =>
      client.set(crypto.randomUUID(), "x".repeat(at % 1000)),
    );
    await Promise.all(junk.map((written) => written.catch(() => {})));
    return (await evictions()) > before + 2000;
  });
  await close();
}

export const scenarios: Record<string, Scenario> = {
  async "Redis: network faults, SCRIPT FLUSH, and a restart from its log"(own) {
    const redis = own(await startRedis("--appendonly", "yes", "--appendfsync", "always"));
    const proxy = own(await startProxy(redis.url));
    return {
      urls: [proxy.url, via("ioredis", proxy.url)],
      faults: [...networkFaults(proxy), () => ask(redis, "SCRIPT", "FLUSH"), redis.restart],
    };
  },

  async "Upstash: network faults and SCRIPT FLUSH"(own) {
    const redis = own(await startRedis());
    const proxy = own(await startProxy(own(await startGateway(redis.url)).url));
    return { urls: [proxy.url], faults: [...networkFaults(proxy), () => ask(redis, "SCRIPT", "FLUSH")] };
  },

  async "Memcached: network faults"(own) {
    const proxy = own(await startProxy(own(await startMemcached()).url));
    return { urls: [proxy.url], faults: networkFaults(proxy) };
  },

  async "Memcached: eviction and a restart"(own) {
    const memcached = own(await startMemcached("-m", "8"));
    return {
      urls: [memcached.url],
      faults: [() => fill(memcached), memcached.restart],
      // Its clock is good to 2 s, so a fence from just after a loss can be below one from just before.
      waived: [...DATA_LOSS, "fences"],
    };
  },

  async "NATS: network faults and a restart"(own) {
    const nats = own(await startNats());
    const proxy = own(await startProxy(nats.url));
    return { urls: [proxy.url], faults: [...networkFaults(proxy), nats.restart] };
  },

  async "NATS cluster: the loss of the bucket's leader"(own) {
    const { url, servers } = own(await startNatsCluster());
    const { client, close } = await connect(url);
    own({ stop: close });
    const state = (): Promise<{ leader?: string; replicas?: { current: boolean }[] }> =>
      client.jsm.streams.info(client.stream).then(
        ({ cluster }: { cluster: object }) => cluster,
        () => ({}),
      );
    const loseLeader = async (): Promise<void> => {
      const leader = await until(async () => {
        const { leader, replicas } = await state();
        return replicas?.every(({ current }) => current) && leader;
      }, 60_000);
      const server = servers[Number(leader)] as Server;
      await server.kill();
      await until(async () => ((await state()).leader ?? leader) !== leader, 60_000);
      await server.restart();
    };
    return { urls: [url], faults: [loseLeader] };
  },

  async "Redis Cluster: slots that move"(own) {
    const cluster = own(await startRedisCluster());
    const keys = [
      "lock:mutex",
      "lock:semaphore",
      "cache:cache:a",
      "counter:counter:0",
      "sequence:sequence",
      "queue:queue",
    ];
    return {
      urls: [via("redis+cluster", cluster.url), via("ioredis+cluster", cluster.url)],
      faults: keys.map((key) => () => moveSlot(cluster, `chaos:{${key}}`)),
    };
  },

  async "Sentinel: a failover"(own) {
    const { url, servers } = own(await startSentinel());
    const [primary, replica, sentinel] = servers as [Server, Server, Server];
    const failOver = async (): Promise<void> => {
      await primary.kill();
      await until(
        async () =>
          String(await ask(sentinel, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", "primary")).endsWith(
            `,${replica.port}`,
          ),
        60_000,
      );
    };
    return {
      urls: [via("redis+sentinel", url), via("ioredis+sentinel", url)],
      faults: [failOver],
      waived: [...DATA_LOSS, "deletes"],
    };
  },
};
