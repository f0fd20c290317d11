// Redis at `maxmemory` under `noeviction`: whatever frees or keeps is allowed, and only growth is refused.
import { afterEach, describe, expect, test } from "vitest";
import {
  createBatchQueue,
  createCache,
  createClaims,
  createCounter,
  createJob,
  createLock,
  createMap,
  createOnce,
  createSemaphore,
  createSequence,
  createThrottle,
  StoreError,
} from "../../../mod.ts";
import { isFull } from "../../../src/core/faults.ts";
import { counterLua } from "../../../src/counter/lua.ts";
import { counterSteps } from "../../../src/counter/machine.ts";
import { sequenceLua } from "../../../src/sequence/lua.ts";
import { sequenceSteps } from "../../../src/sequence/machine.ts";
import { sessionOf } from "../../../src/store/session-of.ts";
import { swapOn } from "../../../src/store/swap.ts";
import { operate } from "../../../src/work/operations.ts";
import { freshPrefix } from "../../fixtures/backends.ts";
import { via } from "../../fixtures/clients.ts";
import { ask } from "../../fixtures/clusters.ts";
import { sleep } from "../../fixtures/events.ts";
import { startGateway } from "../../fixtures/gateway.ts";
import { startRedis } from "../../fixtures/servers.ts";
import { placed } from "../../lock/fixtures/queue.ts";
import { open, own } from "./fixtures/own-server.ts";

const server = own(await startRedis());
const gateway = own(await startGateway(server.url));
const fill = (): Promise<unknown> => ask(server, "CONFIG", "SET", "maxmemory", 1);
afterEach(() => ask(server, "CONFIG", "SET", "maxmemory", 0));

const ignore = (): void => {};
const fail = (): never => {
  throw new Error("failed");
};
const expectFull = async (call: Promise<unknown>): Promise<void> =>
  expect(await call.catch(isFull)).toBe(true);

