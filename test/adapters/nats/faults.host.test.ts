import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, describe, expect, test, vi } from "vitest";
import { natsStore } from "../../../adapters/nats.ts";
import { createCache, createLock, type Store } from "../../../mod.ts";
import { urls } from "../../fixtures/backends.ts";
import { sleep, until } from "../../fixtures/events.ts";
import { startProxy } from "../../fixtures/proxy.ts";
import { startServer } from "../../fixtures/servers.ts";
import { failureOf, refusal, resources } from "../fixtures/refusals.ts";

const own = resources();
const log = vi.spyOn(console, "error").mockImplementation(() => {});
afterAll(() => log.mockRestore());
/** Waits for a line of the log. The tests run at once, so each looks for its own bucket. */
const logged = (bucket: string): Promise<string> =>
  until(() => log.mock.calls.map(String).find((line) => line.includes(bucket)));
const newName = (): string => crypto.randomUUID();
const unsupported = (message: RegExp): object => ({
  name: "UnsupportedError",
  message: expect.stringMatching(message),
});

const clients = {
  async nats(options: object) {
    const connection = own(await (await import("nats")).connect(options));
    const { views } = connection.jetstream();
    return { connection, bucket: (name: string, given: object = {}) => views.kv(name, given) };
  },
  async "@nats-io/kv"(options: object) {
    const connection = own(await (await import("@nats-io/transport-node")).connect(options));
    const kvm = new (await import("@nats-io/kv")).Kvm(connection);
    return { connection, bucket: (name: string, given: object = {}) => kvm.create(name, given) };
  },
};

/** Each user is named for the one thing that it may not do. */
const DENIED = {
  nothing: {},
  write: { publish: { deny: ["$KV.>"] } },
  read: { publish: { deny: ["$JS.API.STREAM.MSG.GET.>"] } },
  info: { publish: { deny: ["$JS.API.STREAM.INFO.>"] } },
  purge: { publish: { deny: ["$JS.API.STREAM.PURGE.>"] } },
  statistics: { publish: { deny: ["$SYS.>"] } },
  hear: { subscribe: { deny: ["_INBOX.>"] } },
  notify: { publish: { deny: ["oncely.>"] } },
  listen: { subscribe: { deny: ["oncely.>"] } },
};
const guarded = own(
  await startServer("nats-server", "nats", (port, folder) => {
    const users = Object.entries(DENIED).map(([user, permissions]) => ({ user, password: "p", permissions }));
    const file = join(folder, "nats.conf");
    writeFileSync(file, JSON.stringify({ authorization: { users } }, null, 2));
    return ["-a", "127.0.0.1", "-p", `${port}`, "-js", "-sd", folder, "-c", file];
  }),
);

/** Writes values of falling sizes until not even the smallest fits. Resolves to the first refusal. */
async function fill(store: Store, ttl?: number): Promise<object> {
  let count = 0;
  const fillWith = async (value: string): Promise<void> => {
    while (count < 1000) await store.set(`${count++}`, value, ttl);
  };
  const failure = await failureOf(fillWith("x".repeat(500)));
  await failureOf(fillWith(""));
  return failure;
}

const succeeds = (call: Promise<unknown>): Promise<boolean> =>
  call.then(
    () => true,
    () => false,
  );

