import { expect, test, vi } from "vitest";
import { createBatchQueue, createCounter, createJob, memoryStore, type Store } from "../../mod.ts";
import { shardOf } from "../../src/core/escape.ts";
import { intercept } from "../fixtures/intercept.ts";
import { breakable } from "../lock/fixtures/queue.ts";
import { never, pass, track, useVirtualClock } from "../support/fixtures/virtual-clock.ts";

useVirtualClock();

test("a later add replaces a timer that was lost", async () => {
  const flush = vi.fn();
  const views = createCounter(memoryStore(), "views", { flush, delay: 100 });
  await views.add("a");
  vi.clearAllTimers();
  await pass(1200);
  await views.add("a");
  await pass(100);
  expect(flush).toHaveBeenCalledExactlyOnceWith(expect.objectContaining({ delta: 2 }));
});

test("sixteen flushes that hang hold up the other keys for 30 s", async () => {
  const saved: string[] = [];
  const flush = ({ key }: { key: string }) => (key === "healthy" ? saved.push(key) : never());
  const views = createCounter(memoryStore(), "views", { flush, delay: 100 });
  for (let at = 0; at < 16; at++) await views.add(`${at}`);
  await pass(100);
  await views.add("healthy");
  await pass(29_000);
  expect(saved).toEqual([]);
  await pass(2000);
  expect(saved).toEqual(["healthy"]);
});

test("flushAll gets past pages of keys that fail", async () => {
  const tried: string[] = [];
  const flush = ({ key }: { key: string }) => Promise.reject(tried.push(key) && "failed");
  const views = createCounter(memoryStore(), "views", { flush, delay: Infinity, onEvent() {} });
  // These all fall in one shard.
  const keys = Array.from({ length: 20_000 }, (_, at) => `${at}`).filter((key) => shardOf(key, 32) === 0);
  await Promise.all(keys.map((key) => views.add(key)));
  await expect(views.flushAll()).rejects.toBe("failed");
  expect([tried.length > 500, tried.sort()]).toEqual([true, keys.sort()]);
});

test.each([
  ["its own flush, however long", "own", 60_000, 1],
  ["another's short flush", "other", 2000, 1],
  ["another's long flush only for a while", "other", 60_000, 0],
])("flushAll waits for %s", async (_, whose, ms, batches) => {
  const store = memoryStore();
  const flush = ({ delta }: { delta: number }) =>
    delta === 1 && new Promise((resolve) => setTimeout(resolve, ms));
  const [own, other] = [0, 1].map(() => createCounter(store, "views", { flush, delay: Infinity }));
  await own.add("a");
  (whose === "own" ? own : other).flush("a");
  await own.add("a", 2);
  const all = track(own.flushAll());
  await pass(1999);
  expect(all.state).toBe("pending");
  await pass(batches ? ms : 6000);
  expect([all.value, await own.pending("a")]).toEqual([batches, batches ? 0 : 3]);
});

/** A memory store that lists the keys which are read from it. */
function watched(traits = {}): { store: Store; reads: string[] } {
  const reads: string[] = [];
  const store = intercept(memoryStore(), ({ method, key }, send) => {
    if (method === "get") reads.push(key);
    return send();
  });
  return { store: Object.assign(store, { oncelyTraits: traits }), reads };
}

test("handles that are made for each request look through the shards once in each delay, and stop with the adds", async () => {
  const { store, reads } = watched();
  const otherShard = `counter:views:${(shardOf("a", 32) + 1) % 32}`;
  for (let request = 0; request < 300; request++) {
    await createCounter(store, "views", { flush() {} }).add("a");
    await pass(100);
  }
  await pass(100_000);
  expect([reads.filter((key) => key === otherShard).length, vi.getTimerCount()]).toEqual([4, 0]);
});

test("where requests are counted, a look takes one shard, and in time all have been seen", async () => {
  const [{ store, reads }, flush] = [watched({ isMetered: true }), vi.fn()];
  const views = createCounter(store, "views", { flush });
  await views.add("a");
  reads.length = 0;
  await pass(9000);
  expect(reads).toHaveLength(1);
  const adder = createCounter(store, "views");
  for (let at = 0; at < 100; at++) await adder.add(at);
  // The odds that 1,000 looks miss a shard are under one in 10^12.
  for (let look = 0; look < 1000 && flush.mock.calls.length < 101; look++) {
    await views.flush("nothing");
    await pass(10_000);
  }
  expect(flush).toHaveBeenCalledTimes(101);
});

test("what another process has left is flushed when it comes due, and not before", async () => {
  const [store, flush] = [memoryStore(), vi.fn()];
  await createCounter(store, "views", { delay: "1m" }).add("left");
  await createCounter(store, "views", { flush }).flush("other");
  await pass(59_000);
  expect(flush).not.toHaveBeenCalled();
  await pass(2000);
  expect(flush).toHaveBeenCalledExactlyOnceWith(expect.objectContaining({ key: "left" }));
});

test("after flushAll a counter asks nothing of the store, until it is added to again", async () => {
  const [{ store, reads }, flush] = [watched(), vi.fn()];
  const views = createCounter(store, "views", { flush });
  await views.add("a");
  await views.flushAll();
  reads.length = 0;
  await pass(5000);
  expect(reads).toEqual([]);
  await views.add("a");
  await pass(11_000);
  expect(flush).toHaveBeenCalledTimes(2);
  await views.add("a");
  await views.flushAll();
  reads.length = 0;
  await pass(100_000);
  expect([reads, vi.getTimerCount()]).toEqual([[], 0]);
});

test("a queue keeps its waiting and dead items through an idle year, and leaves nothing once it is empty", async () => {
  const store = memoryStore();
  const queue = createBatchQueue(store, "q", { batchSize: 1, maxAttempts: 1 });
  await expect(queue.run(["dead", "waiting"], () => Promise.reject("poison"))).rejects.toBe("poison");
  await pass(365 * 86_400_000);
  expect([await queue.dead(), await queue.peek()]).toEqual([["dead"], ["waiting"]]);
  await Promise.all([queue.run([], () => {}), queue.discard()]);
  expect(await store.get("queue:q")).toBeUndefined();
});

test("a job's status is kept while it runs, and for keepFor after it has ended or died", async () => {
  const store = memoryStore();
  const cut = breakable(store);
  const job = createJob(cut, "j", { keepFor: "10s", leaseTtl: "3s" });
  const states = () =>
    Promise.all(["ends", "dies"].map(async (key) => (await createJob(store, "j").status(key)).state));
  job.run("ends", () => new Promise((resolve) => setTimeout(resolve, 61_000)));
  job.run("dies", never);
  await pass(60_000);
  expect(await states()).toEqual(["running", "running"]);
  await pass(1000);
  cut.state = "silent";
  await pass(5000);
  expect(await states()).toEqual(["done", "interrupted"]);
  await pass(15_000);
  expect([await states(), await store.get("job:j:ends"), await store.get("job:j:dies")]).toEqual([
    ["idle", "idle"],
    undefined,
    undefined,
  ]);
});
