// Every store that this runtime can reach, for `describe.each(backends)("on $name", (backend) => ...)`.
import { afterAll, inject } from "vitest";
import { type StoreOptions, upstashStore } from "../../adapters/upstash.ts";
import { memoryStore, type Store } from "../../mod.ts";
import type { Connection } from "./clients.ts";
import { upstashClient } from "./upstash.ts";

export interface Backend {
  name: string;
  /** What `connect` takes, for a child process or a proxy. Stores in memory have none. */
  url?: string;
  /** How much later than asked a deadline may pass, in milliseconds, by the store's clock alone. */
  slack: number;
  /** An empty store. */
  store(options?: StoreOptions): Store;
  /** Stores that share one empty keyspace, as separate processes would. They alternate between two connections. */
  fleet(size: number, options?: StoreOptions): Store[];
}

export const isWorkerd = "WebSocketPair" in globalThis;
export const hasSqlite =
  !isWorkerd &&
  ("Bun" in globalThis || "Deno" in globalThis || Number.parseInt(process.versions.node, 10) >= 24);
export const urls = inject("urls");
export const freshPrefix = (): string => `test-${crypto.randomUUID()}:`;

const connections: Connection[] = [];
afterAll(() => Promise.all(connections.map((connection) => connection.close())));

function backend(name: string, slack: number, fleet: Backend["fleet"], url?: string): Backend {
  return { name, url, slack, fleet, store: (options) => fleet(1, options)[0] as Store };
}

function sharing(name: string, url: string, stores: Connection["store"][]): Backend {
  const fleet: Backend["fleet"] = (size, options) => {
    // Racing writers retry for as long as a request may take, which on a loaded machine has to be long.
    const shared = { prefix: freshPrefix(), requestTimeout: "20s", ...options };
    return Array.from({ length: size }, (_, at) => stores[at % stores.length]?.(shared) as Store);
  };
  return backend(name, url.startsWith("memcached") ? 2100 : 100, fleet, url);
}

/** A backend on two connections of its own, closed when the test file ends. */
export async function backendAt(name: string, url: string): Promise<Backend> {
  const { connect } = await import("./clients.ts");
  const pair = [await connect(url), await connect(url)];
  connections.push(...pair);
  return sharing(
    name,
    url,
    pair.map((connection) => connection.store),
  );
}

/** What a user's own adapter may be: the required operations and nothing else. */
function minimal({
  get,
  set,
  delete: remove,
  setNX,
  compareAndSwap,
  compareAndDelete,
  expire,
  now,
}: Store): Store {
  return { get, set, delete: remove, setNX, compareAndSwap, compareAndDelete, expire, now };
}

const openers: Record<string, (name: string) => Backend | Promise<Backend>> = {
  memory: (name) => backend(name, 0, (size) => Array(size).fill(memoryStore())),
  minimal: (name) =>
    backend(name, 0, (size) => {
      const store = memoryStore();
      return Array.from({ length: size }, () => minimal(store));
    }),
  upstash: (name) =>
    sharing(name, urls.upstash, [(options) => upstashStore(upstashClient(urls.upstash), options)]),
  ...(!isWorkerd && {
    redis: (name) => backendAt(name, urls.redis),
    memcached: (name) => backendAt(name, urls.memcached),
    nats: (name) => backendAt(name, `${urls.nats}/${crypto.randomUUID()}`),
  }),
  ...(hasSqlite && { sqlite: (name) => backendAt(name, `${urls.sqlite}/${crypto.randomUUID()}.db`) }),
};

export const backends: Backend[] = await Promise.all(
  Object.entries(openers)
    .filter(([name]) => inject("only")?.includes(name) ?? true)
    .map(([name, open]) => open(name)),
);
