import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { type CacheOptions, createCache, memoryStore, rawCodec, type Store, StoreError } from "../../mod.ts";
import { AdapterError } from "../../src/store/adapter-error.ts";
import { backends } from "../fixtures/backends.ts";
import { sleep, until } from "../fixtures/events.ts";
import { intercept } from "../fixtures/intercept.ts";
import { cachesOn, heldLoader, isWrite, observer, TAGGED, unused } from "./fixtures/caches.ts";

/** A cache whose store can be made to stop answering. */
function fragile(store: Store, options?: CacheOptions) {
  const link = { isDown: true, requests: 0 };
  const hanging = intercept(store, (_, send) => {
    link.requests++;
    return link.isDown ? new Promise(() => {}) : send();
  });
  const seen = observer();
  return {
    link,
    seen,
    cache: createCache({ ...hanging, requestTimeout: 40 }, "test", { ...seen.options, ...options }),
  };
}

describe.concurrent("with its store down, a cache", () => {
  it("loads once for the callers of a process, and reports", async () => {
    const { cache, seen } = fragile(memoryStore(), { coolDown: "1h" });
    const held = heldLoader();
    const calls = [cache.fetch("k", held.load), cache.fetch("k", held.load)];
    await held.started;
    calls.push(cache.fetch("k", held.load));
    await until(() => cache.stats().misses === 3);
    held.resolve("value");
    expect([await Promise.all(calls), held.calls]).toEqual([["value", "value", "value"], 1]);
    expect(seen.errors()[0]).toEqual({
      type: "error",
      key: "k",
      source: "store",
      error: expect.any(StoreError),
    });
  });

  it("misses on reads, and rejects writes", async () => {
    const { cache } = fragile(memoryStore());
    expect([await cache.get("k"), await cache.has("k")]).toEqual([undefined, false]);
    for (const write of [
      () => cache.set("k", 1),
      () => cache.delete("k"),
      () => cache.deleteTags(["t"]),
      cache.clear,
    ]) {
      await expect(write()).rejects.toThrow(StoreError);
    }
  });

  it("stops asking it, except to delete", async () => {
    const { cache, link, seen } = fragile(memoryStore(), { coolDown: "1h" });
    await cache.fetch("a", () => 1);
    await cache.fetch("b", () => 1);
    expect(seen.events).toContainEqual({ type: "breaker", isOpen: true });
    link.requests = 0;
    expect(await cache.fetch("c", () => 3)).toBe(3);
    await expect(cache.set("c", 3)).rejects.toThrow(StoreError);
    expect(link.requests).toBe(0);
    link.isDown = false;
    await cache.delete("c");
    expect(seen.events.at(-1)).toEqual({ type: "breaker", isOpen: false });
  });

  it("lets one caller try it after the cool-down, and uses it again once it answers", async () => {
    const { cache, link, seen } = fragile(memoryStore(), { coolDown: 200 });
    await Promise.all([cache.get("a"), cache.get("b"), cache.get("c")]);
    await sleep(250);
    const before = seen.errors().length;
    await Promise.all([cache.get("a"), cache.get("b"), cache.get("c")]);
    expect(seen.errors()).toHaveLength(before + 1);
    link.isDown = false;
    await until(() => cache.fetch("k", () => 1).then(() => cache.has("k")));
    expect(seen.events).toContainEqual({ type: "breaker", isOpen: false });
  });

  it("never writes a load that had no lease, and keeps it locally", async () => {
    const store = memoryStore();
    const { cache, link } = fragile({ ...store, subscribe: undefined }, { local: { ttl: "1h" } });
    await cache.fetch("k", () => {
      link.isDown = false;
      return "value";
    });
    expect([await store.get("cache:test:k"), await cache.get("k")]).toEqual([undefined, "value"]);
  });

  it.for(["its bound", "a delete that failed"])("shares no load past %s", async (what) => {
    const { cache } = fragile(memoryStore(), { local: { ttl: what === "its bound" ? 20 : "1h" } });
    const held = heldLoader();
    const early = cache.fetch("k", held.load);
    await held.started;
    await (what === "its bound" ? sleep(25) : cache.delete("k").catch(() => {}));
    expect(await cache.fetch("k", () => "new")).toBe("new");
    held.resolve("old");
    await early;
    expect(await cache.get("k")).not.toBe("old");
  });

  it.for([0, 1, 2])("returns the loaded value when writes fail from number %i on", async (first) => {
    let writes = 0;
    const readOnly = intercept(memoryStore(), (call, send) =>
      isWrite(call) && writes++ >= first ? Promise.reject(new Error("READONLY")) : send(),
    );
    const [cache] = cachesOn([readOnly]);
    expect(await cache.fetch("k", () => "value")).toBe("value");
    expect(cache.stats()).toMatchObject({ loads: 1, errors: 1 });
  });
});

