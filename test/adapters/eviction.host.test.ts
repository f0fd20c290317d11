// The features whose records must last refuse a server that evicts keys.
import { describe, expect, test } from "vitest";
import { memcachedStore } from "../../adapters/memcached.ts";
import { redisStore } from "../../adapters/redis.ts";
import { createClaims, createMap, createOnce, createSequence, memoryStore, type Store } from "../../mod.ts";
import { freshPrefix, urls } from "../fixtures/backends.ts";
import { via } from "../fixtures/clients.ts";
import { ask, startRedisCluster } from "../fixtures/clusters.ts";
import { until } from "../fixtures/events.ts";
import { startGateway } from "../fixtures/gateway.ts";
import { startProxy } from "../fixtures/proxy.ts";
import { type Server, startMemcached, startRedis } from "../fixtures/servers.ts";
import { partialWrappers, wholeWrappers } from "../store/fixtures/wrappers.ts";
import {
  expectDurableFeaturesToWork,
  expectOtherFeaturesToWork,
  expectRefusals,
} from "./fixtures/durable-calls.ts";
import { open, own, SCHEMES } from "./redis/fixtures/own-server.ts";

const EVICTING = ["--maxmemory", "100mb", "--maxmemory-policy", "volatile-lru"];
const BY_POLICY = /maxmemory-policy volatile-lru.*noeviction/;

const [evicting, keeping, silent, cluster, memcached] = await Promise.all([
  startRedis(...EVICTING).then(own),
  startRedis().then(own),
  startRedis(...EVICTING, "--rename-command", "INFO", "").then(own),
  startRedisCluster(() => EVICTING).then(own),
  startMemcached().then(own),
]);
const gateway = own(await startGateway(evicting.url));

async function keysIn(store: Store): Promise<string[]> {
  const keys = [];
  for await (const key of store.list("")) keys.push(key);
  return keys;
}

/** How often scripts and clients have run INFO, besides this. */
async function infosOn(server: Server): Promise<number> {
  const calls = Number(
    /cmdstat_info:calls=(\d+)/.exec(`${await ask(server, "INFO", "commandstats")}`)?.[1] ?? 0,
  );
  await ask(server, "CONFIG", "RESETSTAT");
  return calls;
}

describe.concurrent.each([
  ...SCHEMES.map((scheme) => [scheme, via(scheme, evicting.url)]),
  ["a pool", via("redis+pool", evicting.url)],
  ["a node-redis cluster", via("redis+cluster", cluster.url)],
  ["an ioredis cluster", via("ioredis+cluster", cluster.url)],
  ["Upstash", gateway.url],
])("a Redis that evicts, through %s", (_, url) => {
  test("is refused by every method, with nothing written", async () => {
    const { store } = await open(url);
    const prefix = freshPrefix();
    await expectRefusals(() => store({ prefix }), BY_POLICY);
    expect(await keysIn(store({ prefix }))).toEqual([]);
  });

  test("is refused when a claim is the client's first call", async () => {
    const store = (await open(url)).store({ prefix: freshPrefix() });
    await expect(createClaims(store, "posts").claim("key", "alice")).rejects.toThrow(BY_POLICY);
    expect(await keysIn(store)).toEqual([]);
  });

  test("serves the other features, and all with allowEviction, which is for one store alone", async () => {
    const { store } = await open(url);
    await expectOtherFeaturesToWork(store({ prefix: freshPrefix() }), memoryStore());
    await expectDurableFeaturesToWork(store({ prefix: freshPrefix(), allowEviction: true }));
    await expect(createSequence(store(), "invoices").next()).rejects.toThrow(BY_POLICY);
    await expectDurableFeaturesToWork(store({ prefix: freshPrefix(), allowEviction: true }));
  });
});

