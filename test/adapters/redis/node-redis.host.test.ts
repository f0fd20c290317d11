// What differs between the versions of node-redis, and a client that is not connected.
import * as version4 from "node-redis-4";
import * as current from "redis";
import { afterAll, describe, expect, test } from "vitest";
import { redisStore } from "../../../adapters/redis.ts";
import { createLock, createLocks, type Store, StoreError, UnsupportedError } from "../../../mod.ts";
import { type Backend, freshPrefix, urls } from "../../fixtures/backends.ts";
import { startRedisCluster } from "../../fixtures/clusters.ts";
import { until } from "../../fixtures/events.ts";
import { startProxy } from "../../fixtures/proxy.ts";
import { handsOver } from "../../lock/fixtures/hand-over.ts";
import { conforms } from "../../testing/fixtures/conforms.ts";

// biome-ignore lint/suspicious/noExplicitAny: a client, a pool, a cluster or a sentinel, of either version
type Client = any;

const ignore = (): void => {};
const deaf = { onMessage: ignore, onLost: ignore };
const close = (client: Client): unknown =>
  client.isOpen && (client.destroy ?? client.disconnect).call(client);

const closers: (() => unknown)[] = [];
afterAll(async () => {
  for (const closer of closers.reverse()) await closer();
});

async function open(client: Client): Promise<Client> {
  await client.on("error", ignore).connect();
  closers.push(() => close(client));
  return client;
}

async function backendOver(name: string, create: () => Client): Promise<Backend> {
  const clients = [await open(create()), await open(create())];
  const fleet: Backend["fleet"] = (size, options) => {
    const shared = { prefix: freshPrefix(), requestTimeout: "20s", ...options };
    return Array.from({ length: size }, (_, at) => redisStore(clients[at % 2], shared));
  };
  return { name, slack: 100, fleet, store: (options) => fleet(1, options)[0] };
}

const cluster = await startRedisCluster();
closers.push(cluster.stop);
const rootNodes = [{ url: cluster.url }];

const singles: [name: string, create: (url: string) => Client][] = [
  ["node-redis 4", (url) => version4.createClient({ url })],
  ["node-redis with a leftover legacyMode option", (url) => current.createClient({ url, legacyMode: true })],
];

describe.concurrent.each([
  ...(await Promise.all(singles.map(([name, create]) => backendOver(name, () => create(urls.redis))))),
  await backendOver("a node-redis 4 cluster", () => version4.createCluster({ rootNodes })),
])("$name", (backend) => {
  conforms(backend);
  handsOver(backend);
});

test("node-redis 4 in legacyMode is refused, with a remedy that works", async () => {
  const client = await open(version4.createClient({ url: urls.redis, legacyMode: true }));
  expect(() => redisStore(client)).toThrow(UnsupportedError);
  expect(() => redisStore(client)).toThrow("client.duplicate({ legacyMode: false }).connect()");
  await expect(redisStore(async () => client).get("key")).rejects.toThrow("is in legacyMode");

  const store = redisStore(await open(client.duplicate({ legacyMode: false })), { prefix: freshPrefix() });
  expect(await createLock(store, "key").run(() => "ran")).toBe("ran");
});

describe.concurrent.each(singles)("the second connection of %s", (_, create) => {
  async function throughProxy() {
    const proxy = await startProxy(urls.redis);
    closers.push(proxy.stop);
    const client = await open(create(proxy.url));
    return { proxy, client, store: redisStore(client, { prefix: freshPrefix() }) };
  }

  test("closes after each burst of contention", async () => {
    const { proxy, store } = await throughProxy();
    for (let burst = 0; burst < 3; burst++) {
      const held = await createLock(store, "key").acquire();
      const waiting = createLock(store, "key").run(ignore);
      await until(() => proxy.connections === 2);
      await held.release();
      await waiting;
      await until(() => proxy.connections === 1, 10_000);
    }
  });

  test("closes when the user's client does", async () => {
    const { proxy, client, store } = await throughProxy();
    await store.subscribe("news", deaf);
    await close(client);
    await until(() => proxy.connections === 0, 10_000);
  });

  test("fails with the reason why it could not open, and can be opened later", async () => {
    const { proxy, store } = await throughProxy();
    proxy.setMode("refuse");
    const error = await store.subscribe("news", deaf).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(StoreError);
    expect(error.cause.message).toMatch(/Socket closed unexpectedly|ECONNRESET|EPIPE/);
    proxy.setMode("pass");
    const unsubscribe = await store.subscribe("news", deaf);
    unsubscribe();
    await until(() => proxy.connections === 1, 10_000);
  });
});

describe.concurrent("a client that is not connected", () => {
  const calls: ((store: Store) => Promise<unknown>)[] = [
    (store) => store.get("key"),
    (store) => store.set("key", "value"),
    (store) => store.subscribe("news", deaf),
    (store) => createLock(store, "key").acquire(),
    (store) => createLocks(store).list(),
  ];

  async function expectToBeTold(store: Store): Promise<void> {
    for (const call of calls) {
      const error = await call(store).catch((thrown) => thrown);
      expect(error, `${call}`).toBeInstanceOf(StoreError);
      expect(error.message).toMatch(/the Redis client is not connected.*connect\(\)/);
      expect(error.outcomeUnknown).toBe(false);
      expect(error.cause).toBeInstanceOf(Error);
    }
  }

  const kinds: [name: string, create: () => Client][] = [
    ...singles.map(([name, create]) => [name, () => create(urls.redis)]),
    ["a node-redis 4 cluster", () => version4.createCluster({ rootNodes })],
    ["a pool", () => current.createClientPool({ url: urls.redis })],
    ["a cluster", () => current.createCluster({ rootNodes })],
  ];

  test.each(kinds)("says so before connect(), and sends nothing: %s", async (_, create) => {
    const client = create();
    const store = redisStore(client, { prefix: freshPrefix() });
    await expectToBeTold(store);
    await open(client);
    expect(await store.get("key")).toBeUndefined();
    expect(await createLock(store, "key").isLocked()).toBe(false);
  });

  test.each(kinds)("says so once it is closed: %s", async (_, create) => {
    const client = await open(create());
    const store = redisStore(client, { prefix: freshPrefix() });
    await createLock(store, "key").run(ignore);
    await close(client);
    await expectToBeTold(store);
  });

  test("says so for a sentinel", () => {
    const sentinelRootNodes = [{ host: "127.0.0.1", port: Number(new URL(urls.redis).port) }];
    return expectToBeTold(redisStore(current.createSentinel({ name: "primary", sentinelRootNodes })));
  });

  test.each([
    ["node-redis", current],
    ["node-redis 4", version4],
  ])("keeps the error of %s as the cause", async (_, { createClient, ClientClosedError }) => {
    const store = redisStore(createClient({ url: urls.redis }));
    const { cause } = await store.set("key", "value").catch((thrown) => thrown);
    expect(cause).toBeInstanceOf(ClientClosedError);
  });

  test("leaves the outcome unknown for a write that was under way when it closed", async () => {
    const proxy = await startProxy(urls.redis);
    closers.push(proxy.stop);
    const client = await open(current.createClient({ url: proxy.url }));
    proxy.setMode("stall");
    const writing = redisStore(client, { prefix: freshPrefix() }).set("key", "value");
    client.destroy();
    await expect(writing).rejects.toMatchObject({ outcomeUnknown: true });
  });
});
