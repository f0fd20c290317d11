import { describe, expect, it } from "vitest";
import {
  type Cache,
  cached,
  createCache,
  createMap,
  LimitError,
  memoryStore,
  migratingStore,
  type PersistentMap,
  UnsupportedError,
} from "../../mod.ts";
import { intercept } from "../fixtures/intercept.ts";
import { recording, unused } from "./fixtures/caches.ts";

type AdapterError<Call> = [call: Call, kind: new (message: string) => Error, message: string];
const bad = <T>(value: unknown): T => value as T;

describe("bad input is refused at creation", () => {
  it.for<AdapterError<object>>([
    [
      { ttl: 0 },
      RangeError,
      'Cannot create cache "test": ttl must be a positive duration such as 250 or "30s", got 0',
    ],
    [{ ttl: "30" }, RangeError, 'got "30"'],
    [{ tll: "1h" }, TypeError, 'unknown option "tll"'],
    [{ local: { max: 0 } }, RangeError, "(local): max must be an integer of at least 1, got 0"],
    [{ local: { size: 1 } }, TypeError, 'unknown option "size"'],
    [{ local: 100 }, TypeError, "(local): options must be an object, got 100"],
    [{ jitter: 1 }, RangeError, "jitter must be at least 0 and below 1, got 1"],
    [{ loadTimeout: 0 }, RangeError, "loadTimeout must be"],
    [{ softTimeout: "1s" }, TypeError, "staleIfError must be set"],
    [{ codec: JSON }, TypeError, "codec must be an object with encode and decode"],
    [{ schema: {} }, TypeError, "schema must be a Standard Schema"],
    [{ onEvent: true }, TypeError, "onEvent must be a function, got true"],
  ])("%o", ([options, kind, message]) => {
    expect(() => createCache(memoryStore(), "test", options)).toThrow(kind);
    expect(() => createCache(memoryStore(), "test", options)).toThrow(message);
  });

  it.for([createCache, createMap])("a wrong store or name (%#)", (create) => {
    expect(() => create(bad({ get() {} }), "test")).toThrow(/store must be a Store/);
    expect(() => create(memoryStore(), "")).toThrow(/name must be a non-empty string, got ""/);
    const moving = migratingStore({ from: memoryStore(), to: memoryStore(), phase: () => "both" });
    expect(() => create(moving, "test")).toThrow(UnsupportedError);
  });

  it("a wrong map option, wrapped function or decorator", () => {
    const cache = createCache(memoryStore(), "test");
    expect(() => createMap(memoryStore(), "test", bad({ order: "size" }))).toThrow(
      /"insertion" or "key", got "size"/,
    );
    expect(() => createMap(memoryStore(), "test", bad({ ttl: 1 }))).toThrow(/unknown option "ttl"/);
    expect(() => cache.wrap("", unused)).toThrow(/name must be/);
    expect(() => cache.wrap("f", bad(1))).toThrow(/fn must be a function/);
    expect(() => cache.wrap("f", unused, { ttl: -1 })).toThrow(RangeError);
    expect(() => cached(bad({}))).toThrow(/cache must be a cache/);
    expect(() => cached(cache, bad({ max: 1 }))).toThrow(/unknown option "max"/);
  });
});

describe("a bad call rejects, and writes nothing", () => {
  const tooMany = (length: number): string[] => Array.from({ length }, (_, at) => `${at}`);
  it.for<AdapterError<(cache: Cache, map: PersistentMap) => Promise<unknown>>>([
    [(cache) => cache.fetch("", unused), TypeError, 'key must be a non-empty string, got ""'],
    [(cache) => cache.get(Number.NaN), TypeError, "got NaN. A safe integer"],
    [(cache) => cache.get(4.2), TypeError, "key must be a non-empty string, got 4.2. A safe integer"],
    [(cache) => cache.delete("k".repeat(20_000)), LimitError, "the length of key must be at most 16384"],
    [(cache) => cache.fetch("k", bad("value")), TypeError, "loader must be a function"],
    [(cache) => cache.fetch("k", unused, { ttl: Number.NaN }), RangeError, "ttl must be"],
    [(cache) => cache.fetch("k", unused, bad({ tag: "t" })), TypeError, 'unknown option "tag"'],
    [(cache) => cache.fetch("k", unused, bad({ tags: "t" })), TypeError, 'tags must be an array, got "t"'],
    [
      (cache) => cache.fetch("k", unused, bad({ interpolate: { a: null } })),
      TypeError,
      "interpolate must be",
    ],
    [
      (cache) => cache.fetch("k", unused, { signal: AbortSignal.abort(new RangeError("no")) }),
      RangeError,
      "no",
    ],
    [
      (cache) => cache.set("k", 1, { tags: tooMany(257) }),
      LimitError,
      "the number of tags must be at most 256",
    ],
    [
      (cache) => cache.set("k", 1, { ttl: () => "soon" }),
      RangeError,
      'ttl() must be a positive duration such as 250 or "30s", got "soon"',
    ],
    [(cache) => cache.set("k", { run() {} }), TypeError, 'value["run"] is a function'],
    [(cache) => cache.deleteTags(["t", ""]), TypeError, "each of tags must be a non-empty string"],
    [(cache) => cache.deleteMany(bad(["k", undefined])), TypeError, "each of keys must be"],
    [
      (cache) => cache.fetchMany(tooMany(10_001), unused),
      LimitError,
      "the number of keys must be at most 10000",
    ],
    [(_, map) => map.set("", 1), TypeError, "key must be a non-empty string"],
    [
      (_, map) => map.delete("k".repeat(1025)),
      LimitError,
      "the length of key must be at most 1024, got 1025",
    ],
    [(_, map) => map.set("k", Symbol()), TypeError, "value is a symbol"],
    [(_, map) => map.update("k", bad(1)), TypeError, "fn must be a function"],
    [(_, map) => map.fetch("k", bad(1)), TypeError, "init must be a function"],
    [(_, map) => map.entries(bad({ backwards: true })).next(), TypeError, 'unknown option "backwards"'],
  ])("%# %s", async ([call, kind, message]) => {
    const { store, writes } = recording(memoryStore());
    const outcome = call(createCache(store, "test"), createMap(store, "test"));
    await expect(outcome).rejects.toThrow(kind);
    await expect(outcome).rejects.toThrow(message);
    expect(writes).toEqual([]);
  });

  it("a codec that gives no string, and a template that is no string", async () => {
    const cache = createCache(memoryStore(), "test", {
      codec: { encode: JSON.stringify, decode: JSON.parse },
    });
    await expect(cache.fetch("k", () => undefined)).rejects.toThrow(
      /the type that the codec gives must be "string"/,
    );
    await expect(cache.fetch("k", () => 1, { interpolate: {} })).rejects.toThrow(/a value to interpolate/);
  });
});

it("creating a cache or a map asks nothing of the store", () => {
  let requests = 0;
  const store = intercept(memoryStore(), async () => requests++);
  createCache(store, "test", { local: true }).wrap("f", unused);
  createMap(store, "test", { local: true });
  expect(requests).toBe(0);
});
