// What a caller gets from a load, and what that leaves in the store.
import { describe, expect, it } from "vitest";
import * as z from "zod";
import {
  type Cache,
  type CacheOptions,
  createCache,
  createCodec,
  LimitError,
  memoryStore,
} from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { cachesOn, heldLoader, observer, timeTravel, trio, unused } from "./fixtures/caches.ts";

// biome-ignore lint/suspicious/noExplicitAny: each test has its own rows
type Row = any;
type Way = (cache: Cache, load: () => unknown) => Promise<Row>;

const ways: [string, Way][] = [
  ["fetch", (cache, load) => cache.fetch("k", load)],
  [
    "fetchMany",
    async (cache, load) => (await cache.fetchMany([1], async () => new Map([[1, await load()]]))).get(1),
  ],
  ["wrap", (cache, load) => cache.wrap("f", () => load())()],
];

const tiers: [string, CacheOptions][] = [
  ["no local tier", {}],
  ["a local tier", { local: true }],
  ["a local tier that shares", { local: { clone: false } }],
];

class Money {
  constructor(readonly cents: number) {}
}

describe.each(ways)("through %s", (_, get) => {
  describe.concurrent.each(backends)("on $name", (backend) => {
    it("callers that miss together each have a copy, in the process that loads and in one that waits", async () => {
      const [a, b] = trio(backend);
      const held = heldLoader();
      const discount = async (cache: Cache): Promise<number> => {
        const row = await get(cache, held.load as () => unknown);
        row.price -= 30;
        return row.price;
      };
      const prices = Promise.all([a, a, a, b, b, b].map(discount));
      await held.started;
      held.resolve({ price: 100 });
      expect([await prices, held.calls]).toEqual([Array(6).fill(70), 1]);
    });

    it("a value that is too large reaches its caller, is reported, and holds nobody up", async () => {
      const seen = observer();
      const stores = backend.fleet(2).map((store) => ({ ...store, maxValueBytes: 2000 }));
      const [a, b] = cachesOn(stores, { local: true, ...seen.options });
      const large = "x".repeat(2000);
      expect(await get(a, () => large)).toBe(large);
      await seen.settled();
      expect(seen.errors()).toMatchObject([{ source: "store", error: expect.any(LimitError) }]);
      expect([await get(b, () => "small"), await get(a, unused)]).toEqual(["small", "small"]);
    });
  });

  describe.each(tiers)("with %s", (_, options) => {
    it("a miss and a hit are what the schema makes of the loader's value, once", async () => {
      const store = memoryStore();
      const schema = z.object({
        price: z.number().transform((cents) => new Money(cents * 100)),
        roles: z.array(z.string()).default([]),
      });
      const [cache, other] = cachesOn([store, store], { ...options, schema });
      const row = { price: 2, passwordHash: "secret" };
      const together = await Promise.all([get(cache, () => row), get(cache, () => row)]);
      const seen = [
        ...together,
        await get(cache, unused),
        await get(other, unused),
        await get(other, unused),
      ];
      expect(seen).toStrictEqual(Array(5).fill({ price: new Money(200), roles: [] }));
      expect(await get(createCache(store, "test"), unused)).toEqual({ price: 2 });
    });

    it("a miss has been through the codec, as a hit has", async () => {
      const codec = { encode: JSON.stringify, decode: JSON.parse };
      const cache = createCache(memoryStore(), "test", { ...options, codec });
      const seen = [await get(cache, () => ({ at: new Date(0) })), await get(cache, unused)];
      expect(seen).toEqual(Array(2).fill({ at: "1970-01-01T00:00:00.000Z" }));
    });

    it("a miss lacks what the default codec leaves out, as a hit does", async () => {
      const cache = createCache(memoryStore(), "test", options);
      const hidden = Object.defineProperty({ id: 1 }, "hash", { value: "secret" });
      for (const part of [hidden, Object.assign([1], { hash: "secret" })]) {
        await cache.clear();
        expect((await get(cache, () => ({ rows: new Map([[1, part]]) }))).rows.get(1).hash).toBeUndefined();
      }
    });

    it("a loaded value that fails the schema rejects for each caller, and is reported once", async () => {
      const seen = observer();
      const schema = z.object({ id: z.number() });
      const cache = createCache(memoryStore(), "test", { ...options, ...seen.options, schema });
      const both = await Promise.allSettled([0, 1].map(() => get(cache, async () => ({ id: "x" }))));
      expect(both).toMatchObject(
        Array(2).fill({ reason: { message: expect.stringMatching(/fails the schema$/) } }),
      );
      expect(seen.errors()).toMatchObject([{ source: "loader" }]);
      expect(await get(cache, () => ({ id: 1 }))).toEqual({ id: 1 });
    });

    it("the loader's caller cannot change what later ones get", async () => {
      const cache = createCache(memoryStore(), "test", options);
      (await get(cache, () => ({ price: 100 }))).price = 0;
      expect(await get(cache, unused)).toEqual({ price: 100 });
    });
  });

  it.each([
    ["a ttl of 0", { left: 0 }],
    ["a ttl below 0", { left: -5 }],
    ["too many bytes", { left: 60_000, padding: "x".repeat(2000) }],
  ])("a new value with %s is not cached, and ends the stale one", async (_, fresh) => {
    for (const window of ["staleIfError", "staleWhileRevalidate"]) {
      const { stores, skip } = timeTravel([{ ...memoryStore(), maxValueBytes: 2000 }]);
      const seen = observer();
      const [cache] = cachesOn(stores, { ttl: (row: Row) => row.left, [window]: "1h", ...seen.options });
      await get(cache, () => ({ left: 1000 }));
      skip(2000);
      expect(await get(cache, () => fresh)).toEqual(window === "staleIfError" ? fresh : { left: 1000 });
      await seen.settled();
      await expect(get(cache, unused)).rejects.toThrow("should not");
    }
  });
});

