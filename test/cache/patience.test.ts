// What a cache does while its store is failing, on a virtual clock.
import { describe, expect, it, vi } from "vitest";
import { type CacheOptions, createCache, memoryStore, type Store, StoreError } from "../../mod.ts";
import { AdapterError } from "../../src/store/adapter-error.ts";
import { intercept, type StoreCall } from "../fixtures/intercept.ts";
import { pass, stall, track, useVirtualClock } from "../support/fixtures/virtual-clock.ts";
import { heldLoader, invalidations, isWrite, observer, TAGGED, unused } from "./fixtures/caches.ts";
import { overLink } from "./fixtures/link.ts";

useVirtualClock();

/** A cache behind a link that can break, and the same cache in a process whose link does not. */
function pair(options?: CacheOptions) {
  const server = memoryStore();
  const { link, store } = overLink(server);
  const seen = observer();
  const cache = createCache(store, "test", { ...options, ...seen.options });
  return { link, seen, cache, server, other: createCache(server, "test", options) };
}

const always = (): boolean => true;
const never = (): boolean => false;
const writesKey = (call: StoreCall): boolean => isWrite(call) && call.key === "cache:test:k";
const resolved = (value?: unknown) => ({ state: "resolved", value });
const rejected = (outcomeUnknown: boolean) => ({ state: "rejected", value: { outcomeUnknown } });

describe("a write", () => {
  it.for(invalidations)("$name outlasts a blip that has opened the breaker", async ({ run, left }) => {
    const { link, seen, cache, other } = pair();
    await other.set("k", "old", TAGGED);
    link.fails = always;
    for (const key of ["a", "b", "c"]) await cache.get(key);
    expect(seen.events).toContainEqual({ type: "breaker", isOpen: true });
    const writing = track(run(cache));
    await pass(300);
    link.fails = never;
    await pass(300);
    expect([writing, await other.get("k")]).toEqual([resolved(), left]);
    expect(seen.events.at(-1)).toEqual({ type: "breaker", isOpen: false });
  });

  it.for(invalidations)("$name gives up after the requestTimeout", async ({ name, run }) => {
    const { link, cache } = pair();
    link.fails = always;
    const writing = track(run(cache));
    await pass(4900);
    expect(writing.state).toBe("pending");
    await pass(200);
    // A delete goes on in the background, so it may yet land.
    expect(writing).toMatchObject(rejected(name !== "set"));
  });

  it("is left unsent once the store has been failing for longer than that", async () => {
    const { link, cache } = pair({ coolDown: "1h" });
    link.fails = always;
    for (const key of ["a", "b", "c"]) await cache.get(key);
    await pass(5000);
    const { failures } = link;
    await expect(cache.set("k", 1)).rejects.toThrow(/was not asked/);
    expect(link.failures).toBe(failures);
  });

  it("does not wait for a store that refuses for good", async () => {
    const full = intercept(memoryStore(), (call, send) =>
      isWrite(call) ? Promise.reject(new AdapterError("is full")) : send(),
    );
    await expect(createCache(full, "test").set("k", 1)).rejects.toMatchObject({ outcomeUnknown: false });
    await expect(createCache(full, "test").delete("k")).rejects.toThrow("is full");
  });

  it.for([
    ["nothing", async () => {}, "ours"],
    ["a set", (other) => other.set("k", "later"), "later"],
    ["a delete", (other) => other.delete("k"), undefined],
    ["two sets", (other) => other.set("k", 1).then(() => other.set("k", 2)), 2],
  ] as const)("whose reply is lost is not sent again over %s", async ([, meanwhile, left]) => {
    const { link, cache, other } = pair();
    const losesReply = vi.fn(writesKey);
    link.losesReply = (call) => {
      if (losesReply(call)) link.fails = always;
      return writesKey(call);
    };
    const writing = track(cache.set("k", "ours"));
    await pass(100);
    await meanwhile(other);
    link.fails = never;
    await pass(300);
    expect([writing, await other.get("k")]).toEqual([resolved(), left]);
    expect(losesReply.mock.results.filter(({ value }) => value)).toHaveLength(1);
  });

  it("is not sent again once a delete that followed it could have expired", async () => {
    const { link, cache, other } = pair();
    link.losesReply = (call) => {
      if (writesKey(call)) link.fails = always;
      return writesKey(call);
    };
    const writing = track(cache.set("k", "ours"));
    await pass(100);
    await other.delete("k");
    stall(60_000);
    link.fails = link.losesReply = never;
    await pass(300);
    expect(writing).toMatchObject(rejected(true));
    expect(await other.has("k")).toBe(false);
  });

  it("may have landed while an unanswered try could still arrive, though later ones are refused", async () => {
    let swaps = 0;
    const store = intercept(memoryStore(), (call, send) =>
      writesKey(call)
        ? Promise.reject(swaps++ ? new AdapterError("is full") : new Error("ETIMEDOUT"))
        : send(),
    );
    const writing = track(createCache(store, "test").delete("k"));
    await pass(300);
    expect(writing).toMatchObject(rejected(true));
  });

  it("has not landed if only the write of a token went unanswered", async () => {
    const { link, cache } = pair();
    link.fails = isWrite;
    const writing = track(cache.set("k", 1));
    await pass(5100);
    expect(writing).toMatchObject(rejected(false));
  });

  it("reaches the other local tiers after a blip", async () => {
    const { link, cache, other } = pair({ local: { ttl: "1h" } });
    await other.set("k", "old");
    for (let read = 0; read < 2; read++) await other.get("k").then(() => pass(1));
    link.fails = ({ method }) => method === "publish";
    await cache.delete("k");
    expect(await other.get("k")).toBe("old");
    link.fails = never;
    await pass(300);
    expect(await other.get("k")).toBeUndefined();
  });
});

