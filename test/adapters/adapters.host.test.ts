// The traps of each server and client.
import { afterAll, describe, expect, test } from "vitest";
import { d1Store, durableObjectStore } from "../../adapters/cloudflare.ts";
import { memcachedStore } from "../../adapters/memcached.ts";
import { natsStore } from "../../adapters/nats.ts";
import { postgresStore } from "../../adapters/postgres.ts";
import { redisStore } from "../../adapters/redis.ts";
import { sqliteStore } from "../../adapters/sqlite.ts";
import { upstashStore } from "../../adapters/upstash.ts";
import { createLock, createLocks, LimitError, StoreError, UnsupportedError } from "../../mod.ts";
import { backends, freshPrefix, hasSqlite, urls } from "../fixtures/backends.ts";
import { type Connection, connect, via } from "../fixtures/clients.ts";
import { until } from "../fixtures/events.ts";
import { impatient } from "../fixtures/intercept.ts";
import { startProxy } from "../fixtures/proxy.ts";
import { upstashClient } from "../fixtures/upstash.ts";

const closers: (() => unknown)[] = [];
afterAll(async () => {
  for (const close of closers.reverse()) await close();
});
async function open(url: string): Promise<Connection> {
  const connection = await connect(url);
  closers.push(connection.close);
  return connection;
}
async function throughProxy(url: string) {
  const proxy = await startProxy(url);
  closers.push(proxy.stop);
  return { proxy, ...(await open(proxy.url)) };
}

const bucket = () => `${urls.nats}/${crypto.randomUUID()}`;
const redisClients = ["redis", "ioredis", ...("Bun" in globalThis ? ["bun"] : [])].map((scheme) =>
  via(scheme, urls.redis),
);
const servers = [
  ...redisClients,
  urls.memcached,
  urls.postgres,
  via("postgres+js", urls.postgres),
  bucket(),
  ...[urls.upstash].filter((url) => url.includes("127.0.0.1")),
];

describe.concurrent("a client", () => {
  test.each([
    redisStore,
    upstashStore,
    memcachedStore,
    natsStore,
    sqliteStore,
    postgresStore,
    d1Store,
    durableObjectStore,
  ])("of the wrong kind is refused by %o", async (adapter) => {
    const other = adapter === upstashStore ? (await open(urls.redis)).client : upstashClient(urls.upstash);
    for (const wrong of [undefined, "redis://localhost", {}, other])
      expect(() => adapter(wrong)).toThrow(/client must be a/);
    await expect(adapter(Promise.resolve(other)).get("key")).rejects.toThrow(TypeError);
    expect(() => adapter(() => other, { prefx: "a" })).toThrow('unknown option "prefx"');
    expect(() => adapter(() => other, { requestTimeout: "5" })).toThrow("requestTimeout must be");
  });

  test("keeps to its own keyPrefix, on the same keys in node-redis and ioredis", async () => {
    const { createClient, createClientPool } = await import("redis");
    const keyPrefix = `[${freshPrefix()}`;
    const options = { url: urls.redis, keyPrefix };
    const plain = (await open(urls.redis)).store();
    const ioredis = (await open(`${via("ioredis", urls.redis)}?keyPrefix=${keyPrefix}`)).store();
    for (const client of [createClient(options), createClientPool(options)]) {
      await client.connect();
      closers.push(() => client.destroy());
      const [store, key, heard] = [redisStore(client), crypto.randomUUID(), []];
      await store.set(key, "value");
      expect([await plain.get(key), await ioredis.get(key)]).toEqual([undefined, "value"]);
      await createLock(store, key).acquire();
      expect(await createLock(ioredis, key).isLocked()).toBe(true);
      expect(await createLocks(store).list(key)).toMatchObject([{ key }]);
      const unsubscribe = await store.subscribe(key, { onMessage: (text) => heard.push(text), onLost() {} });
      await Promise.all([store.publish(key, "own"), ioredis.publish(key, "other")]);
      await until(() => heard.length === 2);
      unsubscribe();
    }
  });

  test("can come from a function, which is called at first use and again only after a failure", async () => {
    const { client } = await open(urls.redis);
    let calls = 0;
    const store = redisStore(async () => (++calls === 1 ? Promise.reject(new Error("not yet")) : client));
    expect(calls).toBe(0);
    await expect(store.get("key")).rejects.toMatchObject({
      code: "ONCELY_STORE",
      cause: new Error("not yet"),
    });
    await Promise.all([store.get("a"), store.get("b")]);
    await store.get("c");
    expect(calls).toBe(2);
  });
});