describe.concurrent.each(backends)("stored records on $name", (backend) => {
  it.for(["cache:test:k", "tag:test:t", "tag:test:"])(
    "a newer format at %s is never overwritten",
    async (key) => {
      const [store, seen] = [backend.store(), observer()];
      const [cache] = cachesOn([store], seen.options);
      await store.set(key, "2:from the future");
      expect(await cache.fetch("k", () => 1, TAGGED)).toBe(1);
      expect(`${seen.errors().at(-1)?.error}`).toMatch(/needs a newer oncely/);
      await expect(cache.set("k", 1, TAGGED)).rejects.toThrow(/needs a newer oncely/);
      await Promise.allSettled([cache.delete("k"), cache.deleteTags(["t"]), cache.clear()]);
      expect(await store.get(key)).toBe("2:from the future");
    },
  );

  it("a corrupt entry is a reported miss, and is replaced", async () => {
    const [store, seen] = [backend.store(), observer()];
    const [cache] = cachesOn([store], seen.options);
    await store.set("cache:test:k", "1:nonsense");
    expect([await cache.fetch("k", () => 1), await cache.fetch("k", unused)]).toEqual([1, 1]);
    expect(seen.errors()).toMatchObject([{ source: "value", error: expect.any(StoreError) }]);
  });
});

it("a damaged record never gives a wrong value", async () => {
  const keys = fc.constantFrom("cache:test:k", "tag:test:t", "tag:test:");
  const property = fc.asyncProperty(
    keys,
    fc.nat(),
    fc.nat(5),
    fc.string({ maxLength: 3 }),
    async (key, place, length, inserted) => {
      const store = memoryStore();
      const cache = createCache(store, "test", { codec: rawCodec });
      await cache.set("k", "any text is a valid value", TAGGED);
      const text = (await store.get(key)) as string;
      const at = place % text.length;
      const damaged = text.slice(0, at) + inserted + text.slice(at + length);
      await store.set(key, damaged);
      expect(await cache.fetch("k", () => "loaded", TAGGED)).toBe(
        damaged === text ? "any text is a valid value" : "loaded",
      );
    },
  );
  await fc.assert(property, { seed: 7, numRuns: 300 });
});

it("reads the records of format 1", async () => {
  const store = memoryStore();
  await store.set("tag:test:", '1:502782669:["v1","token","","",[],9000000000000000,0,0,0]\n');
  await store.set(
    "cache:test:k",
    '1:435167165:["v2","","","load",[["","token"]],9000000000000000,9000000000000000,9000000000000000,0]\n["~Date",0]',
  );
  expect(await createCache(store, "test").get("k")).toEqual(new Date(0));
});

it("a store that refuses every write for good still serves its hits", async () => {
  const store = memoryStore();
  await createCache(store, "users").set("hit", 1);
  const refuse = () => Promise.reject(new AdapterError("is read-only"));
  const cache = createCache({ ...store, setNX: refuse, compareAndSwap: refuse }, "users", { onEvent() {} });
  await Promise.all([1, 2, 3, 4, 5, 6].map((key) => cache.fetch(key, () => key)));
  expect(await cache.get("hit")).toBe(1);
});
