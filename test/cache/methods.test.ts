import { describe, expect, it } from "vitest";
import {
  type Cache,
  cached,
  cachedOf,
  createCache,
  memo,
  memoize,
  memoryStore,
  resetMemos,
} from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { until } from "../fixtures/events.ts";
import { entryKeysOn, heldLoader, trio, unused } from "./fixtures/caches.ts";

describe.concurrent.each(backends)("clear of a wrapped function on $name", (backend) => {
  it("deletes its results in every process, and nothing else", async () => {
    const [a, b] = trio(backend);
    let calls = 0;
    const count = (_: string) => ++calls;
    const [search, there, other] = [
      a.wrap("search", count, { tags: ["t"] }),
      b.wrap("search", count),
      a.wrap("other", count),
    ];
    await a.set("k", "kept");
    const long = "long".repeat(1000);
    expect([await search("tea"), await search(long), await other("tea")]).toEqual([1, 2, 3]);
    await there.clear();
    expect([await search("tea"), await there(long), await other("tea")]).toEqual([4, 5, 3]);
    expect([await there("tea"), await a.get("k")]).toEqual([4, "kept"]);
  });

  it("wins over a load that is under way", async () => {
    const [a, b] = trio(backend);
    const held = heldLoader();
    const loading = a.wrap("f", held.load as () => unknown)();
    await held.started;
    await b.wrap("f", unused).clear();
    held.resolve("old");
    expect([await loading, await a.wrap("f", () => "new")()]).toEqual(["old", "new"]);
  });
});

it("clear of a wrapped function drops local copies, here and elsewhere", async () => {
  const store = memoryStore();
  let calls = 0;
  const caches = [0, 1].map(() => createCache(store, "test", { local: { ttl: "1h" } }));
  const [here, there] = caches.map((cache) => cache.wrap("f", () => ++calls));
  await until(
    async () =>
      (await Promise.all([here?.(), there?.()])) && caches.every((cache) => cache.stats().localHits),
  );
  await here?.clear();
  expect([await there?.(), await here?.()]).toEqual([2, 2]);
});

describe("a service", () => {
  let calls = 0;
  class Repository {
    constructor(readonly cache: Cache) {}
    @cached((self) => self.cache, { key: (id) => id })
    async find(_id: unknown, _request?: object): Promise<number> {
      return ++calls;
    }
    @cached((self) => self.cache, { key: () => "all" })
    async list(): Promise<number> {
      return ++calls;
    }
    @cached((self) => self.cache)
    async keyless(): Promise<void> {}
  }
  class Orders extends Repository {}
  const newCache = (): Cache => createCache(memoryStore(), "test");

  it("uses the cache that it was given, and a key in place of itself and the arguments", async () => {
    const cache = newCache();
    const first = await new Repository(cache).find(7, new AbortController());
    expect(await new Repository(cache).find("7")).toBe(first);
    const others = [
      new Repository(cache).find(8),
      new Repository(newCache()).find(7),
      new Orders(cache).find(7),
    ];
    expect(new Set([first, ...(await Promise.all(others))]).size).toBe(4);
  });

  it("has the same key and tag in every release", async () => {
    const store = memoryStore();
    await new Orders(createCache(store, "test")).find(7);
    const entry = '~"@"[["~Key","Object",{"class":"Orders","key":"7","method":["Repository","find"]}]]';
    for (const key of [`cache:test:${entry}`, "tag:test:~wrap @Repository.find"]) {
      expect(await store.get(key), key).toBeDefined();
    }
  });

  it("deletes one result of a method, or all", async () => {
    const users = new Repository(newCache());
    const read = () => Promise.all([users.find(1), users.find(2), users.list()]);
    const changed = async (change: Promise<void>, before: number[]) =>
      (await change.then(read)).map((value, at) => value !== before[at]);
    let before = await read();
    expect(await changed(cachedOf(users, "find").delete(1), before)).toEqual([true, false, false]);
    before = await read();
    expect(await changed(cachedOf(users, "find").clear(), before)).toEqual([true, true, false]);
  });

  it("is told the method and the remedy when a call has no key or no cache", async () => {
    const users = new Repository(newCache());
    await expect(users.keyless()).rejects.toThrow(
      /^Cannot call Repository.keyless: this is .*cacheKey.*key option/,
    );
    await expect(users.find(undefined)).rejects.toThrow(
      "Cannot call Repository.find: what key returns must be",
    );
    await expect(users.find([new AbortController()])).rejects.toThrow("find: key()[0] is an instance of");
    await expect(new Repository(undefined as never).find(1)).rejects.toThrow(
      "Cannot call Repository.find: what cache() returns must be a cache from createCache, got undefined",
    );
  });
});

