import { Redis } from "ioredis";
import { createClient } from "redis";
import { expect, test } from "vitest";
import { redisStore } from "../../adapters/redis.ts";
import { createLock } from "../../mod.ts";
import { freshPrefix, urls } from "../fixtures/backends.ts";
import { sleep } from "../fixtures/events.ts";
import { startProxy } from "../fixtures/proxy.ts";
import { placed } from "./fixtures/queue.ts";

const ignore = (): void => {};

async function nodeRedis(url: string, disableOfflineQueue: boolean) {
  const client = createClient({ url, disableOfflineQueue, socket: { reconnectStrategy: 50 } });
  await client.on("error", ignore).connect();
  return { client, close: () => client.destroy() };
}

async function ioredis(url: string) {
  const client = new Redis(url, { enableOfflineQueue: false, lazyConnect: true, retryStrategy: () => 50 });
  await client.on("error", ignore).connect();
  return { client, close: () => client.disconnect() };
}

test.concurrent.each([
  ["node-redis", (url) => nodeRedis(url, false)],
  ["node-redis without an offline queue", (url) => nodeRedis(url, true)],
  ["ioredis without an offline queue", ioredis],
])("on %s, 200 waiters are served though the connection drops as the work ends", async (_, open) => {
  const proxy = await startProxy(urls.redis);
  const { client, close } = await open(proxy.url);
  const store = redisStore(client, { prefix: freshPrefix() });
  // With this term, a release that was given up would outlast every wait.
  const lock = createLock(store, "key", { ttl: "1h", timeout: "50s" });
  try {
    const held = await lock.acquire();
    const runs = Array.from({ length: 200 }, (_, at) => lock.run(() => at));
    await placed(store, 200);
    proxy.setMode("refuse");
    proxy.cut();
    const [wasReleased] = await Promise.all([held.release(), sleep(300).then(() => proxy.setMode("pass"))]);
    expect([wasReleased, await Promise.all(runs)]).toEqual([true, [...runs.keys()]]);
  } finally {
    close();
    await proxy.stop();
  }
});
