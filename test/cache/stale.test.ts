import { describe, expect, it } from "vitest";
import type { CacheOptions } from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { cachesOn, failing, heldLoader, observer, timeTravel, unused } from "./fixtures/caches.ts";

const MINUTE = 60_000;

describe.concurrent.each(backends)("on $name", (backend) => {
  /** Three processes, and the value "old" with a ttl of 10 minutes, `minutes` after it was set. */
  async function aged(minutes: number, options: CacheOptions) {
    const { stores, skip } = timeTravel(backend.fleet(3));
    const seen = observer();
    const caches = cachesOn(stores, { ttl: "10m", ...options, ...seen.options });
    await caches[0].set("k", "old");
    skip(minutes * MINUTE);
    return { caches, seen, skip };
  }

  it.for([
    ["staleWhileRevalidate", 11],
    ["refreshAhead", 8],
  ] as const)(
    "%s serves at once, and refreshes once in the fleet through waitUntil",
    async ([option, minutes]) => {
      const { caches, seen } = await aged(minutes, { [option]: "3m", local: true });
      const held = heldLoader();
      const everyone = (): Promise<unknown[]> =>
        Promise.all([...caches, ...caches].map((cache) => cache.fetch("k", held.load)));
      expect(await everyone()).toEqual(Array(6).fill("old"));
      await held.started;
      expect(await everyone()).toEqual(Array(6).fill("old"));
      held.resolve("new");
      await seen.settled();
      expect(await everyone()).toEqual(Array(6).fill("new"));
      expect(held.calls).toBe(1);
    },
  );

  it("refreshAhead leaves the first half of a ttl in peace", async () => {
    const { caches, seen } = await aged(4, { refreshAhead: "1h" });
    expect(await caches[0].fetch("k", unused)).toBe("old");
    await seen.settled();
    expect(caches[0].stats().loads).toBe(0);
  });

  it("a refresh that rejects leaves the stale value, and is reported", async () => {
    const { caches, seen } = await aged(11, { staleWhileRevalidate: "3m" });
    expect(await caches[0].fetch("k", failing)).toBe("old");
    await seen.settled();
    expect(seen.errors()).toEqual([{ type: "error", key: "k", source: "loader", error: expect.any(Error) }]);
    expect(await caches[1].fetch("k", () => "new")).toBe("old");
    await seen.settled();
    expect(await caches[2].get("k")).toBe("new");
  });

  it("a value past staleWhileRevalidate is not served, and get serves no stale value", async () => {
    const { caches, skip } = await aged(11, { staleWhileRevalidate: "3m", staleIfError: "1h" });
    expect(await caches[0].get("k")).toBeUndefined();
    skip(3 * MINUTE);
    expect(await caches[0].fetch("k", () => "new")).toBe("new");
  });

  it("staleIfError serves the last good value for its window, and not to force", async () => {
    const { caches, skip } = await aged(11, { staleIfError: "3m" });
    expect(await Promise.all(caches.map((cache) => cache.fetch("k", failing)))).toEqual([
      "old",
      "old",
      "old",
    ]);
    expect(caches[0].stats()).toMatchObject({ misses: 1, staleHits: 1, errors: 1 });
    await expect(caches[0].fetch("k", failing, { force: true })).rejects.toThrow("origin is down");
    skip(3 * MINUTE);
    await expect(caches[0].fetch("k", failing)).rejects.toThrow("origin is down");
  });

  it("a deleted value is not served as a stale one", async () => {
    const { caches } = await aged(11, { staleIfError: "1h", staleWhileRevalidate: "1h" });
    await caches[1].delete("k");
    await expect(caches[0].fetch("k", failing)).rejects.toThrow("origin is down");
  });

  it("softTimeout serves the last good value while a slow load goes on", async () => {
    const { caches, seen } = await aged(11, { staleIfError: "1h", softTimeout: 10 });
    const [held, cold] = [heldLoader(), heldLoader()];
    const withoutStale = caches[0].fetch("cold", cold.load);
    expect(await caches[0].fetch("k", held.load)).toBe("old");
    await held.started;
    expect(await caches[1].fetch("k", unused)).toBe("old");
    held.resolve("new");
    cold.resolve("waited");
    expect(await withoutStale).toBe("waited");
    await seen.settled();
    expect(await caches[2].get("k")).toBe("new");
  });

  it("jitter spreads expiry, and never lengthens a ttl", async () => {
    const { caches, skip } = await aged(0, { jitter: 0.5 });
    const keys = Array.from({ length: 40 }, (_, at) => `${at}`);
    await Promise.all(keys.map((key) => caches[0].set(key, 1)));
    const aliveAfter = async (minutes: number): Promise<number> => {
      skip(minutes * MINUTE);
      return (await Promise.all(keys.map((key) => caches[1].has(key)))).filter(Boolean).length;
    };
    expect(await aliveAfter(4)).toBe(40);
    expect([0, 40]).not.toContain(await aliveAfter(3.5));
    expect(await aliveAfter(2.6)).toBe(0);
  });
});
