import { describe, expect, it } from "vitest";
import { CycleError, createCache, createLock, LimitError, type Store, TimeoutError } from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { deferred, sleep, until } from "../fixtures/events.ts";
import { intercept, resending } from "../fixtures/intercept.ts";
import {
  cachesOn,
  failing,
  heldLoader,
  observer,
  recording,
  timeTravel,
  trio,
  unused,
} from "./fixtures/caches.ts";

const DAY = 86_400_000;

describe.concurrent.each(backends)("a cache on $name", (backend) => {
  it("returns to another process what was stored", async () => {
    const [a, b] = trio(backend);
    const values = [new Date(5), undefined, null, false, "", "1", "a\nb\ud800\0", new Map([[1n, /x/g]])];
    for (const [at, value] of values.entries()) {
      expect(await a.fetch(`${at}`, () => value)).toStrictEqual(value);
      expect(await b.fetch(`${at}`, unused)).toStrictEqual(value);
      expect(await b.has(`${at}`)).toBe(true);
    }
  });

  it("sets, gets and deletes", async () => {
    const [a, b] = trio(backend);
    expect([await a.get("k"), await a.has("k")]).toEqual([undefined, false]);
    await a.set("k", 1);
    await b.set("k", 2);
    expect(await a.get("k")).toBe(2);
    await a.delete("k");
    expect([await b.get("k"), await b.has("k")]).toEqual([undefined, false]);
  });

  it("applies one process's writes to a key in the order of the calls", async () => {
    const [a, b] = trio(backend);
    await Promise.all([a.set("k", 1), a.delete("k"), a.set("k", 3), a.set("j", 1), a.delete("j")]);
    expect([await b.get("k"), await b.has("j")]).toEqual([3, false]);
  });

  it("takes many processes' writes to one key at once", async () => {
    const caches = cachesOn(backend.fleet(8));
    await Promise.all(caches.map((cache, at) => cache.set("k", at)));
    expect(await caches[0].get("k")).toBeLessThan(8);
  });

  it("keeps names, odd keys and a lock of the same name apart", async () => {
    const store = backend.store();
    const keys = ["k", "~k", "~~k", "b:k", "*", "{k}", "a b\n", "\ud800", "\ud801", "k".repeat(5000)];
    const caches = [createCache(store, "a"), createCache(store, "a:b")];
    const lease = await createLock(store, "k").acquire();
    await Promise.all(caches.flatMap((cache, at) => keys.map((key) => cache.set(key, [at, key]))));
    for (const [at, cache] of caches.entries()) {
      expect(await Promise.all(keys.map((key) => cache.get(key)))).toEqual(keys.map((key) => [at, key]));
      await cache.clear();
    }
    expect(await lease.release()).toBe(true);
  });

  it.for(["once", "twice"])("runs one load for 8 processes whose requests arrive %s", async (times) => {
    const caches = cachesOn(backend.fleet(8).map(times === "twice" ? resending : (store) => store));
    const held = heldLoader();
    const calls = caches.flatMap((cache) => Array.from({ length: 10 }, () => cache.fetch("k", held.load)));
    await until(() => held.calls > 0 && caches.every((cache) => cache.stats().misses === 10));
    held.resolve("value");
    expect(await Promise.all(calls)).toEqual(Array(80).fill("value"));
    expect(held.calls).toBe(1);
  });

  it("shares even a result that is not cached with a caller that comes during the load", async () => {
    const [a, b] = trio(backend);
    const held = heldLoader();
    const first = a.fetch("k", held.load);
    (await held.started).skip();
    const second = a.fetch("k", unused);
    await until(() => a.stats().misses === 2);
    held.resolve("declined");
    expect(await Promise.all([first, second])).toEqual(["declined", "declined"]);
    expect(await b.fetch("k", () => "next")).toBe("next");
  });

  it("expires a value by the store's clock", async () => {
    const [a, b] = trio(backend);
    await a.set("k", 1, { ttl: 20 });
    await sleep(20);
    await until(async () => !(await b.has("k")));
    expect(await b.fetch("k", () => 2)).toBe(2);
  });

  it("honours a ttl of 45 days, and one with no end", async () => {
    const { store, writes } = recording(backend.store());
    const { stores, skip } = timeTravel([store]);
    const [cache] = cachesOn(stores, { ttl: (value) => (value === 1 ? "45d" : Infinity) });
    await cache.fetch("k", () => 1, { tags: ["t"] });
    for (const key of ["cache:test:k", "tag:test:t", "tag:test:"]) {
      expect(writes.findLast((write) => write.key === key)?.args.at(-1)).toBeGreaterThanOrEqual(45 * DAY);
    }
    await cache.set("endless", 2);
    expect(writes.at(-1)?.args.at(-1)).toBeUndefined();
    skip(44.9 * DAY);
    expect(await cache.get("k")).toBe(1);
    skip(0.2 * DAY);
    expect([await cache.get("k"), await cache.get("endless")]).toEqual([undefined, 2]);
  });

  it.for([{ ttl: "36500d" }, { ttl: "20000d", staleIfError: "20000d" }])(
    "keeps a value for the longest terms that it accepts: %o",
    async (options) => {
      const [a, b] = trio(backend, options);
      await a.fetch("loaded", () => 1, { tags: ["t"] });
      await a.set("set", 2);
      expect([await b.get("loaded"), await b.get("set"), a.stats().errors]).toEqual([1, 2, 0]);
    },
  );

  it("gives a failed load's waiters one turn at a time, and caches no failure", async () => {
    const caches = cachesOn(backend.fleet(5));
    const allWaiting = deferred();
    let [calls, running, mostAtOnce] = [0, 0, 0];
    const load = async (): Promise<string> => {
      mostAtOnce = Math.max(mostAtOnce, ++running);
      await allWaiting.promise;
      await sleep(20);
      running--;
      return ++calls < 3 ? failing() : "value";
    };
    const outcomes = Promise.allSettled(
      caches.flatMap((cache) => [cache.fetch("k", load), cache.fetch("k", load)]),
    );
    await until(() => caches.every((cache) => cache.stats().misses === 2));
    allWaiting.resolve();
    expect((await outcomes).filter(({ status }) => status === "rejected")).toHaveLength(4);
    expect([calls, mostAtOnce]).toEqual([3, 1]);
  });

  it("replaces a loader that has gone silent, and then refuses its result", async () => {
    const [first, second] = backend.fleet(2) as [Store, Store];
    const silence = { isOn: false, over: deferred() };
    const paused = intercept(first, async (_, send) =>
      silence.isOn ? silence.over.promise.then(send) : send(),
    );
    const [a, b] = cachesOn([paused, second]);
    const held = heldLoader();
    const old = a.fetch("k", held.load);
    await held.started;
    silence.isOn = true;
    expect(await b.fetch("k", () => "new")).toBe("new");
    silence.over.resolve();
    held.resolve("old");
    await old;
    expect(await a.get("k")).toBe("new");
  });

  it("lets a slow loader keep its lease", async () => {
    const [first, second] = backend.fleet(2) as [Store, Store];
    const { store, writes } = recording(first);
    const [a, b] = cachesOn([store, second]);
    const held = heldLoader();
    const slow = a.fetch("k", held.load);
    await held.started;
    const waiter = b.fetch("k", () => "second load");
    await until(() => writes.filter(({ key }) => key === "cache:test:k").length > 6 + backend.slack / 1000);
    held.resolve("slow");
    expect(await Promise.all([slow, waiter])).toEqual(["slow", "slow"]);
  });

  it("ends a load at loadTimeout, aborts its signal and lets another begin", async () => {
    const [a, b] = trio(backend, { loadTimeout: 50 });
    const held = heldLoader();
    await expect(a.fetch("k", held.load)).rejects.toThrow(TimeoutError);
    expect((await held.started).signal.reason).toBeInstanceOf(TimeoutError);
    expect(await b.fetch("k", () => "next")).toBe("next");
  });

  it("refuses a loader that asks for itself at once, and times out one that does so later", async () => {
    const [[a], [hasty]] = [trio(backend), trio(backend, { loadTimeout: 100 })];
    await expect(a.fetch("k", () => a.fetch("k", unused))).rejects.toThrow(CycleError);
    expect(await a.fetch("k", () => a.fetch("j", () => 1))).toBe(1);
    const later = (): Promise<unknown> => sleep(1).then(() => hasty.fetch("i", () => new Promise(() => {})));
    await expect(hasty.fetch("i", later)).rejects.toThrow(TimeoutError);
  });

  it("gives the second caller its value when the first aborts", async () => {
    const [a, b] = trio(backend);
    const [held, controller] = [heldLoader(), new AbortController()];
    const first = a.fetch("k", held.load, { signal: controller.signal });
    const second = a.fetch("k", held.load);
    const { signal } = await held.started;
    controller.abort(new Error("gave up"));
    await expect(first).rejects.toThrow("gave up");
    held.resolve("value");
    expect([await second, await b.get("k"), held.calls, signal.aborted]).toEqual([
      "value",
      "value",
      1,
      false,
    ]);
  });

  it("loads nothing for a waiter that has given up", async () => {
    const seen = observer();
    const [a, b] = trio(backend, seen.options);
    const [held, controller] = [heldLoader(), new AbortController()];
    const first = a.fetch("k", held.load).catch(() => {});
    await held.started;
    const second = b.fetch("k", unused, { signal: controller.signal });
    await until(() => b.stats().misses);
    controller.abort(new Error("gave up"));
    await expect(second).rejects.toThrow("gave up");
    held.reject(new Error("failed"));
    await Promise.all([first, seen.settled()]);
    expect(b.stats().loads).toBe(0);
  });

  it("lets force load over a value and over a running load", async () => {
    const [a, b] = trio(backend, { local: true });
    const held = heldLoader();
    await a.set("k", "first");
    const older = a.fetch("k", held.load, { force: true });
    await held.started;
    expect(await b.get("k")).toBe("first");
    expect(await b.fetch("k", () => "newer", { force: true })).toBe("newer");
    held.resolve("older");
    await older;
    expect([await a.get("k"), await b.get("k")]).toEqual(["newer", "newer"]);
  });

  it("refuses a value that is too large, and keeps the old one", async () => {
    const [a, b] = cachesOn(backend.fleet(2).map((store) => ({ ...store, maxValueBytes: 2000 })));
    const large = "x".repeat(2000);
    const [small, refused] = await Promise.allSettled([a.set("k", "small"), a.set("k", large)]);
    expect([small.status, refused]).toEqual([
      "fulfilled",
      { status: "rejected", reason: expect.any(LimitError) },
    ]);
    expect(await a.fetch("j", () => large)).toBe(large);
    expect([await b.get("k"), await b.fetch("j", () => 1)]).toEqual(["small", 1]);
  });
});
