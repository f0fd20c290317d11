// What needs a cluster or a Sentinel.
import { describe, expect, test } from "vitest";
import { createBatchQueue, createCache, createCounter, createLock, createSequence } from "../../mod.ts";
import { sequenceLua } from "../../src/sequence/lua.ts";
import { faultOf, open, own } from "../adapters/redis/fixtures/own-server.ts";
import { freshPrefix } from "../fixtures/backends.ts";
import { via } from "../fixtures/clients.ts";
import { ask, beginSlotMove, startRedisCluster, startSentinelOver } from "../fixtures/clusters.ts";
import { until } from "../fixtures/events.ts";
import { startRedis } from "../fixtures/servers.ts";

const cluster = own(await startRedisCluster());
const SCHEMES = ["redis+cluster", "redis+5.8+cluster", "redis+4+cluster", "ioredis+cluster"];

/** How often the nodes have answered TRYAGAIN. */
async function refusals(): Promise<number> {
  const stats = await Promise.all(cluster.servers.map((server) => ask(server, "INFO", "errorstats")));
  return stats.reduce<number>(
    (sum, text) => sum + Number(/TRYAGAIN:count=(\d+)/.exec(`${text}`)?.[1] ?? 0),
    0,
  );
}

describe.each(SCHEMES)("while a slot is half moved, through %s", async (scheme) => {
  const { store: storeOn } = await open(via(scheme, cluster.url));
  const halfMove = async (...keys: string[]): Promise<() => Promise<void>> => {
    const endings: (() => Promise<void>)[] = [];
    for (const key of keys) endings.push(await beginSlotMove(cluster, `{${key}}`));
    return async () => {
      for (const end of endings) await end();
    };
  };

  test("commands go on, and scripts wait for the move to end", async () => {
    const store = storeOn({ prefix: freshPrefix(), requestTimeout: "20s" });
    const lease = await createLock(store, "held").acquire();
    const counter = createCounter(store, "views", { delay: Infinity, flush() {} });
    const [sequence, queue] = [createSequence(store, "ids"), createBatchQueue(store, "jobs")];
    await Promise.all([store.set("plain", "old"), counter.add("key"), sequence.next(), queue.add(["a"])]);
    const end = await halfMove("plain", "lock:held", "counter:views:0", "sequence:ids", "queue:jobs");

    expect(await store.compareAndSwap("plain", "old", "new")).toBe(true);
    expect(await store.get("plain")).toBe("new");
    const before = await refusals();
    const scripts = Promise.all([lease.release(), counter.add("key"), sequence.next(), queue.add(["b"])]);
    // ioredis by itself gives up after 16 redirections.
    await Promise.race([scripts, until(async () => (await refusals()) - before > 30)]).finally(end);
    expect(await scripts).toEqual([true, undefined, 2, undefined]);
    expect([await counter.pending("key"), await queue.peek()]).toEqual([2, ["a", "b"]]);
  });

  test("a cache's writes go on", async () => {
    const prefix = freshPrefix();
    const cache = createCache(storeOn({ prefix, requestTimeout: "20s" }), "test");
    await cache.set("k", "old");
    const end = await halfMove("cache:test:k");
    // Another store object, which has left no receipt beside the key.
    const other = createCache(storeOn({ prefix, requestTimeout: "20s" }), "test");
    try {
      await other.set("k", "new");
      expect(await cache.get("k")).toBe("new");
      await other.delete("k");
      expect(await cache.fetch("k", () => "loaded")).toBe("loaded");
    } finally {
      await end();
    }
  });

  if (scheme !== "ioredis+cluster") {
    test("a script says so if the move outlasts requestTimeout", async () => {
      const store = storeOn({ prefix: freshPrefix(), requestTimeout: 600 });
      const end = await halfMove("numbers");
      const reserving = store.native(
        sequenceLua.script,
        "numbers",
        ["writer"],
        ["1", "1000", '[["reserve",1,0]]'],
      );
      expect(await faultOf(reserving).finally(end)).toEqual({
        message: expect.stringMatching(/moving the key's slot \(TRYAGAIN\)/),
        outcomeUnknown: false,
        isTransient: true,
      });
    });
  }
});

describe.concurrent.each(SCHEMES)("through %s", (scheme) => {
  test("Japanese text that spans chunks comes back whole", async () => {
    const store = (await open(via(scheme, cluster.url))).store({ prefix: freshPrefix() });
    const text = "日本語".repeat(30_000);
    await store.set("key", text);
    expect((await store.get("key")) === text).toBe(true);
  });
});

test("a client of one node is told to use a cluster client", async () => {
  const store = (await open(cluster.url)).store({ prefix: freshPrefix() });
  const writing = Promise.all([..."abcdefgh"].map((key) => store.set(key, "value")));
  expect(await faultOf(writing)).toMatchObject({
    message: expect.stringMatching(/cluster client$/),
    isTransient: false,
  });
});

test("a refusal is named through a cluster and a Sentinel, whose node-redis client may have resent", async () => {
  const primary = own(await startRedis());
  const sentinel = own(await startSentinelOver(primary.port));
  const clients = [
    ...SCHEMES.map((scheme) => via(scheme, cluster.url)),
    via("ioredis+sentinel", sentinel.url),
    via("redis+sentinel", sentinel.url),
  ];
  const stores = await Promise.all(clients.map(async (url) => (await open(url)).store()));
  await Promise.all(stores.map((store) => store.get("key")));
  const limit = (bytes: number): Promise<unknown> =>
    Promise.all(
      [primary, ...cluster.servers].map((server) => ask(server, "CONFIG", "SET", "maxmemory", bytes)),
    );
  await limit(1);
  const faults = await Promise.all(stores.map((store) => faultOf(store.set("key", "value")))).finally(() =>
    limit(0),
  );
  expect(faults).toEqual(
    clients.map((url) => ({
      message: expect.stringContaining("(OOM)"),
      outcomeUnknown: url.startsWith("redis+sentinel"),
      isTransient: false,
    })),
  );
});