describe("a load that ends in a blip", () => {
  async function endInBlip(loaded: () => unknown, options?: CacheOptions) {
    const both = pair({ ttl: "10s", ...options });
    const fetching = both.cache.fetch("k", () => {
      both.link.fails = always;
      return loaded();
    });
    await fetching.catch(() => {});
    await pass(2000);
    return both;
  }

  it("is stored after it, and expires when it would have", async () => {
    const { link, other } = await endInBlip(() => "value");
    link.fails = never;
    await pass(7900);
    expect(await other.get("k")).toBe("value");
    await pass(200);
    expect(await other.has("k")).toBe(false);
  });

  it("is kept for all of a ttl that only its value tells", async () => {
    const { link, other } = await endInBlip(() => "value", { ttl: () => "1h" });
    link.fails = never;
    await pass(3_000_000);
    expect(await other.get("k")).toBe("value");
  });

  it.for(invalidations)("is not stored over a $name", async ({ run, left }) => {
    const { link, cache, other } = pair();
    const loader = (): string => {
      link.fails = always;
      return "old";
    };
    await cache.fetch("k", loader, TAGGED);
    await run(other);
    link.fails = never;
    await pass(1000);
    expect(await other.get("k")).toBe(left);
  });

  it("gives back its lease after it, if the loader failed", async () => {
    const { link, other } = await endInBlip(() => Promise.reject(new Error("The origin is down")));
    link.fails = never;
    await pass(300);
    expect(await other.fetch("k", () => "next")).toBe("next");
  });
});

it("a lease whose reply was lost is given back", async () => {
  const { link, cache, other } = pair();
  link.losesReply = writesKey;
  expect(await cache.fetch("k", () => "unstored")).toBe("unstored");
  const next = track(other.fetch("k", () => "next"));
  await pass(1000);
  expect(next).toEqual(resolved("next"));
});

describe("a caller that waits for another process's load", () => {
  async function waitThroughFault(ms: number) {
    const { link, cache, other } = pair();
    const held = heldLoader();
    other.fetch("k", held.load);
    await held.started;
    const own = vi.fn(() => "own");
    const waiting = track(cache.fetch("k", own));
    await pass(400);
    link.fails = always;
    await pass(ms);
    return { link, cache, held, own, waiting };
  }

  it("rides out a blip, in which a call for another key loads at once", async () => {
    const { link, cache, held, own, waiting } = await waitThroughFault(1000);
    expect(await cache.fetch("other", () => "at once")).toBe("at once");
    link.fails = never;
    held.resolve("theirs");
    await pass(300);
    expect([waiting, own.mock.calls]).toEqual([resolved("theirs"), []]);
  });

  it("loads for itself if the store stays down", async () => {
    const { waiting } = await waitThroughFault(5600);
    expect(waiting).toEqual(resolved("own"));
  });
});

describe("with replies that are garbled", () => {
  let count = 0;
  const garbles: [string, (text: unknown) => unknown][] = [
    ["cut short", (text) => `${text}`.slice(1)],
    ["different each time", () => `1:${count++}`],
    ["never there", () => undefined],
    ["not text", () => 1],
  ];

  it.for(garbles)("%s, a fetch loads and a write gives up", async ([, garble]) => {
    const server: Store = memoryStore();
    await createCache(server, "test").set("k", "old");
    let requests = 0;
    const store = intercept(server, async ({ method, key }, send) => {
      if (++requests > 20_000) throw new AdapterError("has been asked too often");
      return method === "get" && key === "cache:test:k" ? garble(await send()) : send();
    });
    const cache = createCache(store, "test", { onEvent() {} });
    const fetching = track(cache.fetch("k", () => "loaded"));
    await pass(6000);
    expect(fetching).toEqual(resolved("loaded"));
    const deleting = track(cache.delete("k"));
    await pass(6000);
    expect([deleting.value, requests < 20_000]).toEqual([expect.any(StoreError), true]);
    expect(await createCache(server, "test").fetch("k", unused)).toBe("old");
  });
});
