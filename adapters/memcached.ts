/**
 * A store on Memcached, over the `memjs` client.
 *
 * @module
 */

import { show } from "../src/core/checks.ts";
import { escapeUnits } from "../src/core/escape.ts";
import { beforeWriting } from "../src/store/adapter-error.ts";
import { evictionRefusal } from "../src/store/durable.ts";
import { createStore } from "../src/store/session-of.ts";
import type { ClockBounds, Store } from "../src/store/store.ts";
import { type MemjsInternals, Opcode, Status, send, serverFor, serverTime } from "./memcached/protocol.ts";
import {
  type ClientSource,
  connect,
  ONE_MEGABYTE,
  readSettings,
  type StoreOptions,
} from "./shared/adapter.ts";
import { overRevisions } from "./shared/revisions.ts";
import { type ServerClock, serverClock } from "./shared/server-clock.ts";
import { decoder, digest, pack, unpack } from "./shared/text.ts";

export type { ClientSource, StoreOptions };

/**
 * What `memcachedStore` takes: a client from `memjs` 1.3 or later.
 *
 * @example
 * ```ts
 * import memjs from "memjs";
 * import type { MemcachedClient } from "oncely/memcached";
 *
 * const client: MemcachedClient = memjs.Client.create(process.env.MEMCACHED_SERVERS);
 * client.close();
 * ```
 */
export interface MemcachedClient {
  readonly servers: unknown;
  close(): void;
}

const MAX_KEY_BYTES = 250;
/** Above 30 days, Memcached reads an expiry as a Unix time, which it holds in 31 bits. */
const MAX_RELATIVE_SECONDS = 2_592_000;
const MAX_UNIX_SECONDS = 2 ** 31 - 1;
/** The server counts whole seconds, on a timer that is itself up to a second late. */
const CLOCK_LAG_SECONDS = 2;

/**
 * Creates a store on Memcached. The server can evict any key and loses all on a restart, so use it for caches, and
 * for locks that only save work. Features whose records must last refuse it, unless it has `allowEviction`. It cannot
 * list keys or notify, and its clock is good to 2 s.
 *
 * @param client A `memjs` client, or a function that returns one. Every process needs the same servers in the same
 *   order. Its `failover`, `retries` and `expires` are not used.
 * @param options By default keys are under `"oncely:"` (`prefix`), and a request may take 5 s (`requestTimeout`).
 *
 * @example
 * ```ts
 * import memjs from "memjs";
 * import { createCache } from "oncely";
 * import { memcachedStore } from "oncely/memcached";
 *
 * const client = memjs.Client.create(process.env.MEMCACHED_SERVERS);
 * const rates = createCache<number>(memcachedStore(client), "exchange rates", { ttl: "10m" });
 * console.log(await rates.fetch("EUR", async () => 1.08)); // 1.08
 * client.close();
 * ```
 */
export function memcachedStore(client: ClientSource<MemcachedClient>, options?: StoreOptions): Store {
  const settings = readSettings({ name: "Memcached", maxValueBytes: ONE_MEGABYTE }, options);
  const use = connect(settings, client, "a client from memjs 1.3 or later", (given) =>
    typeof (given as Partial<MemjsInternals>).incrSeq === "function"
      ? (given as unknown as MemjsInternals)
      : undefined,
  );
  const safe = (text: string): string => escapeUnits(text, /[^!-~]|[%#|]/g);
  const prefix = safe(settings.prefix);
  const clocks = new Map<unknown, ServerClock>();

  const nameOf = (key: string): string => `${prefix}|${safe(key)}`;

  /** Runs `work` with the key as the server knows it. */
  const at = <T>(key: string, work: (memjs: MemjsInternals, name: string) => Promise<T>): Promise<T> =>
    use(async (memjs) => {
      const name = nameOf(key);
      if (name.length <= MAX_KEY_BYTES) return work(memjs, name);
      return work(memjs, `${name.slice(0, 128)}#${await digest("SHA-256", name)}`);
    });

  const clock = async (memjs: MemjsInternals, name: string): Promise<ClockBounds> => {
    const server = serverFor(memjs, name);
    const known =
      clocks.get(server) ?? serverClock(() => serverTime(memjs, server), CLOCK_LAG_SECONDS * 1000);
    clocks.set(server, known);
    return known.read();
  };

  const expiry = async (memjs: MemjsInternals, name: string, ttl: number): Promise<number> => {
    const seconds = Math.ceil(ttl / 1000) + CLOCK_LAG_SECONDS;
    if (seconds <= MAX_RELATIVE_SECONDS) return seconds;
    const unix = Math.ceil((await beforeWriting(clock(memjs, name))).latest / 1000) + seconds;
    return unix > MAX_UNIX_SECONDS ? 0 : unix;
  };

  const operations = overRevisions<bigint>(
    {
      absent: 0n,
      read: (key) =>
        at(key, async (memjs, name) => {
          const { status, value, cas } = await send(memjs, Opcode.get, name);
          return status === Status.ok
            ? { value: unpack(decoder.decode(value)), revision: cas }
            : { value: undefined, revision: 0n };
        }),
      write: (key, value, ttl, cas) =>
        at(key, async (memjs, name) => {
          const item = { value: pack(value), expiry: ttl === undefined ? 0 : await expiry(memjs, name, ttl) };
          // A `set` that the server has no room for erases the old value, whatever its revision.
          const opcode = cas === undefined ? Opcode.set : cas ? Opcode.replace : Opcode.add;
          const reply = await send(memjs, opcode, name, cas, item);
          return reply.status === Status.ok ? reply.cas : undefined;
        }),
      remove: (key, cas) =>
        at(key, async (memjs, name) => (await send(memjs, Opcode.delete, name, cas)).status === Status.ok),
    },
    settings.requestTimeout,
  );
  // For a wrapper that leaves out `evicts`.
  const refuseIfEvicting = (key: string): Promise<never> =>
    Promise.reject(evictionRefusal(settings, `use ${show(key)}`));
  // The hash in a long key's name takes a promise.
  const serverOf = (key: string): unknown => {
    const name = nameOf(key);
    return use.driver && name.length <= MAX_KEY_BYTES ? serverFor(use.driver, name) : undefined;
  };
  return createStore(
    { ...settings, ...operations, evicts: true, now: (key) => at(key, clock) },
    { serverOf, ...(!settings.allowEviction && { refuseIfEvicting }) },
  );
}
