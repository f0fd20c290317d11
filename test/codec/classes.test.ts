import { describe, expect, it } from "vitest";
import { createCache, createCodec, createMap, defaultCodec, memoryStore, rawCodec } from "../../mod.ts";
import { observer } from "../cache/fixtures/caches.ts";

class Money {
  constructor(readonly cents: bigint) {}
}
class Rows extends Array<unknown> {}
const KIND = Symbol("kind");

const codec = createCodec({
  Money: {
    is: (value) => value instanceof Money,
    encode: ({ cents }) => cents,
    decode: (cents) => new Money(cents),
  },
  Rows: {
    is: (value) => value instanceof Rows,
    encode: (rows) => [...rows],
    decode: (rows) => Rows.from(rows),
  },
  Marked: {
    is: (value) => KIND in value,
    encode: (value) => value[KIND],
    decode: (kind) => ({ [KIND]: kind }),
  },
});

it("classes come back wherever they are, and inside one another", () => {
  const price = new Money(350n);
  const value = {
    rows: Rows.from([{ price }, null]),
    byPrice: new Map([[price, new Set([{ [KIND]: price }])]]),
  };
  expect(codec.decode(codec.encode(value))).toStrictEqual(value);
});

it("plain data is stored as by the default codec, and is never taken for an instance", () => {
  const value = { at: new Date(0), forged: ["~Class", "Money", 1] };
  expect(codec.encode(value)).toBe(defaultCodec.encode(value));
  expect(codec.decode(codec.encode(value))).toStrictEqual(value);
  expect(codec.encode(new Money(1n))).toBe('["~Class","Money",["~bigint","1"]]');
});

it("a class that the reader lacks, or cannot make, is a reported miss that names it", async () => {
  const store = memoryStore();
  await createCache(store, "test", { codec }).set("k", new Money(1n));
  const broken = createCodec({
    Money: { is: () => false, encode: String, decode: () => JSON.parse("secret") },
  });
  for (const reader of [defaultCodec, broken]) {
    const seen = observer();
    expect(await createCache(store, "test", { codec: reader, ...seen.options }).has("k")).toBe(false);
    expect(seen.errors().map(({ error }) => `${error}`)).toEqual([
      expect.stringMatching(/^(?!.*secret).*"Money"/),
    ]);
  }
});

it("an instance may be the argument of a wrapped function", async () => {
  let calls = 0;
  const tax = createCache(memoryStore(), "test", { codec }).wrap("tax", (_: unknown) => ++calls);
  expect([
    await tax(new Money(1n)),
    await tax(new Money(1n)),
    await tax(new Money(2n)),
    await tax(1n),
  ]).toEqual([1, 1, 2, 3]);
});

it("an encode that gives its instance back is refused", () => {
  const endless = createCodec({
    Money: { is: (value) => value instanceof Money, encode: (money) => money, decode: String },
  });
  expect(() => endless.encode(new Money(1n))).toThrow('encode of "Money" gave one of its own class');
});

it.each([
  [undefined, "classes must be an object"],
  [[Money], "classes must be an object"],
  [{ Money }, 'is of "Money" must be a function'],
  [{ Money: { is: Boolean, encode: String } }, 'decode of "Money" must be a function'],
])("createCodec refuses %o", (classes, message) => {
  expect(() => createCodec(classes as never)).toThrow(message);
});

describe.each([
  [{ price: new Money(1n) }, /value\["price"\] is an instance of Money\. .*createCodec/],
  [new Rows(), /an instance of Rows\. .*createCodec/],
  [{ [KIND]: 1 }, /a symbol for a key\. .*createCodec/],
  [new Response("tea"), /an instance of Response\. Cache its body/],
  [[Promise.resolve()], /Await it/],
  [{ save() {} }, /a function\. Leave it out/],
])("%o", (value, message) => {
  it("is refused with the cache or the map, and the remedy", async () => {
    const store = memoryStore();
    const [cache, map] = [createCache(store, "rows"), createMap(store, "rows")];
    for (const call of [
      () => cache.fetch("k", () => value),
      () => cache.set("k", value),
      () => map.set("k", value),
    ]) {
      await expect(call()).rejects.toThrow(message);
      await expect(call()).rejects.toThrow(/(cache|map) "rows"/);
    }
    expect([await cache.has("k"), await map.size()]).toEqual([false, 0]);
  });
});

it("the raw codec's refusal names the cache too", async () => {
  const cache = createCache<unknown>(memoryStore(), "pages", { codec: rawCodec as never });
  await expect(cache.set("/", 1)).rejects.toThrow(
    'Cannot store "/" in cache "pages": the type of value must be',
  );
});

it("a dictionary on an empty prototype is plain data, as a value and as an argument", async () => {
  for (const prototype of [Object.create(null), {}]) {
    const query = Object.assign(Object.create(prototype), { page: "1" });
    expect({ ...(defaultCodec.decode(defaultCodec.encode(query)) as object) }).toEqual({ page: "1" });
    let calls = 0;
    const search = createCache(memoryStore(), "test").wrap("search", (_: object) => ++calls);
    expect([await search(query), await search({ page: "1" })]).toEqual([1, 1]);
  }
});

it("an error that a codec throws again is left as it was, and each cache names itself", async () => {
  let refusal: unknown;
  try {
    defaultCodec.encode(() => {});
  } catch (error) {
    refusal = Object.freeze(error);
  }
  const encode = (): never => {
    throw refusal;
  };
  for (const name of ["first", "second"]) {
    const cache = createCache(memoryStore(), name, { codec: { encode, decode: String } });
    await expect(cache.set("k", 1)).rejects.toThrow(new RegExp(`"${name}".* is a function. Leave it out$`));
  }
  expect(refusal).toEqual(new TypeError("Cannot encode: value is a function"));
});
