import { setTimeout as sleep } from "node:timers/promises";
import { type Cache, createCache } from "../../mod.ts";
import { busyStore } from "../../test/cache/fixtures/busy-store.ts";
import type { LoadRow } from "./row.ts";

function onBusyStore(label: string, load: (cache: Cache, keys: string[]) => Promise<unknown>): LoadRow {
  return {
    label: `${label} with a 5 s loader, on a store that serves 8,000 requests a second`,
    usualSize: 1000,
    unit: "requests",
    async measure(size) {
      const store = busyStore(8000);
      const cache = createCache(store.connect(), "bench", { onEvent() {} });
      const keys = Array.from({ length: size }, (_, at) => `${at}`);
      await load(cache, keys);
      const { requests } = store;
      const cached = await cache.fetchMany(keys, () => new Map());
      if (cached.size < size || cache.stats().errors > 0)
        throw new Error(`Only ${cached.size} keys were cached`);
      return requests;
    },
  };
}

export const fetchMany: LoadRow = onBusyStore("`fetchMany` of n keys", (cache, keys) =>
  cache.fetchMany(keys, (missing) => sleep(5000, new Map(missing.map((key) => [key, key])))),
);

export const fetchesAtOnce: LoadRow = onBusyStore("n `fetch` calls at once", (cache, keys) =>
  Promise.all(keys.map((key) => cache.fetch(key, () => sleep(5000, key)))),
);
