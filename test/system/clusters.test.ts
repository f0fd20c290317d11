import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { isOlder } from "../../adapters/shared/versions.ts";
import { createLock, createLocks } from "../../mod.ts";
import { backendAt } from "../fixtures/backends.ts";
import { connect, via } from "../fixtures/clients.ts";
import { startNatsCluster, startRedisCluster, startSentinel } from "../fixtures/clusters.ts";
import { until } from "../fixtures/events.ts";
import { expectNoLostUpdate } from "../lock/fixtures/deposits.ts";
import { handsOver } from "../lock/fixtures/hand-over.ts";
import { mutexSuite } from "../lock/fixtures/mutex-suite.ts";
import { conforms } from "../testing/fixtures/conforms.ts";

const [cluster, sentinel, nats] = await Promise.all([
  startRedisCluster(),
  startSentinel(),
  startNatsCluster(),
]);
afterAll(() => Promise.all([cluster.stop(), sentinel.stop(), nats.stop()]));

const backends = await Promise.all([
  backendAt("Redis Cluster through node-redis", via("redis+cluster", cluster.url)),
  backendAt("Redis Cluster through ioredis", via("ioredis+cluster", cluster.url)),
  backendAt("Sentinel through node-redis", via("redis+sentinel", sentinel.url)),
  backendAt("Sentinel through ioredis", via("ioredis+sentinel", sentinel.url)),
  backendAt("three NATS servers with a replicated bucket", nats.url),
]);

describe.each(backends)("$name", (backend) => {
  describe.concurrent("", () => {
    conforms(backend);
    mutexSuite(backend, createLock);
    handsOver(backend);

    test("keys with braces lock together, and are listed from every server", async () => {
      const locks = createLocks(backend.store({ prefix: `{${crypto.randomUUID()}` }));
      const keys = ["{}", "}{", "a{b}", "c{d}", ..."efghijklmnop"].sort();
      expect((await locks.run(keys, () => locks.list())).map(({ key }) => key)).toEqual(keys);
    });
  });

  test("several processes lose no update", () => expectNoLostUpdate(Array(3).fill({ url: backend.url })));
});

// See test/chaos/nats-replay.ts.
test("a sweep puts no purge in the log of a server that would replay it as a purge of all", async () => {
  const { client, store: storeOn, close } = await connect(nats.url.replace("/replicated", "/swept"));
  onTestFinished(async () => void (await close()));
  const { nc } = client.js;
  let purges = 0;
  nc.subscribe("$JS.API.STREAM.PURGE.>", { callback: () => purges++ });

  const store = storeOn({ sweepInterval: Infinity });
  await Promise.all([store.set("stays", "value"), store.set("expires", "value", 1), store.set("goes", "")]);
  await store.delete("goes");
  await until(async () => !(await store.get("expires")));
  // The second finds some of its messages gone.
  expect(Math.max(...(await Promise.all([store.sweep(), store.sweep()])))).toBeGreaterThan(0);
  // The other message is the clock's probe.
  expect([(await client.status()).values, await store.get("stays")]).toEqual([2, "value"]);
  expect(purges === 0).toBe(isOlder(nc.info.version, "2.9.18"));
});
