/**
 * A store on Redis, over node-redis, ioredis or Bun's built-in client.
 *
 * @module
 */

import { flag } from "../src/core/checks.ts";
import type { Backend, ScriptPort } from "../src/store/backend.ts";
import { createStore } from "../src/store/session-of.ts";
import type { Store } from "../src/store/store.ts";
import { namer, redisBackend } from "./redis/backend.ts";
import { bunDriver } from "./redis/bun.ts";
import type { Driver } from "./redis/driver.ts";
import { ioredisDriver } from "./redis/ioredis.ts";
import { nodeRedisDriver } from "./redis/node-redis.ts";
import { readAny } from "./redis/replies.ts";
import { asRefusal } from "./redis/sender.ts";
import { type ClientSource, connect, readSettings, type StoreOptions, type Use } from "./shared/adapter.ts";
import { subscriptionsOver } from "./shared/subscriptions.ts";
import { pack } from "./shared/text.ts";

export type { ClientSource, StoreOptions };

/**
 * What `redisStore` takes: a node-redis client, pool, cluster or sentinel; an ioredis `Redis` or `Cluster`; or, from
 * Bun 1.4, a `Bun.RedisClient`.
 *
 * @example
 * ```ts
 * import type { RedisClient } from "oncely/redis";
 * import { createClient } from "redis";
 *
 * const client: RedisClient = createClient({ url: process.env.REDIS_URL });
 * ```
 */
export type RedisClient =
  | { readonly isOpen: boolean; sendCommand(...args: never[]): unknown }
  | { readonly status: string; call(...args: never[]): unknown }
  | { readonly connected: boolean; send(command: string, args: string[]): Promise<unknown> };

/**
 * The options of `redisStore`.
 *
 * @example
 * ```ts
 * import type { RedisStoreOptions } from "oncely/redis";
 *
 * const oneConnection: RedisStoreOptions = { notifications: false };
 * ```
 */
export interface RedisStoreOptions extends StoreOptions {
  /**
   * Uses pub/sub to wake waiters and to invalidate local copies. That takes a second connection while there is
   * something to listen for, which the stores of one client share. With false, waiters poll. Default: true.
   */
  notifications?: boolean;
  /**
   * Writes 24 keys that last for 2 s, to learn whether requests for different locks can travel together. With false, it
   * writes none, and each such request may go alone. Default: true.
   */
  probe?: boolean;
}

const drivers = /* @__PURE__ */ new WeakMap<object, Driver>();

/** All the stores of a client have one driver, and by that one second connection. */
function driverOf(client: RedisClient): Driver | undefined {
  const driver = drivers.get(client) ?? nodeRedisDriver(client) ?? ioredisDriver(client) ?? bunDriver(client);
  if (driver) drivers.set(client, driver);
  return driver;
}

/** Any client has written its commands after two turns of the event loop. Deno 2.1 gives no way to wait for one. */
function whenSentOver(use: Use<Driver>): ScriptPort["whenSent"] {
  const { setImmediate } = globalThis as { setImmediate?(callback: () => void): unknown };
  if (!setImmediate) return undefined;
  const afterTwoTurns = (callback: () => void): unknown => setImmediate(() => setImmediate(callback));
  return () => new Promise((resolve) => (use.driver?.afterWrites ?? afterTwoTurns)(resolve));
}

/**
 * Creates a store on Redis 6.2 or later: one server, a cluster, or a primary under Sentinel. Create it once, and pass
 * it to every lock and cache. For anything but a cache, set `maxmemory-policy noeviction`. Under another policy Redis
 * may evict a lock, and the features whose records must last refuse it (`allowEviction`).
 *
 * @param client A node-redis, ioredis or Bun client, or a function that returns one. You connect it and close it.
 * @param options By default keys are under `"oncely:"` (`prefix`), a request may take 5 s (`requestTimeout`), and a
 *   second connection is opened when needed (`notifications`).
 *
 * @example
 * ```ts
 * import { createLock } from "oncely";
 * import { redisStore } from "oncely/redis";
 * import { createClient } from "redis";
 *
 * const client = await createClient({ url: process.env.REDIS_URL }).connect();
 * const store = redisStore(client, { prefix: "shop:" });
 *
 * await createLock(store, "invoice:42").run(() => console.log("one process at a time"));
 * await client.close();
 * ```
 */
export function redisStore(client: ClientSource<RedisClient>, options?: RedisStoreOptions): Store {
  const settings = readSettings({ name: "Redis", maxValueBytes: 500_000_000 }, options, {
    notifications: flag,
    probe: flag,
  });
  const use = connect(
    settings,
    client,
    "a client from node-redis 4 or later (4.6 for a cluster), ioredis or Bun",
    driverOf,
  );
  const { backend, traits, port, sender } = redisBackend(settings, use);
  const nameOf = namer(settings.prefix);
  const channelOf = (channel: string, { keyPrefix = "" }: Pick<Driver, "keyPrefix">): string =>
    keyPrefix + nameOf(channel);

  const withNotifications: Backend = {
    ...backend,
    ...(settings.notifications !== false && subscriptionsOver<Driver>(use, channelOf, asRefusal)),
    async publish(channel, message) {
      await sender.send(
        (transport) => transport.command(["PUBLISH", channelOf(channel, transport), pack(message)]),
        readAny,
      );
    },
  };
  return createStore(withNotifications, traits, { ...port, whenSent: whenSentOver(use) });
}
