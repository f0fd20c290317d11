import superjson from "superjson";
import { describe, expect, it } from "vitest";
import * as z from "zod";
import { createCache, memoryStore, rawCodec } from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { observer, unused } from "./fixtures/caches.ts";

describe.concurrent.each(backends)("on $name", (backend) => {
  it("takes superjson as its codec", async () => {
    const codec = { encode: superjson.stringify, decode: superjson.parse };
    const cache = createCache<{ error: Error }>(backend.store(), "test", { codec });
    await cache.set("k", { error: new Error("kept") });
    const { error } = (await cache.get("k")) ?? {};
    expect([error instanceof Error, error?.message]).toEqual([true, "kept"]);
  });

  it("fills placeholders on miss and hit, and stores the template as it is", async () => {
    const store = backend.store();
    const cache = createCache(store, "test", { codec: rawCodec, local: true });
    const template = '"{{name}}" has {{count}}\n{{toString}} {{other}}';
    const fetch = (name: string) => cache.fetch("k", () => template, { interpolate: { name, count: 2 } });
    expect(await fetch("Ada")).toBe('"Ada" has 2\n{{toString}} {{other}}');
    expect(await fetch("$& {{count}}")).toBe('"$& {{count}}" has 2\n{{toString}} {{other}}');
    expect(await cache.get("k", { interpolate: { other: "" }, local: false })).toMatch(/toString}} $/);
    expect(await cache.get("k")).toBe(template);
    expect((await store.get("cache:test:k"))?.endsWith(template)).toBe(true);
  });

  it("treats a value that fails the schema, or the codec, as a reported miss", async () => {
    const [store, seen] = [backend.store(), observer()];
    const schema = z
      .object({ id: z.number(), role: z.string().default("user") })
      .refine(async ({ id }) => id > 0);
    const cache = createCache(store, "test", { schema, ...seen.options });
    await createCache(store, "test").set("older", { id: 1 });
    await createCache(store, "test").set("wrong", { id: "secret" });
    await createCache(store, "test", { codec: rawCodec }).set("raw", "secret");
    expect(await cache.fetch("older", unused)).toEqual({ id: 1, role: "user" });
    for (const key of ["wrong", "raw"]) {
      expect(await cache.fetch(key, () => ({ id: 2, role: "new" }))).toEqual({ id: 2, role: "new" });
      expect((await cache.get(key))?.role).toBe("new");
    }
    expect(seen.errors()).toMatchObject([
      { key: "wrong", source: "value" },
      { key: "raw", source: "value" },
    ]);
    expect(
      seen
        .errors()
        .map(({ error }) => `${error}`)
        .join(),
    ).not.toContain("secret");
  });
});

it("reports each step to onEvent, and outlives listeners that throw", async () => {
  const { events, options, settled } = observer();
  const onEvent: typeof options.onEvent = (event) => options.onEvent(event) && unused();
  const cache = createCache({ ...memoryStore(), subscribe: undefined }, "test", {
    local: { ttl: "1h" },
    onEvent,
    waitUntil: (work) => options.waitUntil(work) && unused(),
  });
  await cache.fetch("~k", () => 1);
  await settled();
  await cache.get("~k");
  await cache.get("~k", { local: false });
  expect(events).toEqual([
    { type: "miss", key: "~k" },
    { type: "loaded", key: "~k", duration: expect.any(Number) },
    { type: "hit", key: "~k", source: "local" },
    { type: "hit", key: "~k", source: "store" },
  ]);
});
