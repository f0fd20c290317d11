// Many keys at once, on a virtual clock. test/system/busy-store.test.ts has the slow loads.
import { describe, expect, it, vi } from "vitest";
import { createCache, memoryStore } from "../../mod.ts";
import { Load } from "../../src/cache/load.ts";
import { MAX_IN_FLIGHT } from "../../src/store/backpressure.ts";
import { intercept } from "../fixtures/intercept.ts";
import { never, pass, track, useVirtualClock } from "../support/fixtures/virtual-clock.ts";
import { busyStore } from "./fixtures/busy-store.ts";
import { unused } from "./fixtures/caches.ts";

useVirtualClock();

const range = (length: number): string[] => Array.from({ length }, (_, at) => `k${at}`);
const mapOf = (keys: string[]): Map<string, string> => new Map(keys.map((key) => [key, key]));

async function finish<T>(work: Promise<T>): Promise<T> {
  const outcome = track(work);
  while (outcome.state === "pending") await pass(100);
  return work;
}

describe("on a busy store", () => {
  it("loads whose reads come back one by one make one token between them", async () => {
    let writes = 0;
    const store = intercept(busyStore(200).connect(), ({ method, key }, send) => {
      if (key === "tag:test:" && method === "setNX") writes++;
      return send();
    });
    await finish(createCache(store, "test").fetchMany(range(50), mapOf));
    expect(writes).toBe(1);
  });
});

it("with the store down, calls that stand in line wait out no second deadline", async () => {
  const cache = createCache({ ...intercept(memoryStore(), never), requestTimeout: 100 }, "test", {
    onEvent() {},
  });
  const reading = track(Promise.all(range(MAX_IN_FLIGHT + 50).map((key) => cache.get(key))));
  await pass(110);
  expect(reading.state).toBe("resolved");
});

describe("deleteTags", () => {
  it("looks only at the local copies that have the tags, here and where it is heard of", async () => {
    const store = memoryStore();
    const caches = [1, 2].map(() => createCache(store, "test", { local: { ttl: "1h" } }));
    const keys = range(200);
    for (const key of keys) await caches[0].set(key, key, { tags: [key] });
    for (const cache of [...caches, ...caches]) await cache.fetchMany(keys, unused);
    const entries = Map.prototype[Symbol.iterator];
    let visits = 0;
    const spy = vi.spyOn(Map.prototype, Symbol.iterator).mockImplementation(function (
      this: Map<unknown, unknown>,
    ) {
      visits += this.size;
      return entries.call(this);
    });
    await caches[0].deleteTags(keys.slice(100));
    spy.mockRestore();
    expect(caches.map((cache) => cache.stats().localSize)).toEqual([100, 100]);
    expect(visits).toBeLessThan(2000);
  });

  it("drops a copy by the tags that it has now", async () => {
    const cache = createCache(memoryStore(), "test", { local: { ttl: "1h" } });
    for (const tag of ["first", "second"]) {
      await cache.fetch("k", () => tag, { tags: [tag], force: true });
      await cache.get("k");
    }
    await cache.deleteTags(["first"]);
    expect(cache.stats().localSize).toBe(1);
    await cache.deleteTags(["second"]);
    expect(cache.stats().localSize).toBe(0);
  });

  it("wakes only the loads that wait for a lease with those tags", async () => {
    const store = memoryStore();
    const [loading, waiting] = [createCache(store, "test"), createCache(store, "test")];
    const keys = range(50);
    for (const key of keys) track(loading.fetch(key, never, { tags: [key] }));
    await pass(1);
    const waits = keys.map((key) => track(waiting.fetch(key, () => "own")));
    await pass(1);
    const wake = vi.spyOn(Load.prototype, "wake");
    await loading.deleteTags(keys.slice(25));
    await pass(1);
    expect(waits.map(({ state }) => state)).toEqual([
      ...Array(25).fill("pending"),
      ...Array(25).fill("resolved"),
    ]);
    expect(wake.mock.calls.length).toBeLessThan(4 * 25);
  });
});
