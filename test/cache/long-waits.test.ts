// What takes minutes or years, on a virtual clock.
import { describe, expect, it } from "vitest";
import { createCache, createSemaphore, memoryStore, StoreError } from "../../mod.ts";
import { AdapterError } from "../../src/store/adapter-error.ts";
import { sleep } from "../fixtures/events.ts";
import { intercept } from "../fixtures/intercept.ts";
import { pass, track, useVirtualClock } from "../support/fixtures/virtual-clock.ts";
import {
  cachesOn,
  deaf,
  entryKeysOn,
  heldLoader,
  invalidations,
  isWrite,
  TAGGED,
  unused,
} from "./fixtures/caches.ts";
import { overLink } from "./fixtures/link.ts";

useVirtualClock();

const HOUR = 3_600_000;

it("30 slow calls behind a semaphore, run twice, are paid for once", async () => {
  const store = memoryStore();
  const slots = createSemaphore(store, "model", { limit: 2 });
  let paid = 0;
  const ask = createCache(store, "test").wrap("ask", (prompt: number) =>
    slots.run(() => sleep(7000).then(() => paid++ && prompt), { timeout: Infinity }),
  );
  const outcomes = [];
  for (const _ of [1, 2]) {
    const all = Promise.allSettled(Array.from({ length: 30 }, (_, prompt) => ask(prompt)));
    await pass(120_000);
    outcomes.push((await all).filter(({ status }) => status === "fulfilled").length);
  }
  expect([outcomes, paid]).toEqual([[8, 30], 30]);
});

it("with a loadTimeout of Infinity, a load of hours is shared and stored", async () => {
  const store = memoryStore();
  const [a, b] = cachesOn([store, store], { loadTimeout: Infinity, ttl: "1m" });
  const loading = track(a.fetch("k", () => sleep(2 * HOUR).then(() => "slow"), TAGGED));
  await pass(2 * HOUR - 60_000);
  const waiting = track(b.fetch("k", unused));
  await pass(61_000);
  expect([loading.value, waiting.value, await b.get("k")]).toEqual(["slow", "slow", "slow"]);
});

describe("a write that fails in an outage", () => {
  async function failed(run, options = {}) {
    const server = memoryStore();
    const { link, store } = overLink(server);
    const [cache, sibling, other] = cachesOn([store, store, server], { coolDown: 0, ...options });
    await Promise.all([other.set("k", "old", TAGGED), other.set("kept", "kept")]);
    await cache.get("k");
    link.fails = () => true;
    const writing = track(run(cache));
    await pass(6000);
    expect(writing.value).toBeInstanceOf(StoreError);
    return { link, cache, sibling, other };
  }

  it.for(invalidations)("after $name, the old value is deleted once the store is back", async ({ run }) => {
    const { link, other } = await failed(run);
    await pass(HOUR / 2);
    expect(await other.get("k")).toBe("old");
    link.fails = () => false;
    await pass(1000);
    expect(await other.has("k")).toBe(false);
  });

  it.for(invalidations)("after $name, this process does not serve it meanwhile", async ({ name, run }) => {
    const { link, cache, sibling } = await failed(run, { local: { ttl: "1h" } });
    link.fails = isWrite;
    for (const each of [cache, sibling])
      expect([await each.get("k"), await each.fetch("k", () => "new")]).toEqual([undefined, "new"]);
    expect(await cache.has("kept")).toBe(name !== "clear");
  });

  it("no cache object serves a local copy meanwhile, unless it has loaded that since", async () => {
    const { link, store } = overLink(deaf(memoryStore()));
    const [cache, sibling] = cachesOn([store, store], { local: { ttl: "1h" } });
    await sibling.fetch("k", () => "old");
    const held = heldLoader();
    const loading = cache.fetch("loading", held.load);
    await held.started;
    link.fails = () => true;
    track(cache.deleteMany(["k", "loading"]));
    await pass(6000);
    expect([await sibling.fetch("k", () => "new"), await sibling.fetch("k", unused)]).toEqual(["new", "new"]);
    link.fails = () => false;
    held.resolve("old");
    expect([await loading, await cache.fetch("loading", () => "new")]).toEqual(["old", "new"]);
  });

  it("a later set of the key is not deleted", async () => {
    const { link, cache, other } = await failed((cache) => cache.delete("k"));
    link.fails = () => false;
    await cache.set("k", "new");
    await pass(5000);
    expect([await cache.get("k"), await other.get("k")]).toEqual(["new", "new"]);
  });

  it("over 10,000 failed deletes become one clear", async () => {
    const server = memoryStore();
    let isReadOnly = true;
    const store = intercept(server, (call, send) =>
      isReadOnly && isWrite(call) ? Promise.reject(new AdapterError("is read-only")) : send(),
    );
    const [cache, other] = cachesOn([store, server]);
    await other.set("kept", "kept");
    await expect(cache.deleteMany(Array.from({ length: 10_000 }, (_, at) => at))).rejects.toThrow(
      "read-only",
    );
    expect(await cache.has("kept")).toBe(true);
    await expect(cache.delete("one more")).rejects.toThrow("read-only");
    isReadOnly = false;
    await pass(2000);
    expect(await other.has("kept")).toBe(false);
  });
});

describe("entries that would never expire", () => {
  async function filled() {
    const store = memoryStore();
    const cache = createCache(store, "test");
    const ids = Array.from({ length: 1200 }, (_, at) => at);
    await Promise.all(
      ids.map((id) => cache.set(id, id, { ttl: Infinity, tags: [id % 2 ? "odd" : "even", `id:${id}`] })),
    );
    return { store, cache };
  }

  it("leave the store after clear, and so do their tokens", async () => {
    const { store, cache } = await filled();
    await createCache(store, "test2").set("k", "kept", { ttl: Infinity });
    await cache.clear();
    await pass(6000);
    const keys = [];
    for await (const key of store.list("")) keys.push(key);
    expect(keys.sort()).toEqual(["cache:test2:k", "tag:test2:"]);
  });

  it("leave it after deleteTags, which scans at most once an hour", async () => {
    const { store, cache } = await filled();
    const leftAfter = async (tag: string) => {
      await cache.deleteTags([tag]);
      await pass(HOUR * 0.6);
      return (await entryKeysOn(store)).length;
    };
    expect([await leftAfter("odd"), await leftAfter("id:0"), await leftAfter("id:2")]).toEqual([
      600, 600, 598,
    ]);
    expect(await cache.get(4)).toBe(4);
  });

  it("leave it after the clear of their function, and a variant does after a week", async () => {
    const store = memoryStore();
    const f = createCache(store, "test", { ttl: Infinity }).wrap("f", (_: object) => 1);
    for (const options of [{ a: 1, b: 2 }, { b: 2, a: 1 }, {}]) await f(options);
    await f.delete({ a: 1, b: 2 });
    await pass(7 * 24 * HOUR + 1);
    expect(await entryKeysOn(store)).toEqual(['~"f"[{}]']);
    await f.clear();
    await pass(6000);
    expect(await entryKeysOn(store)).toEqual([]);
  });
});
