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

test("flushAll gets past pages of keys that fail, and does not wait for ever for a flush that hangs", async () => {
  const tried: string[] = [];
  const flush = ({ key }: { key: string }) =>
    key === "hangs" ? never() : Promise.reject(tried.push(key) && "failed");
  const views = createCounter(memoryStore(), "views", { flush, delay: Infinity });
  // These all fall in one shard.
  const keys = Array.from({ length: 20_000 }, (_, at) => `${at}`).filter((key) => shardOf(key, 32) === 0);
  await Promise.all([...keys, "hangs"].map((key) => views.add(key)));
  views.flush("hangs");
  const all = track(views.flushAll());
  await pass(61_000);
  expect([all.value, tried.length > 500, tried.sort()]).toEqual(["failed", true, keys.sort()]);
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
