import { type Check, check } from "../../src/core/checks.ts";
import { shardOf } from "../../src/core/escape.ts";
import { AdapterError } from "../../src/store/adapter-error.ts";
import type { Backend, Host } from "../../src/store/backend.ts";
import { horizonOf } from "../../src/store/receipts.ts";
import { createStore } from "../../src/store/session-of.ts";
import type { Store } from "../../src/store/store.ts";
import { type ClientSource, connect, readSettings, type StoreOptions } from "../shared/adapter.ts";
import { printable, Rows, type SqlBackend } from "../sql/backend.ts";
import { remoteBackend } from "../sql/remote.ts";
import type { RunStatement } from "../sql/statements.ts";
import { adviceOnBinding, isNamespace } from "./bindings.ts";
import { askToStep } from "./hosted-steps.ts";
import { type Link, linkTo, type Namespace } from "./link.ts";
import { fromFailure } from "./protocol.ts";
import { MAX_VALUE_BYTES } from "./row-size.ts";

/**
 * What `durableObjectStore` takes: a Worker's binding to the class `OncelyObject`, such as `env.ONCELY`.
 *
 * @example
 * ```ts
 * import type { DurableObjectBinding } from "oncely/cloudflare";
 *
 * interface Env {
 *   ONCELY: DurableObjectBinding;
 * }
 * ```
 */
export interface DurableObjectBinding {
  idFromName(name: string): unknown;
  get(id: never): unknown;
}

/**
 * The options of `durableObjectStore`.
 *
 * @example
 * ```ts
 * import type { DurableObjectStoreOptions } from "oncely/cloudflare";
 *
 * const busy: DurableObjectStoreOptions = { prefix: "api:", shards: 16 };
 * ```
 */
export interface DurableObjectStoreOptions extends StoreOptions {
  /**
   * How many Durable Objects share the keys, up to 256. Each serves about 1,000 requests a second. Choose it before
   * the first use: a `prefix` keeps its number, and refuses another with `StoreError`. Default: 1.
   */
  shards?: number;
}

const shardCount: Check<number> = /* @__PURE__ */ check(
  "an integer from 1 to 256",
  (value) => Number.isInteger(value) && value >= 1 && value <= 256,
  "number",
);

function runOver(link: Link): RunStatement {
  return async (statement, values) => {
    const { reply } = await link({ statement, values });
    if ("rows" in reply) return reply.rows;
    if ("failure" in reply) throw fromFailure(reply.failure);
    throw new AdapterError("runs an older oncely, which lacks this call. Finish the deploy", {
      isTransient: true,
    });
  };
}

/**
 * Creates a store on Cloudflare Durable Objects: the best one for busy locks in a Worker, as a waiter is told of its
 * turn and need not poll. Export `OncelyObject` from your Worker, bind it in your wrangler configuration, and list it
 * there under `new_sqlite_classes`.
 *
 * @param namespace The Worker's binding to `OncelyObject`.
 * @param options By default one object has all the keys (`shards`), and a request may take 5 s (`requestTimeout`).
 *
 * @example
 * ```ts
 * import { createLock } from "oncely";
 * import { type DurableObjectBinding, durableObjectStore } from "oncely/cloudflare";
 *
 * export { OncelyObject } from "oncely/cloudflare";
 *
 * export default {
 *   fetch: (request: Request, env: { ONCELY: DurableObjectBinding }) =>
 *     createLock(durableObjectStore(env.ONCELY), "report").run(() => new Response("one at a time")),
 * };
 * ```
 */
export function durableObjectStore(
  namespace: ClientSource<DurableObjectBinding>,
  options?: DurableObjectStoreOptions,
): Store {
  const defaults = { name: "Durable Object", maxValueBytes: MAX_VALUE_BYTES };
  const settings = readSettings(defaults, options, { shards: shardCount });
  const use = connect(
    settings,
    namespace,
    "a Durable Object namespace",
    (given) => (isNamespace(given) ? (given as Namespace) : undefined),
    { adviceOn: (given) => adviceOnBinding(given, "durable_objects") },
  );
  const { shards: count = 1, maxValueBytes } = settings;
  const prefix = printable(settings.prefix);
  const shards = Array.from({ length: count }, (_, at) => {
    const link = linkTo(use, prefix, at, count);
    return { link, backend: remoteBackend(settings, new Rows(runOver(link), settings.prefix)) };
  });
  const shardAt = (key: string) => shards[shardOf(key, count)] as (typeof shards)[number];
  const at = (key: string): SqlBackend => shardAt(key).backend;

  const backend: Backend = {
    ...settings,
    get: (key) => at(key).get(key),
    set: (key, value, ttl) => at(key).set(key, value, ttl),
    delete: (key) => at(key).delete(key),
    setNX: (key, value, ttl) => at(key).setNX(key, value, ttl),
    compareAndSwap: (key, expected, value, ttl) => at(key).compareAndSwap(key, expected, value, ttl),
    compareAndDelete: (key, expected) => at(key).compareAndDelete(key, expected),
    expire: (key, ttl, expected) => at(key).expire(key, ttl, expected),
    now: (key) => at(key).now(key),
    async *list(start) {
      for (const shard of shards) yield* shard.backend.list(start);
    },
    async sweep() {
      let total = 0;
      for (const shard of shards) total += await shard.backend.sweep();
      return total;
    },
  };
  const terms = { prefix, horizon: horizonOf(settings), maxValueBytes };
  const step: Host = (steps) => askToStep(shardAt(steps.key).link, { ...steps, ...terms });
  return createStore(backend, { serverOf: shardAt }, { kind: "host", step });
}
