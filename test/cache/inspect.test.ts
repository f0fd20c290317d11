import { describe, expect, test, vi } from "vitest";
import { createCache, memoryStore, StoreError } from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { deferred, until } from "../fixtures/events.ts";
import { impatient, intercept } from "../fixtures/intercept.ts";
import { breakable } from "../lock/fixtures/queue.ts";

const MISSING = { state: "missing", tags: [] };
const HOUR = 3_600_000;

describe.concurrent.each(backends)("inspect on $name", (backend) => {
  const twoProcesses = (options = {}) =>
    backend.fleet(2).map((store) => createCache(store, "users", options));

  test("shows a fresh value, and counts as neither a hit nor a miss", async () => {
    const [here, there] = twoProcesses();
    expect(await there.inspect(7)).toEqual(MISSING);
    await here.set(7, "é😀", { tags: ["team:1", "~wrap x"] });
    const info = await there.inspect("7");
    expect(info).toMatchObject({ state: "fresh", tags: ["team:1", "~wrap x"], bytes: 8 });
    expect(info.age).toSatisfy((age: number) => age >= 0 && age < 60_000);
    expect(Math.abs(info.expiresIn - HOUR)).toBeLessThan(60_000);
    await here.set("~8", 1, { ttl: Infinity });
    expect(await there.inspect("~8")).toEqual({ state: "fresh", expiresIn: Infinity, tags: [], bytes: 1 });
    expect(there.stats()).toMatchObject({ storeHits: 0, misses: 0 });
  });

  test("a wrapped function shows the entry of its arguments", async () => {
    const [here, there] = twoProcesses().map((cache) => cache.wrap("byId", (id: number) => id));
    await here(7);
    await until(async () => (await there.inspect(7)).state === "fresh");
    expect(await there.inspect(8)).toEqual(MISSING);
  });

  test.for([
    ["delete", (cache) => cache.delete(7)],
    ["deleteTags", (cache) => cache.deleteTags(["team"])],
    ["clear", (cache) => cache.clear()],
  ] as const)("shows nothing after %s, even where there is a local copy", async ([, invalidate]) => {
    const [here, there] = twoProcesses({ local: { ttl: "1h" } });
    await there.fetch(7, () => "Ada", { tags: ["team"] });
    await invalidate(here);
    expect(await there.inspect(7)).toEqual(MISSING);
  });

  test("follows a key from its load, through going stale, to its reload", async () => {
    const [here, there] = twoProcesses({ staleIfError: "1h" });
    const loading = async (options) => {
      const [begun, value] = [deferred(), deferred<string>()];
      const fetching = here.fetch(7, () => begun.resolve() ?? value.promise, options);
      await begun.promise;
      const info = await there.inspect(7);
      value.resolve("Ada");
      await fetching;
      return info;
    };
    expect(await loading({ ttl: 50, tags: ["team"] })).toEqual({ state: "loading", tags: ["team"] });
    // Each process has its own estimate of the store's clock.
    await until(async () => (await there.inspect(7)).state === "stale" && !(await here.has(7)));
    const stale = await there.inspect(7);
    expect([stale.expiresIn <= 0, stale.age + stale.expiresIn]).toEqual([true, 50]);
    expect(await loading()).toMatchObject({ state: "loading", bytes: 5 });
  });

  test("shows nothing of a value that has expired and is not kept", async () => {
    const [here, there] = twoProcesses();
    await here.set(7, "Ada", { ttl: 50 });
    await until(async () => !(await there.has(7)));
    expect(await there.inspect(7)).toEqual(MISSING);
  });
});

test("inspect only reads, and rejects where a fetch would go on without the store", async () => {
  const [store, asked] = [memoryStore(), vi.fn((_, send) => send())];
  await createCache(store, "users").set(7, "Ada", { tags: ["team"] });
  const watched = impatient(breakable(intercept(store, asked)));
  const cache = createCache(watched, "users");
  await cache.inspect(7);
  expect(new Set(asked.mock.calls.map(([{ method }]) => method))).toEqual(new Set(["get", "now"]));
  await store.set("cache:users:8", "damaged");
  await expect(cache.inspect(8)).rejects.toThrow("is corrupt");
  watched.state = "down";
  await expect(cache.inspect(7)).rejects.toThrow(StoreError);
});
