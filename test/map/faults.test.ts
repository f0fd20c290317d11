import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { createMap, memoryStore, type PersistentMap, type Store, StoreError } from "../../mod.ts";
import { holding, isWrite, recording } from "../cache/fixtures/caches.ts";
import { deferred, until } from "../fixtures/events.ts";
import { intercept } from "../fixtures/intercept.ts";
import { keysIn } from "./fixtures/contents.ts";

/** A copy of the memory store, unlike the store itself, is written to request by request. */
const plainStore = (): Store => ({ ...memoryStore() });
/** Eight of these fill a page. */
const long = (id: number): string => `${id}`.padStart(3, "0").padEnd(600, ".");
const range = (length: number): number[] => Array.from({ length }, (_, at) => at);
const fill = (map: PersistentMap, size: number): Promise<unknown> =>
  Promise.all(range(size).map((id) => map.set(long(id), id)));

describe.concurrent.each(["insertion", "key"] as const)("a map ordered by %s", (order) => {
  it("agrees with a Map through splits and removals of pages", async () => {
    const steps = fc.array(
      fc.tuple(fc.boolean(), fc.uniqueArray(fc.nat(99), { maxLength: 70, size: "max" })),
      { minLength: 3, maxLength: 6 },
    );
    const property = fc.asyncProperty(steps, async (batches) => {
      const [map, model] = [createMap(memoryStore(), "test", { order }), new Set<string>()];
      for (const [isSet, ids] of batches) {
        const expected = ids.map(long).map((key) => (isSet ? !!model.add(key) : model.delete(key)));
        expect(
          await Promise.all(ids.map((id) => (isSet ? map.set(long(id), id) : map.delete(long(id))))),
        ).toEqual(expected);
      }
      const keys = order === "key" ? [...model].sort() : [...model];
      expect([await map.size(), await keysIn(map)]).toEqual([keys.length, keys]);
      expect(await keysIn(map.entries({ reverse: true }))).toEqual(keys.reverse());
    });
    await fc.assert(property, { seed: 3, numRuns: 20 });
  });

  it.for([
    ["a set that splits a page", 11, (map: PersistentMap) => map.set(long(11), 11), 11],
    ["a delete that empties the map", 1, (map: PersistentMap) => map.delete(long(0)), 0],
    ["a clear", 9, (map: PersistentMap) => map.clear(), 8],
  ] as const)("is whole after a crash at any write of %s", async ([, size, change, touched]) => {
    for (let survived = 0, hasCrashed = true; hasCrashed; survived++) {
      const store = plainStore();
      const map = createMap(store, "test", { order });
      await fill(map, size);
      const crash = deferred<true>();
      let writes = 0;
      const dying = intercept(store, (call, send) => {
        if (!isWrite(call) || writes++ < survived) return send();
        crash.resolve(true);
        return new Promise(() => {});
      });
      hasCrashed = await Promise.race([
        crash.promise,
        change(createMap(dying, "test", { order })).then(() => false),
      ]);
      expect(hasCrashed || survived > 2).toBe(true);

      await map.set(long(touched), "acknowledged");
      const keys = await keysIn(map);
      const present = await Promise.all(range(12).map((id) => map.has(long(id))));
      expect(keys.toSorted()).toEqual(
        range(12)
          .filter((id) => present[id])
          .map(long),
      );
      expect([await map.size(), await map.get(long(touched))]).toEqual([keys.length, "acknowledged"]);
    }
  });

  it("yields each lasting entry once while others come and go", async () => {
    const map = createMap<number>(memoryStore(), "test", { order });
    await fill(map, 60);
    const seen: number[] = [];
    for await (const { value } of map) {
      seen.push(value);
      if (value % 2 === 0)
        await Promise.all([
          map.delete(long(value)),
          map.delete(long(value + 1)),
          map.set(`${long(value)}+`, -1),
        ]);
    }
    expect(seen.filter((value) => value % 2 === 0)).toEqual(range(30).map((half) => half * 2));
  });
});

describe.concurrent("a map", () => {
  it("streams: the first entries cost a few reads, however many there are", async () => {
    const store = memoryStore();
    await fill(createMap(store, "test"), 300);
    let reads = 0;
    const map = createMap(
      intercept(store, (_, send) => send().finally(() => reads++)),
      "test",
    );
    for await (const { value } of map) if (value === 2) break;
    expect(reads).toBeLessThan(10);
  });

  it("gives every record but the root an end once it is cleared", async () => {
    const { store, writes } = recording(plainStore());
    const map = createMap(store, "test");
    await fill(map, 80);
    await map.clear();
    const ttls = new Map(writes.map(({ key, args }) => [key, args.at(-1)]));
    expect([...ttls].filter(([, ttl]) => ttl === undefined)).toEqual([["map:test:root", undefined]]);
  });

  it("is not changed when every earlier write arrives again", async () => {
    const { store, writes } = recording(plainStore());
    const map = createMap(store, "test");
    await map.set("k", 1);
    await map.set("k", 2);
    await map.delete("k");
    for (const { resend } of writes) await resend();
    expect([await map.has("k"), await map.size()]).toEqual([false, 0]);
  });

  it("gets no key back from a writer that was paused until after its delete", async () => {
    const store = plainStore();
    let isCommitted = false;
    const paused = holding(store, "request", ({ method, key }) => {
      isCommitted ||= method === "compareAndSwap";
      return isCommitted && key.endsWith("entry:k");
    });
    const map = createMap(store, "test");
    paused.arm();
    const setting = createMap(paused.store, "test").set("k", 1);
    await paused.reached;
    expect([await map.size(), await map.delete("k")]).toEqual([1, true]);
    await until(async () => (await store.get("map:test:entry:k")) === undefined);
    paused.release();
    await setting;
    expect([await map.has("k"), await map.size()]).toEqual([false, 0]);
  });

  it("says so when the store is down, or has lost a page", async () => {
    const store = plainStore();
    const down = createMap(
      { ...intercept(store, () => Promise.reject(new Error("refused"))), requestTimeout: 40 },
      "test",
    );
    for (const call of [() => down.get("k"), () => down.set("k", 1), down.size, down.first])
      await expect(call()).rejects.toThrow(StoreError);
    await fill(createMap(store, "test"), 9);
    for await (const key of store.list?.("map:test:page:") ?? []) await store.delete(key);
    await expect(createMap(store, "test").first()).rejects.toThrow(/has lost this page/);
  });

  it("gives an error or a miss for a damaged record, never a wrong value", async () => {
    const property = fc.asyncProperty(
      fc.constantFrom("root", "entry:k"),
      fc.nat(),
      fc.string({ maxLength: 2 }),
      async (name, place, inserted) => {
        const store = plainStore();
        const map = createMap(store, "test");
        await map.set("k", 1234567);
        const text = (await store.get(`map:test:${name}`)) as string;
        const at = place % text.length;
        await store.set(`map:test:${name}`, text.slice(0, at) + inserted + text.slice(at + 1));
        const first = await map.first().catch((error) => void expect(error).toBeInstanceOf(StoreError));
        expect([undefined, 1234567]).toContain(first?.value);
      },
    );
    await fc.assert(property, { seed: 7, numRuns: 200 });
  });
});
