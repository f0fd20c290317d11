import assert from "node:assert/strict";
import { createCache } from "../../mod.ts";
import { connect } from "../../test/fixtures/clients.ts";
import { until } from "../../test/fixtures/events.ts";
import { startProxy } from "../../test/fixtures/proxy.ts";
import type { LoadRow } from "./row.ts";

export const tenants: LoadRow = {
  label: "n tenants on one Redis client, each with a store, a prefix and a local tier of its own",
  usualSize: 40,
  unit: "connections",
  async measure(size, urls) {
    const proxy = await startProxy(urls.redis);
    const { client, store, close } = await connect(proxy.url);
    const base = `bench-${crypto.randomUUID()}-`;
    const stores = Array.from({ length: size }, (_, at) => store({ prefix: `${base}${at}:` }));
    const caches = stores.map((each) =>
      createCache<number>(each, "names", { ttl: "1m", local: { ttl: "1m" } }),
    );
    try {
      await until(async () => {
        const values = await Promise.all(caches.map((cache, at) => cache.fetch("key", () => at)));
        assert.deepEqual(values, [...caches.keys()]);
        return (await client.pubSubChannels(`${base}*`)).length === size;
      });
      return proxy.connections;
    } finally {
      await Promise.all(stores.map((each) => each.close?.()));
      await close();
      await proxy.stop();
    }
  },
};
