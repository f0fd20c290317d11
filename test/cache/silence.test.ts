// A store that neither answers nor fails, as behind a client that queues its commands, on a virtual clock.
import { describe, expect, it, vi } from "vitest";
import { createCache, createLock, memoryStore } from "../../mod.ts";
import { AdapterError } from "../../src/store/adapter-error.ts";
import { sessionOf } from "../../src/store/session-of.ts";
import { sleep } from "../fixtures/events.ts";
import { intercept, type StoreCall } from "../fixtures/intercept.ts";
import { pass, stall, track, useVirtualClock } from "../support/fixtures/virtual-clock.ts";
import { isWrite, observer } from "./fixtures/caches.ts";
import { overLink } from "./fixtures/link.ts";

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

  it("a forced load waits for it, as any write does", async () => {
    const { link, cache, other } = remote();
    await other.set("k", "old");
    link.holds = () => true;
    await timed(Promise.all(["a", "b", "c"].map((key) => cache.get(key))));
    const forcing = track(cache.fetch("k", () => "new", { force: true }));
    await pass(2000);
    link.resume();
    await pass(100);
    expect([forcing.value, await other.get("k")]).toEqual(["new", "new"]);
  });

  it("a forced load that it outlasts deletes the old value afterwards", async () => {
    const { link, cache, other } = remote();
    await other.set("k", "old");
    link.holds = () => true;
    expect(await timed(cache.fetch("k", () => "new", { force: true }))).toEqual(["new", 5000]);
    link.resume();
    await pass(2000);
    expect(await other.has("k")).toBe(false);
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

  it("each outage is noticed as soon as the first", async () => {
    const { link, cache } = remote();
    for (const _ of [1, 2, 3, 4]) {
      link.holds = () => true;
      expect(await timed(Promise.all([cache.get("a"), cache.get("b")]))).toEqual([
        [undefined, undefined],
        800,
      ]);
      await pass(3000);
      link.resume();
      await pass(10);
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

  it.for([
    ["every request", () => true],
    ["each write", isWrite],
    ["the read of one large value", ({ key, method }) => method === "get" && key === "cache:test:k"],
  ] as const)("once it has shown that %s is slow", async ([, isSlow]) => {
    const { link, cache } = remote();
    link.delay = (call) => (isSlow(call) ? 1200 : 1);
    const loader = vi.fn(() => "value");
    for (let call = 0; call < 6; call++) {
      await timed(cache.fetch("k", loader));
      await pass(4000);
      await timed(cache.get("another"));
    }
    expect(loader).toHaveBeenCalledTimes(2);
  });

  it("until it has been quick for 100 calls", async () => {
    const { link, cache } = remote();
    link.delay = () => 1200;
    await timed(cache.get("k")).then(() => pass(4000));
    link.delay = () => 1;
    for (let call = 0; call < 100; call++) await timed(cache.get("k"));
    link.holds = () => true;
    expect(await timed(cache.get("k"))).toEqual([undefined, 800]);
  });
});

it("a lock's failures long ago keep no cache from a store that is back", async () => {
  const { link, store } = overLink(memoryStore());
  const cache = createCache(store, "test");
  await cache.set("k", "stored");
  link.fails = () => true;
  await timed(createLock(store, "k").holders());
  link.fails = () => false;
  await pass(10_000);
  const calls = [cache.get("k"), cache.get("k"), cache.set("a", 1), cache.set("b", 1)];
  expect(await Promise.all(calls)).toEqual(["stored", "stored", undefined, undefined]);
});

it("a key whose reads are refused keeps no cache from the others", async () => {
  const store = intercept(memoryStore(), ({ key }, send) =>
    key === "denied" ? Promise.reject(new AdapterError("denies it")) : send(),
  );
  const cache = createCache(store, "test");
  await cache.set("k", "stored");
  for (const _ of [1, 2, 3])
    await expect(sessionOf(store, "test").store.get("denied")).rejects.toThrow("denies it");
  expect(await cache.get("k")).toBe("stored");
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
