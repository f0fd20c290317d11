// Many keys on a store that serves 0.8 times their number of requests a second, on the simulation's clock.
import { expect, test } from "vitest";
import type { Cache, CacheEvent } from "../../mod.ts";
import { busyStore } from "../cache/fixtures/busy-store.ts";
import { compile } from "../sim/library.ts";
import { Process, World } from "../sim/world.ts";

const library = await compile();
const KEYS = Array.from({ length: 3000 }, (_, at) => `k${at}`);

type Load = (cache: Cache, work: () => Promise<void>) => Promise<unknown>;

const fetchMany: Load = (cache, work) =>
  cache.fetchMany(KEYS, (missing) => work().then(() => new Map(missing.map((key) => [key, key]))));
const fetchEach: Load = (cache, work) =>
  Promise.all(KEYS.map((key) => cache.fetch(key, () => work().then(() => key))));

test.each([
  ["fetchMany", fetchMany],
  ["fetch", fetchEach],
])("with a 5 s loader, %s caches every key for a few requests each", async (_, load) => {
  const world = new World(1);
  const process = new Process(world, library);
  process.library.enter();
  const { createCache, memoryStore } = process.library.exports;
  const store = busyStore(0.8 * KEYS.length, {
    server: memoryStore(),
    time: () => world.time,
    after: (ms, action) => process.after(ms, action),
  });
  const troubles: CacheEvent[] = [];
  const onEvent = (event: CacheEvent) => /error|breaker/.test(event.type) && troubles.push(event);
  const cache = createCache(store.connect(), "test", { onEvent });

  let outcome: { requests: number; cached: number } | undefined;
  const running = load(cache, () => new Promise((resolve) => process.after(5000, resolve))).then(async () => {
    const { requests } = store;
    outcome = { requests, cached: (await cache.fetchMany(KEYS, () => new Map())).size };
  });
  await world.run(() => !!outcome, 60_000);
  await running;
  expect([troubles.length, outcome?.cached]).toEqual([0, KEYS.length]);
  expect(outcome?.requests).toBeLessThan(8 * KEYS.length);
});
