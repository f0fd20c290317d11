// Real servers, and what can be done to each.
import { rmSync } from "node:fs";
import { join } from "node:path";
import { connect, via } from "../fixtures/clients.ts";
import {
  ask,
  beginSlotMove,
  type Cluster,
  follow,
  moveSlot,
  ownerOf,
  startNatsCluster,
  startRedisCluster,
  startReplicatedCluster,
  startSentinel,
  untilReplicated,
} from "../fixtures/clusters.ts";
import { sleep, until } from "../fixtures/events.ts";
import { startGateway } from "../fixtures/gateway.ts";
import { startPostgres } from "../fixtures/postgres.ts";
import { startProxy, type TcpProxy } from "../fixtures/proxy.ts";
import { type Server, startMemcached, startNats, startRedis } from "../fixtures/servers.ts";
import type { CheckName } from "../sim/history.ts";
import { emptyWhileFull, hoverAtLimit } from "./fixtures/full-redis.ts";
import { waitThrough } from "./fixtures/waiters.ts";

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

const DATA_LOSS: CheckName[] = [
  "capacity",
  "totals",
  "numbers",
  "items",
  "results",
  "reruns",
  "shared failures",
  "ticks",
];
/** A replica may lack the last writes, and so still have a value that was deleted. */
const FAILOVER_LOSS: CheckName[] = [...DATA_LOSS, "deletes"];

/** A key of each workload, as Redis names it. */
const BUSY_KEYS = [
  "lock:mutex",
  "counter:counter:0",
  "queue:queue",
  "lock:semaphore",
  "cache:cache:a",
  "sequence:sequence",
  "job:job:key",
].map((key) => `chaos:{${key}}`);

const clusterClients = ({ url }: Cluster): string[] => [
  via("redis+cluster", url),
  via("ioredis+cluster", url),
];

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

  async "Postgres: network faults, and a kill and a restart from its log"(own) {
    const postgres = own(await startPostgres());
    const proxy = own(await startProxy(postgres.url));
    return {
      urls: [proxy.url, via("postgres+js", proxy.url)],
      faults: [...networkFaults(proxy), postgres.restart],
    };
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
      // On its own files, an older server could diverge from its peers: see nats-replay.ts.
      rmSync(join(server.folder, "jetstream"), { recursive: true });
      await server.restart();
    };
    return { urls: [url], faults: [loseLeader] };
  },

  async "Redis: out of memory"(own) {
    const redis = own(await startRedis("--maxmemory-policy", "noeviction"));
    const witness = await connect(redis.url);
    own({ stop: witness.close });
    return {
      urls: [redis.url, via("ioredis", redis.url)],
      faults: [() => hoverAtLimit(redis), () => emptyWhileFull(redis, witness.store({ prefix: "witness:" }))],
    };
  },

  async "Redis Cluster: slots that move, and stay half moved for longer than a term"(own) {
    const cluster = own(await startRedisCluster());
    const linger = async (): Promise<void> => {
      const endings: (() => Promise<void>)[] = [];
      for (const key of BUSY_KEYS) endings.push(await beginSlotMove(cluster, key));
      await sleep(1200);
      for (const end of endings) await end();
    };
    const hurry = async (): Promise<void> => {
      for (const key of BUSY_KEYS) await moveSlot(cluster, key);
    };
    return { urls: clusterClients(cluster), faults: [linger, hurry] };
  },

  async "Sentinel: a failover"(own) {
    const { url, servers } = own(await startSentinel());
    let [primary, replica, sentinel] = servers as [Server, Server, Server];
    let isReplicaDead = false;
    const sentinelSays = (text: string, ...args: string[]): Promise<unknown> =>
      until(async () => String(await ask(sentinel, "SENTINEL", ...args, "primary")).includes(text), 60_000);
    const failOver = async (): Promise<void> => {
      if (isReplicaDead) {
        await replica.restart();
        await follow(replica, primary);
        await sentinelSays("flags,slave,", "REPLICAS");
        await sentinelSays("master-link-status,ok", "REPLICAS");
      }
      await primary.kill();
      await sentinelSays(`,${replica.port}`, "GET-MASTER-ADDR-BY-NAME");
      [primary, replica, isReplicaDead] = [replica, primary, true];
    };
    const urls = [via("redis+sentinel", url), via("ioredis+sentinel", url)];
    return { urls, faults: [() => waitThrough(urls, failOver)], waived: FAILOVER_LOSS };
  },
};

/** These take too long to set up for `npm test`. Only `npm run chaos` runs them. */
const slowScenarios: Record<string, Scenario> = {
  async "Redis Cluster: a failover"(own) {
    const cluster = own(await startReplicatedCluster());
    let round = 0;
    const failOver = async (): Promise<void> => {
      const key = BUSY_KEYS[round++ % BUSY_KEYS.length] as string;
      const primary = await ownerOf(cluster, key);
      const witness = cluster.servers.find((server) => server !== primary) as Server;
      await primary.kill();
      await until(async () => ![primary, undefined].includes(await ownerOf(cluster, key, witness)), 60_000);
      await primary.restart();
      await untilReplicated(cluster);
    };
    const urls = clusterClients(cluster);
    return { urls, faults: [() => waitThrough(urls, failOver)], waived: FAILOVER_LOSS };
  },
};

export const allScenarios: Record<string, Scenario> = { ...scenarios, ...slowScenarios };
