// Only the reply that a command should get is a success, and it is read whole.
import * as version5 from "node-redis-5";
import { describe, expect, test } from "vitest";
import { redisStore } from "../../../adapters/redis.ts";
import { createCache, createLock, type Store } from "../../../mod.ts";
import { freshPrefix, urls } from "../../fixtures/backends.ts";
import { via } from "../../fixtures/clients.ts";
import { until } from "../../fixtures/events.ts";
import { faultOf, open, own, SCHEMES } from "./fixtures/own-server.ts";

const ignore = (): void => {};

async function keysOf(store: Store): Promise<string[]> {
  const keys: string[] = [];
  for await (const key of store.list("")) keys.push(key);
  return keys.sort();
}

describe.concurrent.each(SCHEMES)("MULTI on the same connection, through %s", (scheme) => {
  test("fails every call for good, and leaves each write in doubt", async () => {
    const { client, store: storeOn } = await open(via(scheme, urls.redis));
    const send = (name: string): Promise<unknown> => {
      if (scheme === "bun") return client.send(name, []);
      return scheme === "ioredis" ? client.call(name) : client.sendCommand([name]);
    };
    const store = storeOn({ prefix: freshPrefix() });
    await store.set("held", "QUEUED");
    expect(await store.get("held")).toBe("QUEUED");

    await send("MULTI");
    const fault = {
      message: expect.stringMatching(/MULTI\. Give the store its own client/),
      isTransient: false,
    };
    const writes = [
      () => store.set("key", "value"),
      () => store.setNX("held", "value"),
      () => store.delete("held"),
      () => store.compareAndSwap("held", "other", "value"),
      () => store.compareAndDelete("held", "other"),
      () => store.expire("held", 1000),
      () => createLock(store, "lock").tryAcquire(),
    ];
    for (const write of writes) expect(await faultOf(write())).toEqual({ ...fault, outcomeUnknown: true });
    const others = [
      () => store.get("held"),
      () => store.get("missing"),
      () => store.now("key"),
      () => store.publish("news", "hello"),
      () => keysOf(store),
    ];
    for (const other of others) expect(await faultOf(other())).toEqual({ ...fault, outcomeUnknown: false });

    await send("DISCARD");
    expect([await store.get("held"), await store.get("key")]).toEqual(["QUEUED", undefined]);
  });
});

describe.concurrent.each([
  ["a client", () => version5.createClient({ url: urls.redis })],
  ["a client over RESP3", () => version5.createClient({ url: urls.redis, RESP: 3 })],
  ["a pool", () => version5.createClientPool({ url: urls.redis }, { maximum: 1 })],
])("Japanese text that spans chunks, through %s of node-redis 5.8", (_, create) => {
  const text = "日本語".repeat(30_000);

  test("comes back whole as a value, in a batch of reads, in a list of keys and as a message", async () => {
    const client = create().on("error", ignore);
    await client.connect();
    own({ stop: () => client.destroy() });
    const store = redisStore(client, { prefix: freshPrefix() });
    await store.set(text, text);
    expect((await store.get(text)) === text).toBe(true);
    expect((await Promise.all([store.get(text), store.get("none")]))[0] === text).toBe(true);
    expect((await keysOf(store))[0] === text).toBe(true);

    const heard: string[] = [];
    await store.subscribe("news", { onMessage: (message) => heard.push(message), onLost: ignore });
    await store.publish("news", text);
    expect((await until(() => heard[0])) === text).toBe(true);
    await store.delete(text);

    const cache = createCache(store, "pages", { ttl: "1m", local: false, onEvent() {} });
    await cache.fetch("page", () => text);
    expect((await cache.fetch("page", () => "loaded again")) === text).toBe(true);
  });
});

describe.concurrent("a client that gives nonsense", () => {
  const answering = (reply: unknown): Store => redisStore({ isOpen: true, sendCommand: async () => reply });

  test.each([[undefined], [{}], [true], ["NO"], [[{}]]])("is not believed: %j", async (reply) => {
    const store = answering(reply);
    const calls = [
      store.set("k", "v"),
      store.setNX("k", "v"),
      store.delete("k"),
      store.now("k"),
      keysOf(store),
    ];
    for (const fault of await Promise.all(calls.map(faultOf))) {
      expect(fault).toMatchObject({ message: expect.stringContaining("does not fit"), isTransient: false });
    }
  });

  test("cannot keep a listing going for ever", async () => {
    expect((await faultOf(keysOf(answering(["7", []])))).message).toMatch(/does not end its scan/);
  });
});