it("a skipped value goes through the schema, and needs no codec", async () => {
  const skipping = (value: unknown) => (context: { skip(): void }) => {
    context.skip();
    return value;
  };
  const cache = createCache<unknown>(memoryStore(), "test", { schema: z.object({ id: z.number() }) });
  const [one, other] = await Promise.all([0, 1].map(() => cache.fetch("k", skipping({ id: 1, hash: "x" }))));
  expect([one, other, one === other]).toEqual([{ id: 1 }, { id: 1 }, false]);
  await expect(cache.fetch("k", skipping({ id: "x" }))).rejects.toThrow("fails the schema");
  const response = new Response("down");
  expect(await createCache(memoryStore(), "test").fetch("k", skipping(response))).toBe(response);
});

it("callers each load a skipped value that cannot be copied", async () => {
  const cache = createCache<Response>(memoryStore(), "test");
  const read = async () => {
    const response = await cache.fetch("k", async ({ skip }) => {
      skip();
      return new Response("down");
    });
    return response.text();
  };
  expect(await Promise.all(Array.from({ length: 20 }, read))).toEqual(Array(20).fill("down"));
});

it("a miss has no getter, frozen part or shared part, as a hit has none", async () => {
  const cache = createCache<Row>(memoryStore(), "test");
  const [part, frozen] = [{}, Object.freeze([1])];
  const live = Object.defineProperty({}, "at", { enumerable: true, get: Math.random });
  const twice = await cache.fetch("twice", () => [part, part]);
  const read = await cache.fetch("live", () => live);
  const { at } = read;
  expect([twice[0] === twice[1], read.at === at]).toEqual([false, true]);
  expect(Object.isFrozen(await cache.fetch("frozen", () => frozen))).toBe(false);
});

it("a miss is not the loader's own object", async () => {
  const row = { price: 100 };
  expect(await createCache(memoryStore(), "test").fetch("k", () => row)).not.toBe(row);
});

it("callers each have a copy of a class of the codec", async () => {
  const Class = {
    is: (value: unknown) => value instanceof Money,
    encode: () => 1,
    decode: () => new Money(1),
  };
  const options = { codec: createCodec({ Class }) };
  const cache = createCache<unknown>(memoryStore(), "test", options);
  const [one, other] = await Promise.all([0, 1].map(() => cache.fetch("k", async () => new Money(1))));
  expect([one, other, one === other]).toStrictEqual([new Money(1), new Money(1), false]);
});

it("set and force with no time left remove the old value, from the local tier too", async () => {
  const cache = createCache<number>(memoryStore(), "test", { ttl: (left) => left, local: true });
  for (const replace of [() => cache.set("k", 0), () => cache.fetch("k", () => -1, { force: true })]) {
    await cache.fetch("k", () => 60_000);
    await cache.get("k");
    await replace();
    expect(await cache.has("k")).toBe(false);
  }
});

describe.concurrent.each(backends)("on $name", (backend) => {
  it("2.4 MB reach the caller, whether or not the store takes them", async () => {
    const [store, seen] = [backend.store(), observer()];
    const cache = createCache<string>(store, "test", seen.options);
    const large = "x".repeat(2_400_000);
    const fits = large.length < (store.maxValueBytes ?? Infinity);
    expect((await cache.fetch("k", () => large)).length).toBe(large.length);
    expect([await cache.has("k"), seen.errors().length]).toEqual([fits, fits ? 0 : 1]);
  });

  it("fetchMany gives keys as they were given, however the loader writes them", async () => {
    const [a, b] = trio(backend);
    const rows = (missing: unknown[]) => new Map(missing.map((id) => [Number(id), `${typeof id} ${id}`]));
    expect([...(await a.fetchMany(["1", "2"], rows))]).toEqual([
      ["1", "string 1"],
      ["2", "string 2"],
    ]);
    expect([...(await b.fetchMany([3n, 2, 4, "4"], rows))]).toEqual([
      [3n, "bigint 3"],
      [2, "string 2"],
      [4, "number 4"],
      ["4", "number 4"],
    ]);
  });

  it("a row that a reload leaves out is gone after it, unless the loader skipped", async () => {
    const { stores, skip } = timeTravel(backend.fleet(2));
    const seen = observer();
    const [a, b] = cachesOn(stores, { ttl: "1m", staleWhileRevalidate: "1h", local: true, ...seen.options });
    await Promise.all([a.set(1, "old"), a.set(2, "old")]);
    skip(120_000);
    await a.fetchMany([1, 2], (_, context) => {
      context.skip();
      return new Map();
    });
    await seen.settled();
    expect((await a.fetchMany([1, 2], () => new Map([[1, "new"]]))).size).toBe(2);
    await seen.settled();
    for (const cache of [a, b])
      expect([...(await cache.fetchMany([1, 2], () => new Map()))]).toEqual([[1, "new"]]);
  });
});

it.each([{ toString: () => "a" }, 1.5, undefined])(
  "fetchMany refuses a Map that is keyed by %o",
  async (key) => {
    const cache = createCache(memoryStore(), "test");
    const loader = () =>
      new Map<unknown, number>([
        ["b", 2],
        [key, 1],
      ]) as never;
    await expect(cache.fetchMany(["a", "b"], loader)).rejects.toThrow("Key it by String(id)");
    expect(await cache.has("b")).toBe(false);
  },
);
