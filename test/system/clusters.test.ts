import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { natsStore } from "../../adapters/nats.ts";
import { isOlder } from "../../adapters/shared/versions.ts";
import { createLock, createLocks, UnsupportedError } from "../../mod.ts";
import { backendAt } from "../fixtures/backends.ts";
import { connect, via } from "../fixtures/clients.ts";
import {
  startNatsCluster,
  startNatsServers,
  startRedisCluster,
  startSentinel,
} from "../fixtures/clusters.ts";
import { until } from "../fixtures/events.ts";
import { installedNats } from "../fixtures/nats-versions.ts";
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

test("two sweeps of a NATS cluster at once clear what is dead, and nothing else", async () => {
  const { client, store: storeOn, close } = await connect(nats.url.replace("/replicated", "/swept"));
  onTestFinished(async () => void (await close()));
  const store = storeOn({ sweepInterval: Infinity });
  await Promise.all([store.set("stays", "value"), store.set("expires", "value", 1), store.set("goes", "")]);
  await store.delete("goes");
  await until(async () => !(await store.get("expires")));
  // The second finds some of its messages gone.
  expect(Math.max(...(await Promise.all([store.sweep(), store.sweep()])))).toBeGreaterThan(0);
  // The other message is the clock's probe.
  expect([(await client.status()).values, await store.get("stays")]).toEqual([2, "value"]);
});

test("a NATS cluster before 2.9.21 is refused by its version, before anything is written", async () => {
  const { path, version } = installedNats();
  const old = await startNatsServers(path);
  onTestFinished(async () => void (await old.stop()));
  const { client, close } = await until(() => connect(old.url).catch(() => undefined), 90_000);
  onTestFinished(async () => void (await close()));
  // Debian 12's server is that old. Where the installed one is newer, the client is told otherwise.
  const found = isOlder(version, "2.9.21") ? version : "2.9.20";
  if (found !== version) client.js.nc.info.version = found;

  const refusal = `Cannot create a NATS store: this cluster runs nats-server ${found}, whose conditional writes are not atomic. Upgrade its servers to 2.9.21 or later`;
  expect(() => natsStore(client)).toThrow(refusal);
  const acquiring = createLock(natsStore(Promise.resolve(client)), "key").acquire();
  await expect(acquiring).rejects.toThrow(refusal);
  await expect(acquiring).rejects.toBeInstanceOf(UnsupportedError);
  expect((await client.status()).values).toBe(0);
});
