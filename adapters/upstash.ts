/**
 * A store on Upstash Redis, over the REST client `@upstash/redis`.
 *
 * @module
 */
import { guard } from "../src/store/guard.ts";
import type { Store } from "../src/store/store.ts";
import { redisBackend } from "./redis/backend.ts";
import {
  type ClientSource,
  connect,
  ONE_MEGABYTE,
  readSettings,
  type StoreOptions,
} from "./shared/adapter.ts";
import { type AnyUpstashClient, transportOver, type UpstashClient } from "./upstash/transport.ts";

export type { ClientSource, StoreOptions, UpstashClient };

/**
 * A store on Upstash Redis, for runtimes that have only `fetch`. Every operation runs on the primary.
 * There are no notifications: a waiter polls, the more slowly the further back it stands.
 *
 * @example
 * ```ts
 * import { Redis } from "@upstash/redis";
 * import { createLock } from "oncely";
 * import { upstashStore } from "oncely/upstash";
 *
 * const store = upstashStore(() => Redis.fromEnv());
 * await createLock(store, "report").run(() => console.log("one at a time"));
 * ```
 */
export function upstashStore(client: ClientSource<AnyUpstashClient>, options?: StoreOptions): Store {
  const settings = readSettings({ name: "Upstash", maxValueBytes: ONE_MEGABYTE }, options);
  return guard(
    redisBackend(
      settings,
      connect(settings, client, "a client from @upstash/redis 1.34 or later", transportOver),
    ),
  );
}
