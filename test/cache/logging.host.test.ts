import { createClient } from "redis";
import { expect, it, onTestFinished, vi } from "vitest";
import { redisStore } from "../../adapters/redis.ts";
import { createCache } from "../../mod.ts";
import { urls } from "../fixtures/backends.ts";

it("a Redis client that was never connected gets one warning that says so", async () => {
  const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const cache = createCache(redisStore(createClient({ url: urls.redis })), "forgotten");
  for (const key of [1, 2, 3, 4, 5]) expect(await cache.fetch(key, () => key)).toBe(key);
  const warnings = warn.mock.calls.map(String).filter((text) => text.includes('"forgotten"'));
  expect(warnings).toEqual([expect.stringMatching(/not connected.*connect\(\)/)]);
});