describe.concurrent.each(Object.keys(clients) as (keyof typeof clients)[])("with %s,", (client) => {
  const open = (options?: object) => clients[client]({ servers: new URL(urls.nats).host, ...options });
  const newBucket = async (options?: object) => (await open()).bucket(newName(), options);

  test("a lock and a write outlast a cut connection, though their requests were lost with it", async () => {
    const proxy = own(await startProxy(urls.nats));
    const { bucket } = await open({
      servers: new URL(proxy.url).host,
      reconnectTimeWait: 100,
      maxReconnectAttempts: -1,
    });
    const store = natsStore(bucket(newName()));
    const cache = createCache(store, "test");
    await cache.set("key", "old");
    proxy.setMode("lose replies");
    const calls = Promise.all([createLock(store, "key").run(() => "ran"), cache.set("key", "new")]);
    await sleep(100);
    proxy.cut();
    proxy.setMode("pass");
    expect(await calls).toEqual(["ran", undefined]);
  });

  test("a store with readOnly reads by the server's clock, and changes nothing", async () => {
    const bucket = await newBucket();
    const [writer, reader] = [natsStore(bucket), natsStore(bucket, { readOnly: true })];
    await Promise.all([writer.set("kept", "value", 60_000), writer.set("expired", "value", 1)]);
    await until(async () => (await writer.get("expired")) === undefined);
    const lastWrite = async () => (await bucket.status()).streamInfo.state.last_seq;
    const before = await lastWrite();

    await until(async () => (await reader.get("expired")) === undefined);
    expect(await reader.get("kept")).toBe("value");
    for (const write of [
      () => reader.set("kept", "other"),
      () => reader.delete("kept"),
      () => reader.sweep(),
    ])
      await expect(write()).rejects.toThrow("NATS was opened with readOnly");
    expect(await lastWrite()).toBe(before);
  });

  test("a store with readOnly names the right that it needs for the time of an old server", async () => {
    const { bucket } = await open({ servers: new URL(guarded.url).host, user: "statistics", pass: "p" });
    await expect(natsStore(await bucket(newName()), { readOnly: true }).now("key")).rejects.toThrow(
      'no permission to publish to "$SYS.REQ.ACCOUNT.PING.STATZ"',
    );
  });

  describe("a bucket", () => {
    test.each([false, true])("that mirrors another is refused (bindOnly: %s)", async (bindOnly) => {
      const { bucket } = await open();
      const [origin, mirror] = [newName(), newName()];
      await bucket(origin);
      await bucket(mirror, { mirror: { name: origin } });
      const store = natsStore(bucket(mirror, { bindOnly }));
      for (const call of [store.get("key"), store.set("key", "value"), store.now("key"), store.sweep()].map(
        failureOf,
      )) {
        expect(await call).toMatchObject(unsupported(/is a mirror/));
      }
    });

    test("that has sources is refused", async () => {
      const { bucket } = await open();
      const { jsm } = await bucket(newName());
      const [origin, name] = [newName(), newName()];
      await jsm.streams.add({ name: origin, subjects: [`$KV.${name}.>`] });
      await jsm.streams.add({ name: `KV_${name}`, subjects: [name], sources: [{ name: origin }] });
      const kv = await bucket(name);
      await kv.put("oncely=003a.key", "1:{}\nvalue");
      await until(() => kv.get("oncely=003a.key"));
      const store = natsStore(kv);
      expect(await failureOf(store.get("key"))).toMatchObject(unsupported(/has sources/));
      expect(await failureOf(store.set("key", "value"))).toMatchObject(unsupported(/has sources/));
    });

    test("with a key codec is refused by whatever cannot work with one", async () => {
      const { Base64KeyCodec, NoopKvCodecs } = await import("@nats-io/kv");
      const store = natsStore(newBucket({ codec: { ...NoopKvCodecs(), key: Base64KeyCodec() } }));
      const calls = [store.set("key", "value", 1000), createLock(store, "key").tryAcquire(), store.sweep()];
      for (const failure of await Promise.all(calls.map(failureOf))) {
        expect(failure).toMatchObject(unsupported(/key codec.*without/));
      }
    });

    test("that does not exist is named, and works once it does", async () => {
      const { bucket } = await open();
      const name = newName();
      const store = natsStore(bucket(name, { bindOnly: true }));
      const calls = [store.get("key"), store.set("key", "value"), store.now("key"), store.sweep()];
      for (const failure of await Promise.all(calls.map(failureOf))) {
        expect(failure).toEqual(refusal("lasts", new RegExp(`has no bucket "${name}". Create it`)));
      }
      await bucket(name);
      expect(await store.setNX("key", "value", 1000)).toBe(true);
    });

    test("that is deleted while in use does not pass for an empty one", async () => {
      const kv = await newBucket();
      const store = natsStore(kv);
      await store.set("key", "value");
      await kv.destroy();
      expect(await failureOf(store.get("key"))).toEqual(refusal("lasts", /has no bucket/));
      expect(await failureOf(store.set("key", "value"))).toEqual(refusal("passes", /no server that answers/));
    });

    test("that is sealed is named", async () => {
      const kv = await newBucket();
      const store = natsStore(kv);
      await store.set("key", "value", 1);
      await store.set("other", "value");
      await store.delete("other");
      await kv.jsm.streams.update(kv.stream, { sealed: true });
      expect(await failureOf(store.sweep())).toEqual(refusal("lasts", /sealed/));
    });
  });

  describe.each([
    { history: 1, storage: "file" },
    { history: 5, storage: "file" },
    { history: 1, storage: "memory" },
  ])("a full bucket (%j)", (options) => {
    const small = () => newBucket({ ...options, max_bytes: 8000 });

    test("says so, and recovers by itself once its entries expire", async () => {
      const store = natsStore(small());
      expect(await fill(store, 1000)).toMatchObject({
        message: expect.stringMatching(/bucket .* is full.*max_bytes/),
        outcomeUnknown: false,
      });
      await until(() => succeeds(store.set("new", "x".repeat(5000))));
    });

    test("is read and swept by a process that has yet to read the clock", async () => {
      const kv = await small();
      await fill(natsStore(kv, { sweepInterval: Infinity }), 500);
      // Some servers let an empty message past max_bytes, and none past max_msgs.
      await kv.jsm.streams.update(kv.stream, { max_msgs: (await kv.status()).values });
      await until(() => natsStore(kv).sweep());
    });

    test("lets a key be deleted, however small", async () => {
      const store = natsStore(small(), { sweepInterval: Infinity });
      expect(await fill(store)).toEqual(refusal("lasts", /is full/));
      const keys: string[] = [];
      for await (const key of store.list("")) keys.push(key);
      for (const key of keys.sort((one, other) => Number(other) - Number(one)).slice(0, 3)) {
        expect(await store.compareAndDelete(key, "other")).toBe(false);
        expect([await store.delete(key), await store.get(key)]).toEqual([true, undefined]);
      }
    });
  });

  test("in a full bucket a lock is released, and a key is kept for longer", async () => {
    const kv = await newBucket();
    const store = natsStore(kv);
    const lock = createLock(store, "key");
    await store.set("kept", "value", 60_000);
    const lease = await lock.acquire();
    await kv.jsm.streams.update(kv.stream, { max_bytes: (await kv.status()).size + 1 });
    expect(await failureOf(store.set("new", "value"))).toMatchObject({ outcomeUnknown: false });
    await lease.release();
    expect([await lock.isLocked(), await store.expire("kept", 120_000)]).toEqual([false, true]);
  });

  describe("a user without permission", () => {
    const loginOf = (user: string) => ({ servers: `127.0.0.1:${guarded.port}`, user, pass: "p" });

    async function storeOf(user: keyof typeof DENIED, name = newName()): Promise<Store> {
      const as = (user: string) => open(loginOf(user));
      const owner = natsStore((await as("nothing")).bucket(name), { sweepInterval: Infinity });
      await Promise.all([owner.set("key", "value"), owner.set("gone", "value")]);
      await owner.delete("gone");
      return natsStore((await as(user)).bucket(name, { bindOnly: true }));
    }

    test.each([
      ["write", (store) => store.set("key", "new"), /publish to "\$KV\./],
      ["write", (store) => store.delete("key"), /publish to "\$KV\./],
      ["read", (store) => store.get("key"), /publish to "\$JS.API.STREAM.MSG.GET/],
      ["info", (store) => store.set("key", "new"), /publish to "\$JS.API.STREAM.INFO/],
      ["purge", (store) => store.sweep(), /publish to "\$JS.API.STREAM.PURGE/],
      [
        "listen",
        (store) => store.subscribe("news", { onMessage() {}, onLost() {} }),
        /subscribe to "oncely\./,
      ],
    ])("to %s is told which subject to allow", async (user, call, message) => {
      expect(await failureOf(call(await storeOf(user)))).toEqual(refusal("lasts", message));
    });

    test("to notify finds that in the log, as the server does not tell the call", async () => {
      const bucket = newName();
      await (await storeOf("notify", bucket)).publish("user:7", "secret");
      const line = await logged(bucket);
      expect(line).toMatch(/no permission to publish to "oncely\.[\w-]+\.>"/);
      expect(line).not.toMatch(/secret|user.{1,4}7/);
    });

    test("to purge finds in the log that a background sweep has failed", async () => {
      const bucket = newName();
      await (await storeOf("purge", bucket)).set("key", "new");
      expect(await logged(bucket)).toMatch(/A sweep .* failed.*STREAM.PURGE/);
    });

    test("to hear replies is told so", async () => {
      const opening = (await open(loginOf("hear"))).bucket(newName(), { bindOnly: true });
      expect(await failureOf(natsStore(opening).set("key", "value"))).toEqual(
        refusal("lasts", /subscribe to "_INBOX/),
      );
    });

    test("to see the bucket's settings can still read", async () => {
      expect(await (await storeOf("info")).get("key")).toBe("value");
    });
  });

  describe("a connection", () => {
    test("with noEcho tells one cache of another's change", async () => {
      const { bucket } = await open({ noEcho: true });
      const name = newName();
      const stores = [natsStore(await bucket(name)), natsStore(bucket(name))];
      const heard: string[] = [];
      const stop = await stores[0].subscribe("news", { onMessage: (text) => heard.push(text), onLost() {} });
      await stores[1].publish("news", "first");
      await until(() => heard.length > 0, 5000);
      stop();
      await stores[1].publish("news", "second");
      expect(heard).toEqual(["first"]);

      const [reader, writer] = stores.map((store) =>
        createCache(store, "prices", { local: { ttl: "1h" }, onEvent() {} }),
      );
      for (const price of [1, 2, 3]) {
        await writer.set("tea", price);
        await until(async () => (await reader.get("tea")) === price, 5000);
      }
    });

    test.each(["close", "drain"])("is a permanent refusal after %s()", async (how) => {
      const { connection, bucket } = await open();
      const store = natsStore(await bucket(newName()));
      await store.set("key", "value");
      await connection[how]();
      const calls = [
        store.get("key"),
        store.set("key", "new"),
        store.publish("news", ""),
        store.subscribe("news", { onMessage() {}, onLost() {} }),
        createLock(store, "key").acquire(),
      ];
      for (const failure of await Promise.all(calls.map(failureOf))) {
        expect(failure).toEqual(refusal("lasts", /connection.*closed/));
      }
    });

    test("that goes silent fails a write as a timeout of unknown outcome", async () => {
      const proxy = own(await startProxy(urls.nats));
      const kv = await (await open({ servers: `127.0.0.1:${proxy.port}` })).bucket(newName());
      const store = natsStore(kv);
      await store.set("key", "value");
      kv.js.timeout = 50;
      proxy.setMode("stall");
      expect(await failureOf(store.set("key", "new"))).toMatchObject({
        message: expect.stringContaining("failed (TIMEOUT)"),
        outcomeUnknown: true,
      });
      proxy.setMode("pass");
    });
  });
});