describe.concurrent.each(backends.filter(({ url }) => url))("$name", (backend) => {
  test("keeps prefixes apart, however they overlap", async () => {
    const base = freshPrefix();
    const places = [
      ["", "a:b"],
      ["a", ":b"],
      ["a:", "b"],
      ["{a", "b"],
      ["", "a{b"],
      ["|a", "b"],
      [".a", "b"],
    ];
    const stores = places.map(([prefix]) => backend.store({ prefix: base + prefix }));
    for (const [at, [, key]] of places.entries()) await stores[at].set(key, `${at}`);
    for (const [at, [, key]] of places.entries()) expect(await stores[at].get(key)).toBe(`${at}`);
  });

  test("refuses a bad key, value or ttl, and writes nothing", async () => {
    const store = backend.store({ maxValueBytes: 10 });
    await expect(store.set("", "value")).rejects.toThrow("key must be a non-empty string");
    await expect(store.set("key", 5)).rejects.toThrow(TypeError);
    await expect(store.set("key", "value", 0)).rejects.toThrow(RangeError);
    await expect(store.set("key", "secret é é")).rejects.toThrow(
      new LimitError('Cannot write "key": the value must be at most 10 bytes, got 12'),
    );
    expect(await store.get("key")).toBeUndefined();
  });
});

describe.concurrent.each(servers)("over %s", (url) => {
  test("a silent server is a StoreError at the deadline, and a late grant is released", async () => {
    const { proxy, store } = await throughProxy(url);
    const prefix = freshPrefix();
    const patient = store({ prefix });
    await createLock(patient, "key").run(() => {});
    proxy.setMode("stall");
    const hasty = store({ prefix, requestTimeout: 200 });
    await expect(hasty.set("other", "secret")).rejects.toMatchObject({
      outcomeUnknown: true,
      message: expect.stringMatching(/^[^"]*"other"[^"]* 200 ms; its outcome is unknown$/),
    });
    await expect(hasty.get("other")).rejects.toMatchObject({ outcomeUnknown: false });
    await expect(createLock(hasty, "key", { ttl: "1h" }).tryAcquire()).rejects.toThrow(StoreError);
    proxy.setMode("pass");
    expect(await createLock(patient, "key").run(() => "ran")).toBe("ran");
  });
});

describe.concurrent.each([...redisClients, bucket()])("subscriptions over %s", (url) => {
  test("report a cut connection, and can be made again", async () => {
    const { proxy, store: storeOn } = await throughProxy(url);
    const store = storeOn({ prefix: freshPrefix() });
    const heard: string[] = [];
    const subscriber = { onMessage: (text) => heard.push(text), onLost: () => heard.push("lost") };
    await store.subscribe("news", subscriber);
    proxy.cut();
    await until(() => heard.length > 0);
    await until(() =>
      store.get("key").then(
        () => true,
        () => false,
      ),
    );
    const unsubscribe = await store.subscribe("news", subscriber);
    await store.publish("news", "again");
    await until(() => heard.length > 1);
    expect(heard).toEqual(["lost", "again"]);
    unsubscribe();
    await until(() => proxy.connections === 1);
  });

  test("are two for a subscriber that is added twice, and one stays when the other ends", async () => {
    const store = (await open(url)).store({ prefix: freshPrefix() });
    const heard: string[] = [];
    const subscriber = { onMessage: (text) => heard.push(text), onLost() {} };
    const [first, second] = [
      await store.subscribe("news", subscriber),
      await store.subscribe("news", subscriber),
    ];
    first();
    await store.publish("news", "still here");
    await until(() => heard.length > 0);
    second();
    expect(heard).toEqual(["still here"]);
  });

  test("end when the user's client closes", async () => {
    const { proxy, store, close } = await throughProxy(url);
    let isLost = false;
    await store().subscribe("news", {
      onMessage() {},
      onLost: () => {
        isLost = true;
      },
    });
    await close();
    await until(() => isLost && proxy.connections === 0);
  });
});

describe.concurrent("Upstash", () => {
  test.each([
    { automaticDeserialization: false },
    { enableAutoPipelining: false },
    { responseEncoding: false },
  ])("keeps values whole with %j", async (options) => {
    const store = upstashStore(upstashClient(urls.upstash, options), { prefix: freshPrefix() });
    for (const value of ["1", "null", '{ "a": 1 }', "OK", ""]) {
      await store.set("key", value);
      expect(await store.get("key")).toBe(value);
    }
  });

  test("takes the reply that an aborted client makes up for a failure", async () => {
    const store = upstashStore(
      upstashClient(urls.upstash, { signal: AbortSignal.abort("OK"), enableAutoPipelining: false }),
    );
    const calls = [
      store.get("key"),
      store.setNX("key", "value"),
      createLock(impatient({ ...store }), "key").tryAcquire(),
    ];
    await Promise.all(calls.map((call) => expect(call).rejects.toThrow(StoreError)));
  });

  test("keeps values out of its errors and their causes", async () => {
    const error = await upstashStore(upstashClient(`${urls.upstash}wrong`))
      .set("key", "secret")
      .catch((thrown) => thrown);
    expect(error).toBeInstanceOf(StoreError);
    expect(`${error.stack} ${error.cause.stack}`).not.toContain("secret");
  });
});

