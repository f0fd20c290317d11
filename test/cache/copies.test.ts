// No caller can change what another gets, and the store has nothing that the schema strips.
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import * as z from "zod";
import { createCache, createCodec, defaultCodec, memoryStore } from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { deaf, unused } from "./fixtures/caches.ts";

const LOCAL = { local: { ttl: "1h" } };

/** Every object that can be reached from a value. */
function partsOf(value: unknown, parts: unknown[] = []): unknown[] {
  if (typeof value !== "object" || !value) return parts;
  parts.push(value);
  if (ArrayBuffer.isView(value)) return parts;
  const children = value instanceof Map || value instanceof Set ? [...value] : Object.values(value);
  for (const child of children) partsOf(child, parts);
  return parts;
}

async function twoLocalHits(value: unknown, options = {}) {
  const cache = createCache(deaf(memoryStore()), "test", { ...LOCAL, ...options });
  await cache.fetch("k", () => value);
  const hits = [await cache.fetch("k", unused), await cache.get("k")];
  expect(cache.stats().localHits).toBe(2);
  return hits;
}

function expectApart([one, other]: unknown[]): void {
  expect(one).toStrictEqual(other);
  const parts = new Set(partsOf(one));
  expect(partsOf(other).filter((part) => parts.has(part))).toEqual([]);
}

describe("a local hit", () => {
  it("is what the store would give, and shares nothing with another", async () => {
    const anything = fc.anything({
      withBigInt: true,
      withDate: true,
      withMap: true,
      withSet: true,
      withTypedArray: true,
      withNullPrototype: true,
      key: fc.constantFrom("a", "b", "0", "__proto__"),
    });
    const property = fc.asyncProperty(anything, async (value) => {
      const hits = await twoLocalHits(value);
      expectApart(hits);
      expect(defaultCodec.encode(hits[0])).toBe(defaultCodec.encode(value));
    });
    await fc.assert(property, { seed: 26, numRuns: 300 });
  });

  it("has bytes of its own", async () => {
    const [one, other] = (await twoLocalHits(Buffer.from([1, 2]))) as Buffer[];
    one[0] = 9;
    expect([Buffer.isBuffer(other), ...other]).toEqual([true, 1, 2]);
  });

  it("is a copy, with its class, under a codec or a schema that makes instances", async () => {
    class Money {
      constructor(readonly cents: number) {}
    }
    const rules = {
      is: (each) => each instanceof Money,
      encode: ({ cents }) => cents,
      decode: (cents) => new Money(cents),
    };
    const schema = z.object({ price: z.number().transform((cents) => new Money(cents)) });
    for (const hits of [
      await twoLocalHits({ price: new Money(5) }, { codec: createCodec({ Money: rules }) }),
      await twoLocalHits({ price: 5 }, { schema }),
    ]) {
      expectApart(hits);
      expect(hits[0]).toStrictEqual({ price: new Money(5) });
    }
  });

  it("is shared with clone: false", async () => {
    const [one, other] = await twoLocalHits({ price: 1 }, { local: { ttl: "1h", clone: false } });
    expect(one).toBe(other);
  });
});

describe.concurrent.each(backends)("a schema on $name", (backend) => {
  it.for([
    ["its output", z.object({ id: z.number(), role: z.string().default("user") }), { id: 2, role: "user" }],
    ["its input, less that", z.object({ id: z.number().transform((id) => id * 10) }), { id: 2 }],
  ] as const)("keeps what it strips out of the store, which has %s", async ([, schema, stored]) => {
    const store = backend.store();
    const cache = createCache<unknown>(store, "test", { schema: z.array(schema) });
    const rows = [{ id: 2, passwordHash: "secret" }];
    await Promise.all([cache.set("set", rows), cache.fetch("loaded", () => rows)]);
    for (const key of ["set", "loaded"]) {
      expect(await cache.get(key)).toEqual(z.array(schema).parse(rows));
      expect(await createCache(store, "test").get(key)).toEqual([stored]);
    }
  });

  it("refuses a set that fails it, and keeps the order of the writes around it", async () => {
    const slowly = async (id: number) => new Promise((resolve) => setTimeout(resolve, 10, id > 0));
    const cache = createCache(backend.store(), "test", { schema: z.number().refine(slowly) });
    const writes = await Promise.allSettled([cache.set("k", -1), cache.set("k", 1), cache.set("k", -2)]);
    const refused = { reason: { name: "TypeError" } };
    expect([writes, await cache.get("k")]).toMatchObject([[refused, { status: "fulfilled" }, refused], 1]);
    await Promise.all([cache.set("k", 2), cache.delete("k")]);
    expect(await cache.has("k")).toBe(false);
  });
});

it("a value that needs all its input is stored whole", async () => {
  const schema = z
    .object({ first: z.string(), last: z.string().optional() })
    .transform(({ first, last }) => ({ first: `${first} ${last}` }));
  const cache = createCache<unknown>(memoryStore(), "test", { schema });
  await cache.set("k", { first: "Ada", last: "Lovelace" });
  expect(await cache.get("k")).toEqual({ first: "Ada Lovelace" });
});

it("a schema that renames a field keeps the others out of the store", async () => {
  const store = memoryStore();
  const row = z.object({ user_name: z.string(), extra: z.any() });
  const schema = z
    .array(row)
    .transform((rows) => ({ users: rows.map(({ user_name, extra }) => ({ name: user_name, extra })) }));
  const cache = createCache<unknown>(store, "test", { schema });
  await cache.set("k", [{ user_name: "Ada", extra: { kept: [1] }, passwordHash: "secret" }]);
  expect(await cache.get("k")).toEqual({ users: [{ name: "Ada", extra: { kept: [1] } }] });
  expect(await store.get("cache:test:k")).not.toContain("secret");
});

it("a local copy that the schema has come to refuse is a miss", async () => {
  let least = 0;
  const schema = z
    .object({ version: z.number(), at: z.instanceof(URL) })
    .refine(({ version }) => version > least);
  const cache = createCache(deaf(memoryStore()), "test", { ...LOCAL, schema, onEvent() {} });
  const load = () => ({ version: least + 1, at: new URL("https://example.com") });
  const versions = [];
  for (const read of [
    () => cache.fetch("k", load),
    async () => (await cache.fetchMany(["k"], () => new Map([["k", load()]]))).get("k"),
    () => cache.get("k"),
  ]) {
    await cache.fetch("k", load);
    least++;
    versions.push((await read())?.version);
  }
  expect(versions).toEqual([2, 3, undefined]);
});

it("a new value that its codec cannot read back is refused", async () => {
  const cache = createCache(memoryStore(), "test", { codec: { encode: String, decode: JSON.parse } });
  await expect(cache.set("k", "text")).rejects.toThrow("not in its codec's format");
  await expect(cache.fetch("k", () => "text")).rejects.toThrow("not in its codec's format");
});

it("rows of a subclass whose species is Array are stored as an array, and any other subclass is refused", async () => {
  class Rows extends Array {}
  class Result extends Array {
    static override get [Symbol.species]() {
      return Array;
    }
  }
  const cache = createCache(memoryStore(), "test");
  expect(await cache.fetch("k", () => Result.from([{ id: 1 }]))).toStrictEqual([{ id: 1 }]);
  await expect(cache.set("k", Rows.from([1]))).rejects.toThrow("an instance of Rows");
});
