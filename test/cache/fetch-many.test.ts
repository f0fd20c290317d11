import { describe, expect, it, vi } from "vitest";
import { type Cache, createCache, memoryStore, type Store } from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { deferred, until } from "../fixtures/events.ts";
import { intercept } from "../fixtures/intercept.ts";
import { cachesOn, failing, heldLoader, observer, timeTravel, trio, unused } from "./fixtures/caches.ts";

const upper = (keys: string[]): Map<string, unknown> => new Map(keys.map((key) => [key, key.toUpperCase()]));
const range = (length: number): string[] => Array.from({ length }, (_, at) => `k${at}`);

function batches() {
  const asked: string[][] = [];
  return { asked, load: (missing: string[]) => (asked.push(missing) ? upper(missing) : unused()) };
}

describe.concurrent.each(backends)("fetchMany on $name", (backend) => {
  it("loads what is missing in one call, and answers in the order asked", async () => {
    const [a, b] = trio(backend);
    const { asked, load } = batches();
    await a.set("b", "cached");
    expect([...(await a.fetchMany(["~c", "b", "a", "~c"], load))]).toEqual([
      ["~c", "~C"],
      ["b", "cached"],
      ["a", "A"],
    ]);
    expect(asked).toEqual([["~c", "a"]]);
    expect((await b.fetchMany(["a", "b", "~c"], unused)).size).toBe(3);
    expect((await b.fetchMany([], unused)).size).toBe(0);
  });

  it("puts one listener on a signal, and loads nothing for keys that it has given up", async () => {
    const [a, b] = trio(backend);
    const [held, controller, seen] = [heldLoader(), new AbortController(), observer()];
    const first = a.fetchMany(range(20), (_, context) => held.load(context) as never).catch(() => {});
    await held.started;
    const listen = vi.spyOn(controller.signal, "addEventListener");
    const { waitUntil } = seen.options;
    const waiting = b.fetchMany(range(20), unused, { signal: controller.signal, waitUntil });
    await until(() => b.stats().misses === 20);
    controller.abort(new Error("gave up"));
    await expect(waiting).rejects.toThrow("gave up");
    held.reject(new Error("The origin is down"));
    await Promise.all([first, seen.settled()]);
    expect([listen.mock.calls.length, b.stats().loads]).toEqual([1, 0]);
  });

  it("shares loads with fetch, both ways", async () => {
    const [a, b] = trio(backend);
    const [single, batch] = [heldLoader(), heldLoader()];
    const first = a.fetch("a", single.load);
    await single.started;
    const many = b.fetchMany(["a", "b"], async (missing, context) => {
      await batch.load(context);
      return upper(missing);
    });
    await batch.started;
    const joiners = [a.fetch("b", unused), b.fetch("b", unused)];
    single.resolve("single");
    batch.resolve(undefined);
    expect(await Promise.all([first, many, ...joiners])).toEqual([
      "single",
      new Map([
        ["a", "single"],
        ["b", "B"],
      ]),
      "B",
      "B",
    ]);
  });

  it("loads each key once when batches overlap in opposite orders", async () => {
    const caches = trio(backend);
    const { asked, load } = batches();
    const keys = range(30);
    const results = await Promise.all(
      caches.map((cache, at) => cache.fetchMany(at % 2 ? keys.toReversed() : keys, load)),
    );
    expect(results).toEqual(Array(3).fill(upper(keys)));
    expect(asked.flat().sort()).toEqual(keys.toSorted());
  });

  it("leaves out a key that the loader leaves out, which a fetch then loads itself", async () => {
    const [a] = trio(backend);
    const held = heldLoader();
    const many = a.fetchMany(["a", "b"], (_, context) => held.load(context) as never);
    await held.started;
    const single = a.fetch("b", () => "own");
    await until(() => a.stats().misses === 3);
    held.resolve(
      new Map([
        ["a", undefined],
        ["extra", 1],
      ]),
    );
    expect([await many, await single, await a.has("extra")]).toEqual([
      new Map([["a", undefined]]),
      "own",
      false,
    ]);
  });

  it("takes over the keys of another process's failed load", async () => {
    const [a, b] = trio(backend);
    const held = heldLoader();
    const failed = a.fetchMany(["a", "b"], (_, context) => held.load(context) as never).catch(() => "failed");
    await held.started;
    const waiting = b.fetchMany(["a", "b", "c"], upper);
    await until(() => b.stats().misses === 3);
    held.reject(new Error("The origin is down"));
    expect([await failed, await waiting]).toEqual(["failed", upper(["a", "b", "c"])]);
  });

  it("refreshes stale keys in one background call", async () => {
    const { stores, skip } = timeTravel(backend.fleet(1));
    const [seen, { asked, load }] = [observer(), batches()];
    const [a] = cachesOn(stores, { ttl: "1m", staleWhileRevalidate: "1h", ...seen.options });
    await Promise.all(range(5).map((key) => a.set(key, "old")));
    skip(120_000);
    expect([...(await a.fetchMany(range(5), load)).values()]).toEqual(Array(5).fill("old"));
    await seen.settled();
    expect([asked, await a.get("k4")]).toEqual([[range(5)], "K4"]);
  });

  it("caches nothing when the loader fails, declines or returns no Map", async () => {
    const [a] = trio(backend);
    await expect(a.fetchMany(["a"], failing)).rejects.toThrow("origin is down");
    await expect(a.fetchMany(["a"], () => ["A"] as never)).rejects.toThrow(/must be a Map/);
    expect(await a.fetchMany(["a"], (missing, { skip }) => skip() ?? upper(missing))).toEqual(upper(["a"]));
    expect(await a.has("a")).toBe(false);
  });
});

describe("round trips", () => {
  /** Counts the waves of requests that a call waits for, by letting each wave through together. */
  async function waves(work: (cache: Cache) => Promise<unknown>, before = work): Promise<number> {
    let [count, wave] = [0, undefined as Promise<void> | undefined];
    const stepped: Store = intercept(memoryStore(), async ({ method }, send) => {
      if (method === "now" || method === "publish") return send();
      if (!wave) {
        const { promise, resolve } = deferred();
        wave = promise;
        count++;
        setTimeout(() => {
          wave = undefined;
          resolve();
        });
      }
      return wave.then(send);
    });
    const cache = createCache(stepped, "test");
    await before(cache);
    count = 0;
    await work(cache);
    return count;
  }
  const other = (cache: Cache): Promise<unknown> => cache.fetch("other", () => 0, { tags: ["t"] });

  it.for([undefined, ["t"]])("are 1 for a hit and 3 for a cold key, with tags %o", async (tags) => {
    const fetch = (cache: Cache): Promise<unknown> => cache.fetch("k", () => 1, { tags });
    expect([await waves(fetch), await waves(fetch, other)]).toEqual([1, 3]);
  });

  it.for([2, 500])("are the same for a batch of %i", async (size) => {
    const fetch = (cache: Cache): Promise<unknown> => cache.fetchMany(range(size), upper);
    expect([await waves(fetch), await waves(fetch, other), await waves(fetch, async () => {})]).toEqual([
      1, 3, 4,
    ]);
  });
});
