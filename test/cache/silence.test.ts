// A store that neither answers nor fails, as behind a client that queues its commands, on a virtual clock.
import { describe, expect, it, vi } from "vitest";
import { createCache, createLock, memoryStore } from "../../mod.ts";
import { AdapterError } from "../../src/store/adapter-error.ts";
import { sleep } from "../fixtures/events.ts";
import { intercept, type StoreCall } from "../fixtures/intercept.ts";
import { pass, stall, track, useVirtualClock } from "../support/fixtures/virtual-clock.ts";
import { isWrite, observer, unused } from "./fixtures/caches.ts";

useVirtualClock();

/** Each request takes `link.delay` ms, and those that `link.holds` picks wait until `link.resume()`. */
function remote(requestTimeout = 5000) {
  const server = memoryStore();
  const held: (() => void)[] = [];
  const link = {
    delay: (_: StoreCall) => 1,
    holds: (_: StoreCall) => false,
    resume() {
      link.holds = () => false;
      for (const send of held.splice(0)) send();
    },
  };
  const slow = intercept(server, async (call, send) => {
    if (call.method === "now") return send();
    await (link.holds(call) ? new Promise<void>((resolve) => held.push(resolve)) : sleep(link.delay(call)));
    return send();
  });
  const store = { ...slow, requestTimeout };
  const seen = observer();
  return {
    link,
    store,
    seen,
    cache: createCache(store, "test", seen.options),
    other: createCache(server, "test"),
  };
}

async function timed<T>(call: Promise<T>): Promise<[value: unknown, ms: number]> {
  const [began, seen] = [Date.now(), track(call)];
  for (await pass(0); seen.state === "pending"; ) await pass(10);
  return [seen.value, Date.now() - began];
}

describe("with a silent store", () => {
  it.for([
    ["fetch", (cache) => cache.fetch("k", () => "loaded"), "loaded"],
    ["fetchMany", (cache) => cache.fetchMany(["k"], () => new Map([["k", 1]])), new Map([["k", 1]])],
    ["a wrapped function", (cache) => cache.wrap("f", () => "loaded")(), "loaded"],
    ["get", (cache) => cache.get("k"), undefined],
    ["has", (cache) => cache.has("k"), false],
  ] as const)("%s answers after 0.8 s, and says why", async ([, call, value]) => {
    const { link, cache, seen } = remote();
    link.holds = () => true;
    expect(await timed(call(cache))).toEqual([value, 800]);
    expect(seen.errors()[0].error.message).toContain("did not answer within 800 ms");
  });

  it("a miss that has been read reaches its loader as soon, and its late lease is given back", async () => {
    const { link, cache, other } = remote();
    await other.set("another", 1);
    link.holds = isWrite;
    const [value, ms] = await timed(cache.fetch("k", () => "unstored"));
    expect([value, ms < 1000]).toEqual(["unstored", true]);
    link.resume();
    await pass(20);
    expect(await timed(other.fetch("k", () => "next"))).toEqual(["next", 0]);
  });

  it("a loaded value is given to its caller, and stored when the store is back", async () => {
    const { link, cache, other } = remote();
    const loader = () => {
      link.holds = () => true;
      return "value";
    };
    const [value, ms] = await timed(cache.fetch("k", loader));
    expect([value, ms < 1000]).toEqual(["value", true]);
    link.resume();
    await pass(20);
    expect(await other.fetch("k", unused)).toBe("value");
  });

  it("every cache on it then does without it, and uses it again at its first answer", async () => {
    const { link, store, cache, other } = remote();
    await other.set("k", "stored");
    link.holds = () => true;
    await timed(Promise.all(["a", "b", "c"].map((key) => cache.get(key))));
    expect(await timed(createCache(store, "second").fetch("k", () => 1))).toEqual([1, 0]);
    link.resume();
    await pass(0);
    expect((await timed(cache.get("k")))[0]).toBe("stored");
  });

  it("a lock and a write wait through it, though it has opened the breaker", async () => {
    const { link, store, cache, other, seen } = remote();
    link.holds = () => true;
    await timed(Promise.all(["a", "b", "c"].map((key) => cache.get(key))));
    expect(seen.events).toContainEqual({ type: "breaker", isOpen: true });
    const calls = track(Promise.all([createLock(store, "k").run(() => "ran"), cache.set("k", "set")]));
    await pass(3000);
    link.resume();
    await pass(100);
    expect([calls.value, await other.get("k")]).toEqual([["ran", undefined], "set"]);
  });

  it("a second outage is noticed as soon as the first", async () => {
    const { link, cache } = remote();
    for (const _ of [1, 2]) {
      link.holds = () => true;
      expect(await timed(Promise.all([cache.get("a"), cache.get("b")]))).toEqual([
        [undefined, undefined],
        800,
      ]);
      await pass(3000);
      link.resume();
      await pass(0);
    }
  });

  it("a longer requestTimeout waits longer for it", async () => {
    const { link, cache } = remote(30_000);
    link.holds = () => true;
    expect(await timed(cache.get("k"))).toEqual([undefined, 4800]);
  });
});

describe("a store is not taken for silent", () => {
  it("while it answers other requests", async () => {
    const { link, store, cache, other } = remote();
    await other.set("k", "stored");
    link.delay = ({ key }) => (key === "cache:test:k" ? 3000 : 1);
    const traffic = setInterval(() => createCache(store, "second").get("k"), 500);
    expect(await timed(cache.get("k"))).toEqual(["stored", 3000]);
    clearInterval(traffic);
  });

  it("after a stall of this process", async () => {
    const { link, cache, other } = remote();
    await other.set("k", "stored");
    link.delay = () => 300;
    const reading = cache.get("k");
    await pass(0);
    stall(3000);
    expect((await timed(reading))[0]).toBe("stored");
  });

  it("once it has been slow twice in a row", async () => {
    const { link, cache } = remote();
    link.delay = () => 1500;
    const loader = vi.fn(() => "value");
    for (let call = 0; call < 6; call++) await timed(cache.fetch("k", loader)).then(() => pass(2000));
    expect(loader).toHaveBeenCalledTimes(3);
  });
});

it("a store that turns down a lock's writes still serves a cache's reads", async () => {
  const server = memoryStore();
  await createCache(server, "test").set("k", "stored");
  const readOnly = {
    ...server,
    native: () => Promise.reject(new AdapterError("is a replica", { isTransient: true })),
  };
  await timed(createLock(readOnly, "k").tryAcquire());
  expect(await createCache(readOnly, "test").get("k")).toBe("stored");
});
