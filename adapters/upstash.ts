/**
 * A store on Upstash Redis, over the REST client `@upstash/redis`.
 *
 * @module
 */
import { createStore } from "../src/store/session-of.ts";
import type { Store } from "../src/store/store.ts";
import { redisBackend } from "./redis/backend.ts";
import {
  type ClientSource,
  connect,
  ONE_MEGABYTE,
  readSettings,
  type StoreOptions,
} from "./shared/adapter.ts";
import { plainCommandsOver } from "./upstash/plain.ts";
import { transportOver, type UpstashClient } from "./upstash/transport.ts";

export type { ClientSource, StoreOptions, UpstashClient };

/**
 * Creates a store on Upstash Redis, over HTTP, for edge and serverless runtimes that have only `fetch`. Every
 * decision is made on the primary. There are no notifications, so waiters poll. Leave eviction off for a
 * database that holds more than a cache.
 *
 * @param client A client from `@upstash/redis` 1.34.7 or later, or a function that returns one.
 * @param options By default keys are under `"oncely:"` (`prefix`), and a request may take 5 s (`requestTimeout`).
 *
 * @example
 * ```ts
 * import { Redis } from "@upstash/redis";
 * import { createThrottle } from "oncely";
 * import { upstashStore } from "oncely/upstash";
 *
 * const store = upstashStore(() => Redis.fromEnv());
 * const logins = createThrottle(store, "logins", { count: 5, period: "1m" });
 * const { allowed } = await logins.take("user:7");
 * if (!allowed) console.log("too many attempts");
 * ```
 */
export function upstashStore(client: ClientSource<UpstashClient>, options?: StoreOptions): Store {
  const settings = readSettings({ name: "Upstash", maxValueBytes: ONE_MEGABYTE }, options);
  const use = connect(settings, client, "a client from @upstash/redis 1.34.7 or later", transportOver);
  const { backend, traits, port } = redisBackend(settings, use);
  return createStore(backend, traits, {
    ...port,
    readsByScript: true,
    plain: plainCommandsOver(settings, use),
  });
}