it("@memo above @cached needs no name, and cachedOf finds the method", async () => {
  const cache = createCache(memoryStore(), "test");
  let calls = 0;
  class Rates {
    cacheKey = "rates";
    @memo @cached(cache) async of(_currency: string): Promise<number> {
      return ++calls;
    }
  }
  const rates = new Rates();
  expect([await rates.of("EUR"), await new Rates().of("EUR")]).toEqual([1, 1]);
  await cachedOf(rates, "of").delete("EUR");
  resetMemos(rates);
  expect(await rates.of("EUR")).toBe(2);
});

it("an object's cacheKey counts beside the key option", async () => {
  const cache = createCache(memoryStore(), "test");
  let calls = 0;
  class Tenant {
    constructor(readonly cacheKey: unknown) {}
    @cached(cache, { key: (id) => id }) async find(_id: number) {
      return ++calls;
    }
    @cached(cache, { key: (id) => id, name: "row" }) async named(_id: number) {
      return ++calls;
    }
  }
  const tenants = ["a", () => "b", undefined].map((key) => new Tenant(key));
  for (const method of ["find", "named"] as const) {
    calls = 0;
    const results = [];
    for (const tenant of [...tenants, new Tenant("b")]) results.push(await tenant[method](7));
    await cachedOf(new Tenant("a"), method).delete(7);
    for (const tenant of tenants) results.push(await tenant[method](7));
    expect(results).toEqual([1, 2, 3, 2, 4, 2, 3]);
  }
});

describe("a class that a minifier has named", () => {
  const named = <T extends object>(name: string, Class: T): T =>
    Object.defineProperty(Class, "name", { value: name });

  it("is refused as an argument and as the owner of a method, with nothing written", async () => {
    const store = memoryStore();
    const cache = createCache(store, "test");
    class Service {
      cacheKey = 1;
      @cached(cache, { key: () => 1 }) async find() {}
      @cached(cache) static async count() {}
    }
    named("t", Service);
    for (const call of [
      () => cache.wrap("load", (_: object) => 1)(new Service()),
      () => new Service().find(),
      () => Service.count(),
      () => cachedOf(Service, "count").delete(),
    ]) {
      await expect(call()).rejects.toThrow(/the class name "t" may be a minifier's.*static cacheName/);
    }
    expect(await entryKeysOn(store)).toEqual([]);
  });

  it("goes by a cacheName of its own, which a subclass does not inherit", async () => {
    const store = memoryStore();
    const load = createCache(store, "test").wrap("load", (_: object) => 1);
    class Minified {
      static cacheName = "UserRef";
      cacheKey = 1;
    }
    class AdminRef extends named("b4", Minified) {}
    await load(new Minified());
    await load(new AdminRef());
    expect(await entryKeysOn(store)).toEqual([
      '~"load"[["~Key","UserRef",1]]',
      '~"load"[["~Key","AdminRef",1]]',
    ]);
  });
});

it("cachedOf does not take a wrapper of a cached method for that method", () => {
  const cache = createCache(memoryStore(), "test");
  class Rates {
    @cached(cache) async of(): Promise<void> {}
  }
  const wrappers = { of: memoize(new Rates().of) };
  expect(() => cachedOf(wrappers, "of")).toThrow("that of a @cached method");
});