describe.each([
  ["node-redis", await open(server.url)],
  ["Upstash", await open(gateway.url)],
  ...("Bun" in globalThis ? [["Bun", await open(via("bun", server.url))]] : []),
])("a full Redis, through %s", (_, connection) => {
  const newStore = () => connection.store({ prefix: freshPrefix() });

  test("reads, deletes, extends and shrinks a key, and grows none", async () => {
    const store = newStore();
    await Promise.all([store.set("a", "long"), store.set("b", "value"), store.set("c", "value")]);
    await fill();
    await expectFull(store.set("new", "value"));
    await expectFull(store.setNX("new", "value"));
    await expectFull(store.compareAndSwap("a", "long", "longer"));
    expect(await store.compareAndSwap("a", "long", "same", 60_000)).toBe(true);
    expect(await store.compareAndSwap("a", "same", "")).toBe(true);
    expect([await store.expire("b", 60_000), await store.expire("b", Infinity, "value")]).toEqual([
      true,
      true,
    ]);
    expect([await store.compareAndDelete("b", "value"), await store.delete("c")]).toEqual([true, true]);
    expect([await store.get("a"), await store.get("new")]).toEqual(["", undefined]);
    expect((await store.now("a")).latest).toBeGreaterThan(0);
  });

  test("records a once's result, replays it, and begins no other", async () => {
    const once = createOnce(newStore(), "charges", { leaseTtl: "1h" });
    expect(await once.run("key", () => fill().then(() => "paid"))).toBe("paid");
    await expectFull(once.run("another", fail));
    expect([await once.run("key", fail), await once.forget("key")]).toEqual(["paid", true]);
  });

  test("refunds a throttle's key, though that shares a request with a take", async () => {
    const api = createThrottle(newStore(), "api", { count: 10 });
    await api.take("key", { cost: 5 });
    await fill();
    await Promise.all([api.take("key", { cost: 3 }), api.refund("key")]);
    await expectFull(api.take("key"));
    expect((await api.peek("key")).remaining).toBe(3);
  });

  test("refuses, shows and resets a throttle's key, and gives no turn", async () => {
    const api = createThrottle(newStore(), "api");
    await api.take("key");
    await fill();
    const [refusal] = await Promise.all([
      api.take("key"),
      expectFull(api.take("a")),
      expectFull(api.take("b")),
    ]);
    await api.reset("key");
    expect([refusal.allowed, (await api.peek("key")).allowed]).toEqual([false, true]);
  });

  test("takes the swaps that free something, on their conditions and with their ttls", async () => {
    const prefix = freshPrefix();
    const store = connection.store({ prefix });
    const compareAndSwap = (key, expected, value, ttl = Infinity) =>
      swapOn(store, { key, expected, value, ttl, frees: true });
    const freeing = {
      compareAndSwap,
      setNX: (key, value, ttl?) => compareAndSwap(key, undefined, value, ttl),
    };
    const ttl = async (): Promise<unknown> => ask(server, "PTTL", `${prefix}{key}`);
    await fill();
    expect([await freeing.setNX("key", "\0", 60_000.5), await freeing.setNX("key", "")]).toEqual([
      true,
      false,
    ]);
    expect(await ttl()).toBeGreaterThan(0);
    expect(await freeing.compareAndSwap("key", "other", "much longer")).toBe(false);
    expect(await freeing.compareAndSwap("key", "\0", "much longer", Infinity)).toBe(true);
    expect([await store.get("key"), await ttl()]).toEqual(["much longer", -1]);
    expect(await freeing.compareAndSwap("key", "much longer", "")).toBe(true);
    expect(await freeing.compareAndSwap("key", "", "\ud800")).toBe(true);
    expect(await store.get("key")).toBe("\ud800");
  });

  test("flushes, renews, fails and clears a counter, and takes no add", async () => {
    const store = newStore();
    const flushed: number[] = [];
    const counter = createCounter(store, "views", {
      delay: Infinity,
      flush: ({ delta }) => flushed.push(delta),
    });
    const shard = operate(sessionOf(store, "test"), counterSteps, "shard", counterLua);
    await Promise.all([counter.add("a", 3), counter.add("b"), shard("add", 5, "key", 0, 1000)]);
    await fill();
    await expectFull(counter.add("a"));
    expect([await counter.flush("a"), await counter.clear("b"), flushed]).toEqual([true, true, [3]]);
    expect((await shard("due", 10)).keys).toEqual(["key"]);
    expect(await shard("take", "key", "one", 60_000, "ifDue")).toEqual({ batchId: "one", delta: 5 });
    expect([await shard("renew", "key", "one", 1000), await shard("fail", "key", "one", 0)]).toEqual([
      true,
      true,
    ]);
    expect([await shard("finish", "key", "one"), await shard("pending", "key")]).toEqual([true, 0]);
  });

  test("refuses only the growing ones of the operations that share a script", async () => {
    const store = newStore();
    const shard = operate(sessionOf(store, "test"), counterSteps, "shard", counterLua);
    const numbers = operate(sessionOf(store, "test"), sequenceSteps, "numbers", sequenceLua);
    await Promise.all([shard("add", 5, "key", 0, 1000), numbers("reserve", 3, 0)]);
    await fill();
    const outcomes = await Promise.allSettled([
      shard("add", 1, "key", 0, 1000),
      shard("take", "key", "one", 60_000, "now"),
      shard("add", 1, "other", 0, 1000),
      shard("pending", "key"),
      numbers("rewind", 3),
      numbers("reserve", 1, 0),
      numbers("current"),
    ]);
    const refused = {
      reason: expect.objectContaining({
        name: "StoreError",
        message: expect.stringContaining("(OOM)"),
        outcomeUnknown: false,
      }),
    };
    expect(outcomes).toMatchObject([
      refused,
      { value: { delta: 5 } },
      refused,
      { value: 5 },
      { value: true },
      refused,
      { value: 2 },
    ]);
    expect(await shard("pending", "other")).toBe(0);
  });

  test("tells a sequence's last number, and gives no new one", async () => {
    const sequence = createSequence(newStore(), "invoices");
    await sequence.next();
    await fill();
    await expectFull(sequence.next());
    expect(await sequence.current()).toBe(1);
  });

  test("renews, hands over and releases a lock, and grants or queues no new bid", async () => {
    const store = newStore();
    const lock = createLock(store, "key", { heartbeat: 1500 });
    const [held, alone] = [await lock.acquire({ id: "alice" }), await createLock(store, "alone").acquire()];
    const waiting = Promise.all([lock.run(() => 1), lock.run(() => 2)]);
    await placed(store, 2);
    await fill();
    await expectFull(lock.acquire());
    await expectFull(createLock(store, "free").tryAcquire());
    await expectFull(createLock(store, "alone").acquire());
    // Long enough for the waiters' heartbeats.
    await sleep(600);
    expect([await held.renew(), await lock.renew("alice"), await lock.release("alice")]).toEqual([
      true,
      true,
      true,
    ]);
    expect([await waiting, await lock.isLocked()]).toEqual([[1, 2], false]);
    const [, wasReleased] = await Promise.allSettled([createLock(store, "free").acquire(), alone.release()]);
    expect(wasReleased.value).toBe(true);
  });

  test("renews and releases the leases of a crowd, and lets nobody join it", async () => {
    const semaphore = createSemaphore(newStore(), "crowd", { limit: 40 });
    const leases = await Promise.all(Array.from({ length: 30 }, () => semaphore.acquire()));
    await leases.shift()?.release();
    await fill();
    await expectFull(semaphore.tryAcquire());
    for (const lease of leases.splice(3, 5)) expect(await lease.release()).toBe(true);
    for (const lease of leases) expect(await lease.renew("1m")).toBe(true);
    expect(await semaphore.count()).toBe(24);
  });

  test("releases and extends claims, records a job's end, and makes no new claim", async () => {
    const store = newStore();
    const claims = createClaims(store, "pages");
    await Promise.all([claims.claim("a", "alice", { ttl: "1m" }), claims.claim("b", "alice")]);
    const job = createJob(store, "mail");
    expect(await job.run("key", () => fill().then(() => "sent"))).toEqual({ status: "done", value: "sent" });
    await expectFull(claims.claim("c", "alice"));
    expect(await claims.claim("a", "alice", { ttl: "1h" })).toMatchObject({ acquired: true });
    expect([await claims.release("b", "alice"), (await job.status("key")).state]).toEqual([true, "done"]);
  });

  test("deletes from a cache in every way, serves its hits, and stores nothing", async () => {
    const store = newStore();
    const cache = createCache(store, "users", { onEvent: ignore });
    for (const key of ["a", "b", "c"]) await cache.set(key, "old", { tags: [key] });
    expect(await cache.fetch("loading", () => fill().then(() => "x".repeat(500)))).toHaveLength(500);
    // The lease of that load has been given back.
    expect(await store.get("cache:users:loading")).toMatch(/,0\]\n$/);
    await expectFull(cache.set("new", "value"));
    for (let at = 0; at < 10; at++) expect(await cache.fetch(at, () => at, { tags: ["new"] })).toBe(at);
    expect([await store.get("tag:users:new"), await cache.get("a")]).toEqual([undefined, "old"]);
    await Promise.all([cache.delete("a"), cache.delete("absent"), cache.deleteTags(["b", "absent"])]);
    expect(await Promise.all(["a", "b", "c"].map((key) => cache.get(key)))).toEqual([
      undefined,
      undefined,
      "old",
    ]);
    await cache.clear();
    expect(await cache.get("c")).toBeUndefined();
  });

  test("deletes from a map and clears it, and adds no entry", async () => {
    const map = createMap(newStore(), "stock");
    for (const key of ["a", "b", "c"]) await map.set(key, 1);
    await fill();
    await expectFull(map.set("new", 1));
    expect([await map.delete("a"), await map.size()]).toEqual([true, 2]);
    await map.clear();
    expect(await map.size()).toBe(0);
  });

  test("drains a queue, buries and revives its items, and takes no new one", async () => {
    const queue = createBatchQueue(newStore(), "jobs", { batchSize: 1, maxAttempts: 1 });
    await queue.add(["a", "b", "c", "d"]);
    await fill();
    await expectFull(queue.add(["new"]));
    await expectFull(queue.run(["new"], ignore));
    await expect(queue.run([], fail)).rejects.toThrow("failed");
    await expect(queue.run(["c"], fail)).rejects.toThrow("failed");
    expect([await queue.peek(), await queue.dead()]).toEqual([
      ["c", "d"],
      ["a", "b"],
    ]);
    expect([await queue.requeue(["a"]), await queue.discard()]).toEqual([1, 1]);

    const handled: string[] = [];
    const adding = queue.add(["new"]).catch((error) => error);
    await queue.run([], (items) => handled.push(...items), { drain: true });
    expect(await adding).toBeInstanceOf(StoreError);
    expect([handled, await queue.peek()]).toEqual([["c", "d", "a"], []]);
  });
});
