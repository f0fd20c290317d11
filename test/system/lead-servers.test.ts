// A leader on a store with several servers, one of which loses its data.
import { expect, test } from "vitest";
import { createLock } from "../../mod.ts";
import { connect } from "../fixtures/clients.ts";
import { ask, startRedisCluster } from "../fixtures/clusters.ts";
import { until } from "../fixtures/events.ts";
import { startMemcached } from "../fixtures/servers.ts";

const CANDIDATES = 8;

test.concurrent.for(["ioredis", "redis"])(
  "with %s, nobody begins within the last term once the lock's shard is emptied",
  async (client, { onTestFinished }) => {
    const cluster = await startRedisCluster();
    const connection = await connect(cluster.url.replace("redis:", `${client}+cluster:`));
    const [stopping, leases] = [new AbortController(), []];
    const lock = () => createLock(connection.store(), "worker", { ttl: "6s", heartbeat: "1s", onEvent() {} });
    const leading = Array.from({ length: CANDIDATES }, () =>
      lock().lead(
        (lease) => leases.push({ lease, others: leases.filter((each) => each.lease.expiresIn > 0) }),
        {
          signal: stopping.signal,
        },
      ),
    );
    onTestFinished(async () => {
      stopping.abort();
      await Promise.all(leading).then(connection.close).finally(cluster.stop);
    });
    await until(async () => leases.length > 0 && (await lock().waiters()).length === CANDIDATES - 1);

    const keysOn = (pattern: string) =>
      Promise.all(cluster.servers.map((each) => ask(each, "KEYS", pattern)));
    const at = (await keysOn("oncely:{lock:worker}")).findIndex((keys) => keys.length > 0);
    expect((await keysOn("*{lead:*"))[at]).toHaveLength(CANDIDATES);
    await ask(cluster.servers[at], "FLUSHALL");
    await until(() => leases.length > 1, 60_000);
    expect(leases.flatMap(({ others }) => others)).toEqual([]);
  },
);

test("on Memcached, each candidate keeps its canary on the lock's server", async ({ onTestFinished }) => {
  const servers = await Promise.all([startMemcached(), startMemcached()]);
  const both = await connect(`${servers[0].url}?also=${servers[1].port}`);
  const alone = await Promise.all(servers.map(({ url }) => connect(url)));
  const [stopping, canaries, store] = [new AbortController(), new Set<string>(), both.store()];
  const noting = { ...store, set: (key, ...rest) => canaries.add(key) && store.set(key, ...rest) };
  const leading = Array.from({ length: CANDIDATES }, () =>
    createLock(noting, "worker").lead(() => {}, { signal: stopping.signal }),
  );
  onTestFinished(async () => {
    stopping.abort();
    await Promise.all(leading);
    await Promise.all([both, ...alone].map(({ close }) => close()));
    await Promise.all(servers.map(({ stop }) => stop()));
  });
  await until(async () => (await createLock(store, "worker").waiters()).length === CANDIDATES - 1);

  const countOn = async (connection, keys: string[]) =>
    (await Promise.all(keys.map((key) => connection.store().get(key)))).filter(Boolean).length;
  const held = await Promise.all(
    alone.map(async (each) => [await countOn(each, ["lock:worker"]), await countOn(each, [...canaries])]),
  );
  expect(held.sort()).toEqual([
    [0, 0],
    [1, CANDIDATES],
  ]);
});
