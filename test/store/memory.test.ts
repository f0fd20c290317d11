import { describe, expect, test, vi } from "vitest";
import { createCache, createLock, createThrottle, memoryStore, type Store } from "../../mod.ts";
import { pass, useVirtualClock } from "../support/fixtures/virtual-clock.ts";

useVirtualClock();

describe("the memory store frees 50,000 expired entries, with no timer, as time passes with only", () => {
  const traffic: Record<string, (store: Store) => Promise<unknown>> = {
    "reads of a missing key": (store) => store.get("missing"),
    "reads of a key that never expires": (store) => store.get("kept"),
    "writes of one key": (store) => store.set("kept", "again"),
    deletes: (store) => store.delete("missing"),
    locks: (store) => createLock(store, "lock").run(() => {}),
    "a throttle": (store) => createThrottle(store, "api").peek("key"),
    "a cache's misses": (store) => createCache(store, "rows").get("missing"),
  };

  test.each(Object.entries(traffic))("%s", async (_, call) => {
    const store = memoryStore();
    await store.set("kept", "value");
    await Promise.all(Array.from({ length: 50_000 }, (_, at) => store.set(`${at}`, "value", 60_000 + at)));
    expect(vi.getTimerCount()).toBe(0);
    for (let minutes = 0; minutes < 3; minutes++) {
      await pass(60_000);
      await call(store);
    }
    expect([await store.sweep(), await store.get("kept")]).toEqual([0, expect.any(String)]);
  });
});

test("the memory store keeps the entries that have yet to expire, and frees them in their turn", async () => {
  const store = memoryStore();
  await Promise.all([store.set("brief", "value", 1000), store.set("long", "value", 60_000)]);
  await pass(59_999);
  expect([await store.get("long"), await store.sweep()]).toEqual(["value", 0]);
  await pass(1001);
  expect([await store.get("missing"), await store.sweep(), await store.get("long")]).toEqual([
    undefined,
    0,
    undefined,
  ]);
});
