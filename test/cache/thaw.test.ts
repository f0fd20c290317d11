// A serverless instance is frozen while it loads, and the connections of its loader die meanwhile.
import { describe, expect, it } from "vitest";
import { type Cache, createCache, createMap, memoryStore } from "../../mod.ts";
import { never, pass, stall, track, useVirtualClock } from "../support/fixtures/virtual-clock.ts";
import { heldLoader, timeTravel, unused } from "./fixtures/caches.ts";

useVirtualClock();

const calls: [string, (cache: Cache, load: () => unknown) => Promise<unknown>][] = [
  ["fetch", (cache, load) => cache.fetch("k", load)],
  [
    "fetchMany",
    async (cache, load) =>
      (await cache.fetchMany(["k"], async () => new Map([["k", await load()]]))).get("k"),
  ],
];

describe.for([
  ["before its timers fire", 0],
  ["after its timers have fired", 2000],
] as const)("called %s", ([, thawed]) => {
  async function freeze(ms = 10_000): Promise<void> {
    await pass(1);
    stall(ms);
    await pass(thawed);
  }

  describe.for(calls)("%s", ([, fetch]) => {
    it("does not join a load whose lease has lapsed", async () => {
      const cache = createCache(memoryStore(), "test");
      track(fetch(cache, never));
      await freeze();
      const fetching = track(fetch(cache, () => "new"));
      await pass(1);
      expect([fetching.value, await cache.get("k")]).toEqual(["new", "new"]);
    });

    it("refreshes in place of such a load", async () => {
      const cache = createCache(memoryStore(), "test", { ttl: "1m", staleWhileRevalidate: "1h" });
      await cache.set("k", "old");
      await pass(61_000);
      await fetch(cache, never);
      await freeze();
      expect(await fetch(cache, () => "new")).toBe("old");
      await pass(1);
      expect(await cache.get("k")).toBe("new");
    });

    it("is not failed by a wait for another process that began before the freeze", async () => {
      const store = memoryStore();
      const [cache, other] = [createCache(store, "test"), createCache(store, "test")];
      track(other.fetch("k", never));
      await pass(1);
      track(fetch(cache, () => "new"));
      await freeze(100_000);
      const fetching = track(fetch(cache, () => "new"));
      await pass(600);
      expect(fetching.value).toBe("new");
    });
  });

  it("a map's fetch does not join an init whose lock has lapsed", async () => {
    const map = createMap(memoryStore(), "test");
    track(map.fetch("k", never));
    await freeze();
    const fetching = track(map.fetch("k", () => "new"));
    await pass(1);
    expect(fetching.value).toBe("new");
  });
});

it("a load is not joined once the store alone shows that its lease has lapsed", async () => {
  const { stores, skip } = timeTravel([memoryStore()]);
  const cache = createCache(stores[0], "test");
  track(cache.fetch("k", never));
  await pass(1);
  skip(10_000);
  expect(await cache.fetch("k", () => "new")).toBe("new");
});

it("a load that outlives the freeze is stored, unless another has taken its place", async () => {
  const cache = createCache(memoryStore(), "test");
  const held = heldLoader();
  const early = Promise.all([cache.fetch("a", held.load), cache.fetch("b", held.load)]);
  await pass(1);
  stall(10_000);
  await cache.fetch("b", () => "new");
  held.resolve("old");
  expect([await early, await cache.get("a"), await cache.get("b")]).toEqual([["old", "old"], "old", "new"]);
});

it("a load that is only slow is joined", async () => {
  const cache = createCache(memoryStore(), "test");
  const held = heldLoader();
  const first = cache.fetch("k", held.load);
  await pass(29_000);
  const second = cache.fetch("k", unused);
  await pass(1);
  held.resolve("value");
  expect(await Promise.all([first, second])).toEqual(["value", "value"]);
});
