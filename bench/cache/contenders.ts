import { type CacheEntry, cachified, createCacheEntry, totalTtl } from "@epic-web/cachified";
import KeyvRedis, { createClient } from "@keyv/redis";
import { createCache as createDedupe } from "async-cache-dedupe";
import { BentoCache, bentostore } from "bentocache";
import { memoryDriver } from "bentocache/drivers/memory";
import { redisDriver } from "bentocache/drivers/redis";
import { createCache as createManager } from "cache-manager";
import { Redis } from "ioredis";
import { Keyv } from "keyv";
import { LRUCache } from "lru-cache";
import { redisStore } from "../../adapters/redis.ts";
import { createCache, type Store } from "../../mod.ts";
import type { Fetch } from "./hit-loop.ts";

export interface Contender {
  fetch: Fetch;
  set(key: string, value: unknown): Promise<unknown>;
  delete(key: string): Promise<unknown>;
}

const HOUR = 3_600_000;
const closers: (() => unknown)[] = [];

export function ioredis(url: string): Redis {
  const redis = new Redis(url);
  closers.push(() => redis.disconnect());
  return redis;
}

export async function closeClients(): Promise<void> {
  for (const close of closers.splice(0)) await close();
}

function oncely(store: Store, name: string, isLocal?: boolean, clone?: boolean): Contender {
  const cache = createCache(store, name, { ttl: HOUR, local: isLocal && { max: 10_000, ttl: HOUR, clone } });
  return {
    fetch: (key, load) => cache.fetch(key, load),
    set: (key, value) => cache.set(key, value),
    delete: (key) => cache.delete(key),
  };
}

/**
 * Each library as its own manual sets it up: on Redis alone, or with `isLocal` on its memory tier. There every peer
 * shares its object, and oncely does so only if `clone` is false.
 */
export const contenders: Record<string, (url: string, isLocal?: boolean, clone?: boolean) => Contender> = {
  oncely: (url, isLocal, clone) => oncely(redisStore(ioredis(url)), "io", isLocal, clone),
  "oncely, node-redis"(url, isLocal, clone) {
    const client = createClient({ url });
    closers.push(() => client.destroy());
    return oncely(redisStore(client.connect()), "node", isLocal, clone);
  },
  bentocache(url, isLocal) {
    const store = bentostore().useL2Layer(redisDriver({ connection: ioredis(url) }));
    if (isLocal) store.useL1Layer(memoryDriver({ maxItems: 10_000, serialize: false }));
    const bento = new BentoCache({ default: "bench", stores: { bench: store } });
    return {
      fetch: (key, factory) => bento.getOrSet({ key, factory, ttl: HOUR }),
      set: (key, value) => bento.set({ key, value, ttl: HOUR }),
      delete: (key) => bento.delete({ key }),
    };
  },
  cachified(url, isLocal) {
    const redis = ioredis(url);
    const shared = {
      get: async (key: string) => JSON.parse((await redis.get(`cachified:${key}`)) ?? "null"),
      set: (key: string, entry: CacheEntry) =>
        redis.set(`cachified:${key}`, JSON.stringify(entry), "PX", totalTtl(entry.metadata)),
      delete: (key: string) => redis.del(`cachified:${key}`),
    };
    const cache = (isLocal ? new LRUCache({ max: 10_000 }) : shared) as typeof shared;
    return {
      fetch: (key, getFreshValue) => cachified({ cache, key, getFreshValue, ttl: HOUR }),
      set: (key, value) => cache.set(key, createCacheEntry(value, { ttl: HOUR })),
      delete: (key) => cache.delete(key),
    };
  },
  "async-cache-dedupe"(url, isLocal) {
    const storage = isLocal
      ? ({ type: "memory", options: { size: 10_000 } } as const)
      : ({ type: "redis", options: { client: ioredis(url) } } as const);
    let loader: () => Promise<unknown>;
    const cache = createDedupe({ ttl: HOUR / 1000, storage }).define("bench", (_: string) => loader());
    return {
      fetch(key, load) {
        loader = load;
        return cache.bench(key);
      },
      // Its `set` takes the key as it is stored.
      set: (key, value) => cache.set("bench", `bench~${key}`, value, HOUR / 1000),
      delete: (key) => cache.clear("bench", key),
    };
  },
  "cache-manager"(url, isLocal) {
    const shared = new Keyv({ store: new KeyvRedis(url) });
    const memory = new Keyv({ serialize: undefined, deserialize: undefined });
    closers.push(() => shared.disconnect());
    const cache = createManager({ stores: isLocal ? [memory, shared] : [shared] });
    return {
      fetch: (key, load) => cache.wrap(key, load, HOUR),
      set: (key, value) => cache.set(key, value, HOUR),
      delete: (key) => cache.del(key),
    };
  },
};
