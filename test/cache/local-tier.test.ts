import { describe, expect, it } from "vitest";
import { type Cache, memoryStore, type Store, type Subscriber } from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { deferred, sleep, until } from "../fixtures/events.ts";
import { cachesOn, deaf, invalidations, TAGGED, timeTravel, trio, unused } from "./fixtures/caches.ts";

const local = { ttl: "1h" };

/** Reads "k" until it comes from the local tier of a cache that is subscribed. */
async function warm(cache: Cache): Promise<void> {
  const { localHits } = cache.stats();
  await until(async () => (await cache.has("k")) && cache.stats().isListening);
  await cache.get("k");
  await cache.get("k");
  expect(cache.stats().localHits).toBeGreaterThan(localHits);
}

describe.concurrent.each(backends)("the local tier on $name", (backend) => {
  it("serves without the store, until a call skips it or forgets", async () => {
    const [a, b] = cachesOn(backend.fleet(2).map(deaf), { local });
    await a.fetch("k", () => "old");
    await b.set("k", "new");
    expect([await a.fetch("k", unused), await a.get("k", { local: false }), await a.get("k")]).toEqual([
      "old",
      "new",
      "old",
    ]);
    a.forget("k");
    expect(await a.get("k")).toBe("new");
    expect(a.stats()).toEqual({
      localHits: 2,
      storeHits: 2,
      staleHits: 0,
      misses: 1,
      loads: 1,
      errors: 0,
      localSize: 1,
      isListening: false,
    });
    a.forget();
    expect([a.stats().localSize, await b.get("k")]).toEqual([0, "new"]);
  });

  it.for([{ ttl: 100 }, true])(
    "is stale for local.ttl at most, with no notification (%o)",
    async (option) => {
      const [a, b] = cachesOn(backend.fleet(2).map(deaf), { local: option });
      await a.fetch("k", () => "old");
      await b.delete("k");
      await sleep(option === true ? 1005 : 105);
      expect(await a.get("k")).toBeUndefined();
    },
  );

  it("keeps an entry with a second left for a second at most", async () => {
    const { stores, skip } = timeTravel([deaf(backend.store())]);
    const [a] = cachesOn(stores, { local, ttl: "1h" });
    await a.set("k", 1);
    skip(3_599_000);
    await a.get("k");
    await sleep(1005);
    await a.get("k");
    expect(a.stats().localHits).toBe(0);
  });

  it("gives every caller its value when more load at once than it holds", async () => {
    const [a] = trio(backend, { local: { max: 3 } });
    const keys = Array.from({ length: 30 }, (_, at) => `${at}`);
    expect(await Promise.all(keys.map((key) => a.fetch(key, () => sleep(5).then(() => key))))).toEqual(keys);
    expect(a.stats().localSize).toBeLessThanOrEqual(3);
  });

  it.for([false, true])("with clone %s, a caller's change never reaches the store", async (clone) => {
    const [a, b] = cachesOn(backend.fleet(2).map(deaf), { local: { ...local, clone } });
    (await a.fetch("k", () => [1])).push(2);
    ((await a.get("k")) as number[]).push(3);
    expect([await a.get("k"), await b.get("k")]).toEqual([clone ? [1] : [1, 3], [1]]);
  });
});

describe.concurrent.each(backends.filter((backend) => backend.store().subscribe))(
  "notifications on $name",
  (backend) => {
    it.for([
      ...invalidations,
      {
        name: "a forced load",
        run: (cache: Cache) => cache.fetch("k", () => "set", { force: true }),
        left: "set",
      },
    ])("carry $name to another process's local tier", async ({ run, left }) => {
      const [a, b] = trio(backend, { local });
      await a.set("k", "old", TAGGED);
      await warm(b);
      await run(a);
      await until(async () => (await b.get("k")) !== "old");
      expect(await b.get("k")).toBe(left);
    });

    it("empty the tier when they are lost, and come back", async () => {
      const store = backend.store() as Required<Store>;
      const subscribed = deferred<Subscriber>();
      const subscribe: Store["subscribe"] = (channel, subscriber) => {
        subscribed.resolve(subscriber);
        return store.subscribe(channel, subscriber);
      };
      const [a] = cachesOn([{ ...store, subscribe }], { local });
      await a.set("k", 1);
      await warm(a);
      (await subscribed.promise).onLost();
      expect(a.stats()).toMatchObject({ localSize: 0, isListening: false });
      await warm(a);
    });

    it("are let go once the tier holds nothing", async () => {
      const [a] = trio(backend, { local });
      await a.set("k", 1);
      await warm(a);
      await a.delete("k");
      await until(() => !a.stats().isListening);
      expect(a.stats().localSize).toBe(0);
    });
  },
);

it("a full local tier keeps the entries that are in use", async () => {
  const [a] = cachesOn([deaf(memoryStore())], { local: { ...local, max: 4 } });
  for (let at = 0; at < 50; at++) {
    await a.fetch("hot", () => 0);
    await a.fetch(`${at}`, () => at);
  }
  expect(a.stats()).toMatchObject({ localHits: 49, localSize: 4 });
});