describe.concurrent("Memcached", () => {
  test("does not fail over to a server where the lock is free", async () => {
    const { default: memjs } = await import("memjs");
    const [first, second] = [await startProxy(urls.memcached), await startProxy(urls.memcached)];
    const client = memjs.Client.create([first, second].map(({ url }) => new URL(url).host).join(), {
      failover: true,
      timeout: 30,
    });
    closers.push(first.stop, second.stop, () => client.close());
    first.setMode("refuse");
    const store = memcachedStore(client, { requestTimeout: 1500 });
    const outcomes = await Promise.allSettled([..."abcdefgh"].map((key) => store.get(key)));
    expect(new Set(outcomes.map(({ status }) => status)).size).toBe(2);
  });

  test("a swap past the server's own limit leaves the old value", async () => {
    const store = (await open(urls.memcached)).store({ prefix: freshPrefix(), maxValueBytes: 5_000_000 });
    await store.set("key", "old");
    await expect(store.compareAndSwap("key", "old", "x".repeat(2_000_000))).rejects.toThrow(LimitError);
    expect(await store.get("key")).toBe("old");
  });

  test("works when the client's counter wraps", async () => {
    const { client, store } = await open(urls.memcached);
    client.seq = 2 ** 31 - 1;
    expect(await store({ prefix: freshPrefix() }).setNX("key", "value")).toBe(true);
  });
});

describe.concurrent("NATS", () => {
  const messagesIn = async (kv) => (await kv.status()).values;

  test("sweep clears expired values and markers", async () => {
    const { client, store: storeOn } = await open(bucket());
    const store = storeOn({ sweepInterval: Infinity });
    await Promise.all([
      store.set("stays", "value"),
      store.set("expires", "value", 1),
      store.set("deleted", "value"),
    ]);
    await store.delete("deleted");
    await until(async () => !(await store.get("expires")));
    expect(await store.sweep()).toBe(2);
    // The other message is the clock's probe.
    expect([await messagesIn(client), await store.get("stays")]).toEqual([2, "value"]);
  });

  test("a process that writes sweeps by itself", async () => {
    const { client, store: storeOn } = await open(bucket());
    const store = storeOn({ sweepInterval: 200 });
    await Promise.all(Array.from({ length: 20 }, (_, at) => store.set(`${at}`, "value", 1)));
    await until(() => store.set("busy", "value").then(async () => (await messagesIn(client)) <= 3));
  });

  test("a value past the server's own limit is a LimitError", async () => {
    const store = (await open(bucket())).store({ maxValueBytes: 5_000_000 });
    await expect(store.set("key", "x".repeat(2_000_000))).rejects.toThrow(LimitError);
  });

  test.each(["nats", "nats+v3"])("a bucket from %s with a ttl of its own is refused", async (scheme) => {
    const { client, store } = await open(via(scheme, bucket()));
    await client.jsm.streams.update(client.stream, { max_age: 600e9 });
    await expect(store().set("key", "value")).rejects.toThrow(/bucket .* has a ttl/);
    await expect(createLock(store(), "key").tryAcquire()).rejects.toThrow(UnsupportedError);
    expect(await store().get("key")).toBeUndefined();
  });

  test("reads go to the leader, not to a replica", async () => {
    const { client, store } = await open(bucket());
    const subjects: string[] = [];
    client.js.nc.subscribe("$JS.API.>", {
      callback: (_, { subject }) =>
        subject.endsWith(client.stream) || subject.includes(`${client.stream}.`) ? subjects.push(subject) : 0,
    });
    await store().get("key");
    await client.js.nc.flush();
    expect(subjects).toEqual([`$JS.API.STREAM.MSG.GET.${client.stream}`]);
  });
});

if (hasSqlite) {
  describe.concurrent("SQLite", () => {
    const file = () => `${urls.sqlite}/${crypto.randomUUID()}.db`;

    test("waits out a busy database without blocking, and gives up at the deadline", async () => {
      const url = file();
      const [{ client: blocker }, { store }] = [await open(url), await open(url)];
      blocker.exec("BEGIN IMMEDIATE");
      await expect(store({ requestTimeout: 100 }).set("never", "value")).rejects.toThrow(StoreError);
      const writing = store().set("key", "value");
      setTimeout(() => blocker.exec("COMMIT"), 50);
      await writing;
      expect([await store().get("key"), await store().get("never")]).toEqual(["value", undefined]);
    });

    test("acknowledges no write inside the user's transaction", async () => {
      const { client, store } = await open(file());
      client.exec("BEGIN");
      const writing = store().set("key", "value");
      setTimeout(() => client.exec("ROLLBACK"), 20);
      await writing;
      expect(await store().get("key")).toBe("value");
    });

    test("clears expired rows as it writes, and on sweep", async () => {
      const { client, store: storeOn } = await open(file());
      const store = storeOn();
      const rows = () => client.prepare("SELECT count(*) AS rows FROM oncely").get().rows;
      for (let at = 0; at < 2000; at++) await store.set(`${at}`, "value", 1);
      expect(rows()).toBeLessThan(1500);
      await until(async () => !(await store.get("1999")));
      await store.sweep();
      expect(rows()).toBe(0);
    });
  });
}
