import { createClient } from "redis";
import { expect, test } from "vitest";
import { redisStore } from "../../adapters/redis.ts";
import { createCache, createMap } from "../../mod.ts";
import { freshPrefix, urls } from "../fixtures/backends.ts";
import { sleep, until } from "../fixtures/events.ts";
import { startProxy } from "../fixtures/proxy.ts";
import { heldLoader, TAGGED } from "./fixtures/caches.ts";

test("on a client without an offline queue, a cache and a map outlast a drop of the connection", async () => {
  const proxy = await startProxy(urls.redis);
  const client = createClient({
    url: proxy.url,
    disableOfflineQueue: true,
    socket: { reconnectStrategy: 50 },
  });
  await client.on("error", () => {}).connect();
  const store = redisStore(client, { prefix: freshPrefix(), requestTimeout: "20s" });
  const cache = createCache(store, "test", { onEvent() {} });
  const map = createMap<number>(store, "test");
  try {
    await Promise.all([cache.set("deleted", 1), cache.set("tagged", 1, TAGGED), map.set("count", 1)]);
    const held = heldLoader();
    const fetching = cache.fetch("loaded", held.load);
    await held.started;
    proxy.setMode("refuse");
    proxy.cut();
    const writes = Promise.all([
      cache.set("set", 1),
      cache.delete("deleted"),
      cache.deleteTags(["t"]),
      map.update("count", (count = 0) => count + 1),
      map.fetch("new", () => 1),
    ]);
    held.resolve(1);
    expect([await fetching, await cache.fetch("unstored", () => 1)]).toEqual([1, 1]);
    await sleep(300);
    proxy.setMode("pass");
    await writes;
    await until(() => cache.has("loaded"));
    const values = await Promise.all(["set", "deleted", "tagged"].map((key) => cache.get(key)));
    expect([values, await map.get("count"), await map.size()]).toEqual([[1, undefined, undefined], 2, 2]);
  } finally {
    client.destroy();
    await proxy.stop();
  }
});