describe("Redis", () => {
  test.each(Object.entries(wholeWrappers))("is refused or allowed through %s", async (_, wrap) => {
    const { store } = await open(evicting.url);
    const prefix = freshPrefix();
    await expectRefusals(() => wrap(store({ prefix })), BY_POLICY);
    expect(await keysIn(store({ prefix }))).toEqual([]);
    await expectDurableFeaturesToWork(wrap(store({ prefix, allowEviction: true })));
    await expectDurableFeaturesToWork({ ...store({ prefix: freshPrefix() }), allowEviction: true });
  });

  test("is refused by its policy, though it has no limit yet, until that is set right", async () => {
    const server = own(await startRedis("--maxmemory-policy", "allkeys-lru"));
    const store = (await open(server.url)).store();
    await expect(createSequence(store, "invoices").next()).rejects.toThrow("allkeys-lru");
    await ask(server, "CONFIG", "SET", "maxmemory-policy", "noeviction");
    expect(
      await until(() =>
        createSequence(store, "invoices")
          .next()
          .catch(() => 0),
      ),
    ).toBe(1);
  });

  test("is asked once for each client, by all its stores and by calls that start together", async () => {
    const { store } = await open(keeping.url);
    await infosOn(keeping);
    await Promise.all([1, 2].map(() => expectDurableFeaturesToWork(store({ prefix: freshPrefix() }))));
    await expectDurableFeaturesToWork(store({ prefix: freshPrefix() }));
    expect(await infosOn(keeping)).toBe(1);
  });

  test("is not asked for a cache, a lock or a throttle", async () => {
    const { store } = await open(keeping.url);
    await infosOn(keeping);
    await expectOtherFeaturesToWork(store({ prefix: freshPrefix() }), memoryStore());
    expect(await infosOn(keeping)).toBe(0);
  });

  test("is asked in the first script, with no round trip of its own", async () => {
    // Another process has left the server with the script.
    await createSequence((await open(keeping.url)).store({ prefix: freshPrefix() }), "invoices").next();
    const proxy = own(await startProxy(keeping.url));
    const store = (await open(proxy.url)).store({ prefix: freshPrefix() });
    const before = proxy.roundTrips;
    expect(await createSequence(store, "invoices").next()).toBe(1);
    expect(proxy.roundTrips - before).toBe(1);
  });

  test("is asked beside the first read of a feature that has no script", async () => {
    const { client } = await open(via("ioredis", keeping.url));
    await createMap((await open(keeping.url)).store({ prefix: freshPrefix() }), "stock").get("key");
    const events: string[] = [];
    const send = client.sendCommand.bind(client);
    await client.ping();
    client.sendCommand = (command, ...rest) => {
      events.push("sent");
      command.promise.then(() => events.push("answered"));
      return send(command, ...rest);
    };
    await createMap(redisStore(client, { prefix: freshPrefix() }), "stock").get("key");
    expect(events.slice(0, 4)).toEqual(["sent", "sent", "answered", "answered"]);
  });
});

