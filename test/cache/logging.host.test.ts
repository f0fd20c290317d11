import { createClient } from "redis";
import { expect, it } from "vitest";
import { redisStore } from "../../adapters/redis.ts";
import { createCache } from "../../mod.ts";
import { urls } from "../fixtures/backends.ts";
import { logsAbout } from "./fixtures/console.ts";

it("a Redis client that was never connected is logged once, with the remedy", async () => {
  const logs = logsAbout("forgotten");
  const cache = createCache(redisStore(createClient({ url: urls.redis })), "forgotten");
  for (const key of [1, 2, 3, 4, 5]) expect(await cache.fetch(key, () => key)).toBe(key);
  expect(logs()).toEqual([expect.stringMatching(/not connected.*connect\(\)/)]);
});
