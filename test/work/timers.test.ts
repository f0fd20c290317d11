import { expect, test, vi } from "vitest";
import { createCounter, createJob, memoryStore } from "../../mod.ts";
import { shardOf } from "../../src/support/escape.ts";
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

test("an add under new fake timers does not wait for a timer of the old ones", async () => {
  const flush = vi.fn();
  const views = createCounter(memoryStore(), "views", { flush, delay: 100 });
  await views.add("a");
  vi.useRealTimers();
  vi.useFakeTimers();
  await views.add("a");
  await pass(200);
  expect(flush).toHaveBeenCalledExactlyOnceWith(expect.objectContaining({ delta: 2 }));
});

test("flushAll gets past pages of keys that fail", async () => {
  const tried: string[] = [];
  const flush = ({ key }: { key: string }) => Promise.reject(tried.push(key) && "failed");
  const views = createCounter(memoryStore(), "views", { flush, delay: Infinity });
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