describe("a Redis that will not say is used", () => {
  async function userWith(...rights: string[]): Promise<string> {
    const name = crypto.randomUUID();
    await ask(evicting, "ACL", "SETUSER", name, "on", ">secret", "~*", "&*", ...rights);
    return evicting.url.replace("//", `//${name}:secret@`);
  }
  const LEAST = ["+@read", "+@write", "+@scripting", "+@pubsub", "+time"];

  test("as INFO is denied, which +info mends", async () => {
    await expectDurableFeaturesToWork(
      (await open(await userWith(...LEAST))).store({ prefix: freshPrefix() }),
    );
    const { store } = await open(await userWith(...LEAST, "+info"));
    await expect(createSequence(store(), "invoices").next()).rejects.toThrow(BY_POLICY);
  });

  test("as INFO is renamed", async () => {
    await expectDurableFeaturesToWork((await open(silent.url)).store());
  });

  test("by a user who may only read, and run no script", async () => {
    const prefix = freshPrefix();
    await createMap((await open(evicting.url)).store({ prefix, allowEviction: true }), "stock").set("tea", 3);
    const reader = (await open(await userWith("+@read"))).store({ prefix });
    expect(await createMap(reader, "stock").get("tea")).toBe(3);
  });

  test.each([
    ["a once", (store) => createOnce(store, "first").run("key", () => {})],
    ["a claim", (store) => createClaims(store, "first").claim("key", "alice")],
  ])("as a proxy turns down each script that has the question, starting with %s", async (_, start) => {
    const { client, store } = await open(via("ioredis", evicting.url));
    const send = client.sendCommand.bind(client);
    let declined = 0;
    // No such script has ever got past that proxy.
    await client.script("FLUSH");
    client.sendCommand = (command, ...rest) => {
      if (!`${command.args[0]}`.includes('"INFO"')) return send(command, ...rest);
      declined++;
      command.reject(new Error("ERR command is not supported in a script"));
      return command.promise;
    };
    await start(store({ prefix: freshPrefix() }));
    await expectDurableFeaturesToWork(store({ prefix: freshPrefix() }));
    expect(declined).toBe(1);
  });

  test("but not one that denied the key when it was first asked", async () => {
    const server = own(await startRedis(...EVICTING));
    const { client, store: storeOn } = await open(server.url);
    const store = storeOn();
    await client.sendCommand(["ACL", "SETUSER", "default", "resetkeys"]);
    await expect(createMap(store, "stock").get("key")).rejects.toThrow("NOPERM");
    await client.sendCommand(["ACL", "SETUSER", "default", "allkeys"]);
    await expect(createMap(store, "stock").get("key")).rejects.toThrow(BY_POLICY);
  });
});

describe("Memcached", () => {
  test.each(Object.entries({ "no wrapper": (store) => store, ...wholeWrappers, ...partialWrappers }))(
    "is refused or allowed through %s",
    async (_, wrap) => {
      const { client } = await open(memcached.url);
      const storeWith = (options?: object) =>
        wrap(memcachedStore(client, { prefix: freshPrefix(), ...options }));
      await expectRefusals(storeWith, /Memcached can evict any key/);
      await expectOtherFeaturesToWork(storeWith(), memoryStore());
      await expectDurableFeaturesToWork(storeWith({ allowEviction: true }));
    },
  );
});

test("a store of the user's own that evicts is refused, unless it allows eviction", async () => {
  const store = {
    ...partialWrappers["a wrapper written by hand"](memoryStore()),
    name: "Redix",
    evicts: true,
  };
  await expectRefusals(() => store, /Redix can evict any key/);
  await expectOtherFeaturesToWork(store, memoryStore());
  await expectDurableFeaturesToWork({ ...store, allowEviction: true });
});

describe.concurrent.each(["nats", "nats+v3"])("a NATS bucket, through %s", (scheme) => {
  async function bucketWith(config: object) {
    const connection = await open(`${via(scheme, urls.nats)}/${crypto.randomUUID()}`);
    await connection.client.jsm.streams.update(connection.client.stream, config);
    return connection;
  }

  test.each(["max_bytes", "max_msgs"])("that discards old messages at %s is refused", async (limit) => {
    const { store } = await bucketWith({ discard: "old", [limit]: 1_000_000 });
    await expectRefusals(() => store({ sweepInterval: Infinity }), /discard: old.*Set discard to new/);
    expect(await keysIn(store())).toEqual([]);
    await expect(createSequence(partialWrappers["a class"](store()), "ids").next()).rejects.toThrow(
      "discard",
    );
    await expectOtherFeaturesToWork(store(), memoryStore());
    await expectDurableFeaturesToWork(store({ allowEviction: true }));
  });

  test.each([{ max_bytes: 1_000_000 }, { discard: "old" }])("with only %o keeps its keys", async (config) => {
    await expectDurableFeaturesToWork((await bucketWith(config)).store());
  });
});
