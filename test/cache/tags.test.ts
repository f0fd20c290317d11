import { describe, expect, it } from "vitest";
import { createCache, memoryStore } from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { until } from "../fixtures/events.ts";
import { deaf, heldLoader, TAGGED, trio, unused } from "./fixtures/caches.ts";

describe.concurrent.each(backends)("on $name", (backend) => {
  it.for([false, true])(
    "an entry that lacks a tag which the call names is a miss (local: %s)",
    async (local) => {
      const [a, b] = trio(backend, { local, staleWhileRevalidate: "1h" });
      await Promise.all([a.set("k", "old"), a.set("many", "old")]);
      await Promise.all([a.get("k"), a.get("many")]);
      await b.deleteTags(["t"]);
      expect(await a.fetch("k", () => "new", TAGGED)).toBe("new");
      expect([...(await a.fetchMany(["many"], () => new Map([["many", "new"]]), TAGGED))]).toEqual([
        ["many", "new"],
      ]);
      await a.deleteTags(["t"]);
      expect(await a.fetch("k", () => "newer", TAGGED)).toBe("newer");
    },
  );

  it("is not served beside the lease of the load that replaces it", async () => {
    const [a, b] = trio(backend);
    await a.set("k", "old");
    const held = heldLoader();
    const first = a.fetch("k", held.load, TAGGED);
    await held.started;
    const second = b.fetch("k", unused, TAGGED);
    await until(() => b.stats().misses + b.stats().storeHits);
    held.resolve("new");
    expect([await first, await second]).toEqual(["new", "new"]);
  });

  it("callers that name different tags both come to hit, and either tag deletes", async () => {
    const [a] = trio(backend);
    let calls = 0;
    const read = (tag: string) => a.fetch("k", () => ++calls, { tags: [tag] });
    expect([await read("x"), await read("y"), await read("x"), await read("y")]).toEqual([1, 2, 2, 2]);
    await a.deleteTags(["x"]);
    expect(await read("y")).toBe(3);
  });

  it("a caller does not take the result of an earlier load that lacks its tag", async () => {
    const [a, b] = trio(backend);
    const held = heldLoader();
    const first = b.fetch("k", held.load);
    await held.started;
    const waiting = a.fetch("k", unused);
    await until(() => a.stats().misses);
    await b.deleteTags(["t"]);
    const tagged = a.fetch("k", () => "new", TAGGED);
    await until(() => a.stats().misses === 2);
    held.resolve("old");
    expect([await first, await waiting, await tagged]).toEqual(["old", "old", "new"]);
  });
});

it("a user's tag is only text", async () => {
  const cache = createCache(deaf(memoryStore()), "test");
  let calls = 0;
  const f = cache.wrap("f", () => ++calls);
  const tags = ["~wrap f", "~~wrap f"];
  await Promise.all([f(), ...tags.map((tag) => cache.set(tag, 1, { tags: [tag] }))]);
  await cache.deleteTags(["~wrap f"]);
  expect([await f(), await cache.has(tags[0]), await cache.has(tags[1])]).toEqual([1, false, true]);
  await cache.set("k", 1, { tags });
  await f.clear();
  expect([await f(), await cache.has("k")]).toEqual([2, true]);
});

describe.concurrent.each(backends)("on $name", (backend) => {
  it("clear frees the room of entries that never expire, where the store can list", async () => {
    const store = backend.store();
    const cache = createCache(store, "test", { ttl: Infinity });
    const ids = Array.from({ length: 100 }, (_, at) => at);
    await Promise.all(ids.map((id) => cache.set(id, "payload")));
    await cache.clear();
    const records = await Promise.all(ids.map((id) => store.get(`cache:test:${id}`)));
    expect(records.filter((text) => text?.includes("payload")).length).toBe(store.list ? 0 : 100);
    expect(await cache.fetch(1, () => "new")).toBe("new");
  });
});
