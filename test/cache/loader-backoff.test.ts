import { describe, expect, it, vi } from "vitest";
import { type CacheOptions, createCache, memoryStore } from "../../mod.ts";
import { never, pass, track, useVirtualClock } from "../support/fixtures/virtual-clock.ts";
import { cachesOn, failing, observer } from "./fixtures/caches.ts";

useVirtualClock();

async function expired(options: CacheOptions) {
  const seen = observer();
  const cache = createCache(memoryStore(), "test", { ttl: "1m", ...options, ...seen.options });
  await cache.set("k", "old");
  await pass(options.refreshAhead ? 40_000 : 61_000);
  return { cache, seen };
}

const answering = (status: number) => () => Promise.reject(Object.assign(new Error(`${status}`), { status }));

describe.each(["staleIfError", "staleWhileRevalidate", "refreshAhead"])("with %s", (window) => {
  it("an origin that fails is asked a few times in 100 requests, and is found once it is back", async () => {
    const { cache, seen } = await expired({ [window]: "1h" });
    const origin = vi.fn(failing);
    for (let request = 0; request < 100; request++) {
      expect(await cache.fetch("k", origin)).toBe("old");
      await pass(20);
    }
    expect(origin).toHaveBeenCalledTimes(5);
    await pass(5000);
    await cache.fetch("k", () => "new");
    await seen.settled();
    expect(await cache.get("k")).toBe("new");
  });
});

it("the pause holds back neither force, nor another key, nor a key whose stale value has gone", async () => {
  const { cache } = await expired({ staleIfError: "1h" });
  for (let request = 0; request < 3; request++) await cache.fetch("k", failing);
  await expect(cache.fetch("k", failing, { force: true })).rejects.toThrow("down");
  expect(await cache.fetch("other", () => 1)).toBe(1);
  await cache.delete("k");
  expect(await cache.fetch("k", () => "new")).toBe("new");
});

it("the pause does not lengthen the stale window", async () => {
  const { cache } = await expired({ staleIfError: 1100 });
  for (let request = 0; request < 3; request++) await cache.fetch("k", failing);
  await pass(100);
  await expect(cache.fetch("k", failing)).rejects.toThrow("down");
});

it.each([
  (error: { status: number }) => error.status !== 404,
  async (error: { status: number }) => error.status !== 404,
])("isTransient lets an error through to every caller, every time", async (isTransient) => {
  const { cache } = await expired({ staleIfError: "1h", isTransient });
  for (let round = 0; round < 3; round++) {
    const both = await Promise.allSettled([0, 1].map(() => cache.fetch("k", answering(404))));
    expect(both).toMatchObject(Array(2).fill({ reason: { status: 404 } }));
    await expect(cache.fetchMany(["k"], answering(404))).rejects.toThrow("404");
  }
  await cache.set("k", "old");
  await pass(61_000);
  expect(await cache.fetch("k", answering(503))).toBe("old");
});

it.each(["staleIfError", "staleWhileRevalidate", "refreshAhead"])(
  "under %s, a final error removes the old value in every process",
  async (window) => {
    const store = memoryStore();
    const seen = observer();
    const options = { ttl: "1m", [window]: "1h", local: { ttl: "1h" }, ...seen.options };
    const [cache, other] = cachesOn([store, store], {
      ...options,
      isTransient: ({ status }) => status !== 403,
    });
    await cache.set("k", "secret");
    await other.get("k");
    await pass(window === "refreshAhead" ? 40_000 : 61_000);
    await Promise.allSettled([cache.fetch("k", answering(403))]);
    await seen.settled();
    for (const each of [cache, other]) await expect(each.fetch("k", answering(503))).rejects.toThrow("503");
  },
);

it("an isTransient that throws is reported, and the caller gets the loader's error", async () => {
  const { cache, seen } = await expired({ staleIfError: "1h", isTransient: (error) => error.response.ok });
  await expect(cache.fetch("k", answering(503))).rejects.toThrow("503");
  expect(seen.errors()).toMatchObject([{ error: { status: 503 } }, { error: expect.any(TypeError) }]);
});

it("an isTransient that hangs ends at the loadTimeout", async () => {
  const { cache } = await expired({ staleIfError: "1h", isTransient: never });
  const fetching = track(cache.fetch("k", answering(503)));
  await pass(30_000);
  expect(fetching).toMatchObject({ state: "rejected", value: { status: 503 } });
});

it("with a local ttl of Infinity, a copy lasts as long as its entry", async () => {
  const cache = createCache({ ...memoryStore(), subscribe: undefined }, "test", {
    ttl: "1d",
    local: { ttl: Infinity },
  });
  await cache.fetch("k", () => "old");
  await pass(86_399_000);
  expect([await cache.get("k"), cache.stats().localHits]).toEqual(["old", 1]);
  await pass(1000);
  expect(await cache.has("k")).toBe(false);
});
