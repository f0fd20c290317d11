import { describe, expect, test } from "vitest";
import { createCache, createLock, StoreError } from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { until } from "../fixtures/events.ts";
import { intercept } from "../fixtures/intercept.ts";
import { handsOver } from "./fixtures/hand-over.ts";
import { mutexSuite } from "./fixtures/mutex-suite.ts";

describe.concurrent.each(backends)("a mutex on $name", (backend) => {
  mutexSuite(backend, createLock);
  if (backend.store().subscribe) handsOver(backend);

  test("shares a name with a cache entry or a plain key without touching either", async () => {
    const store = backend.store();
    const cache = createCache(store, "lock");
    await store.set("same", "plain");
    await cache.set("same", "cached");
    await createLock(store, "same").run(async () => {
      expect([await store.get("same"), await cache.get("same")]).toEqual(["plain", "cached"]);
      await Promise.all([store.delete("same"), cache.delete("same")]);
    });
  });

  test("leaves no key once free, and fences still grow after that", async () => {
    // A record stays for as long as a request may take.
    const store = backend.store({ requestTimeout: "8s" });
    const fence = () => createLock(store, "key").run((lease) => lease.fence);
    const first = await fence();
    await until(async () => (await store.get("lock:key")) === undefined);
    expect(await fence()).toBeGreaterThan(first);
  });

  test("takes the longest term there is", async () => {
    const lock = createLock(backend.store(), "key", { ttl: "36525d" });
    expect(await lock.run(() => lock.isLocked())).toBe(true);
  });

  test.each([
    ["2:{}", "has format 2, which needs a newer oncely"],
    ["1:{secret", "is corrupt"],
    ["1:0 0 0\nsecret", "is corrupt"],
    ['1:{"state":{"fence":1,"holders":[{"token":"secret"}],"waiters":[]},"receipts":[]}', "is corrupt"],
  ])("refuses the record %j and leaves it", async (record, why) => {
    const store = backend.store();
    await store.set("lock:key", record);
    const lock = createLock(store, "key");
    for (const call of [() => lock.acquire(), () => lock.forceRelease(), () => lock.holders()]) {
      await expect(call()).rejects.toThrow(new StoreError(`Cannot read "lock:key": its record ${why}`));
    }
    expect(await store.get("lock:key")).toBe(record);
  });

  if (backend.store().native) {
    test("takes two requests when free", async () => {
      const calls: string[] = [];
      const store = intercept(backend.store(), ({ method }, send) => calls.push(method) && send());
      await createLock(store, "key").run(() => {});
      expect(calls).toEqual(["native", "native"]);
    });
  }
});
