import { afterAll, describe, expect, test } from "vitest";
import { createLock, createLocks } from "../../mod.ts";
import { backendAt } from "../fixtures/backends.ts";
import { via } from "../fixtures/clients.ts";
import { startNatsCluster, startRedisCluster, startSentinel } from "../fixtures/clusters.ts";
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
