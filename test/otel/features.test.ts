// What each feature reports, on every store.
import { describe, expect, test } from "vitest";
import * as oncely from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { deferred, sleep, until } from "../fixtures/events.ts";
import { callsWithWork, EVERY_CALL, SECRET, useEveryFeature } from "./fixtures/every-feature.ts";
import { CALLS, HOLDS, instrumented, LOOKUPS, REQUESTS, WAITS, WORK } from "./fixtures/sdk.ts";

const { createCache, createClaims, createJob, createLock, createOnce, createThrottle } = oncely;

describe.each(backends)("on $name", (backend) => {
  const setUp = () => instrumented(backend.store({ allowEviction: true }));

  test.concurrent("every feature reports its calls and its requests, and no lock of its own as a user's", async () => {
    const { store, counts, points } = setUp();
    await useEveryFeature(oncely, store);
    expect(await counts(CALLS)).toEqual(EVERY_CALL);
    expect(await counts(HOLDS)).toEqual({ "lock released": 1 });
    const writers = Object.keys(await counts(REQUESTS)).filter((label) => label.endsWith(" write"));
    const named = ["cache", "claims", "counter", "job", "map", "once", "queue", "throttle"];
    expect(writers.sort()).toEqual(
      [...named.map((feature) => `${feature} a:b write`), "lock write", "sequence write"].sort(),
    );
    const stores = (await points(REQUESTS)).map(({ attributes }) => attributes["oncely.store"]);
    expect([...new Set(stores)]).toEqual([store.name ?? "custom"]);
  });

  test.concurrent("no key, value or error message is exported", async () => {
    const { store, spans, metrics } = setUp();
    const failing = () => Promise.reject(Object.assign(new Error(SECRET), { name: SECRET, code: SECRET }));
    await useEveryFeature(oncely, store, failing);
    await useEveryFeature(oncely, store);
    const lock = createLock(store, SECRET);
    await expect(lock.run(() => lock.acquire({ id: SECRET, timeout: 0 }))).rejects.toThrow(SECRET);
    await createCache(store, "users").wrap("find", (text: string) => text, { tags: [SECRET] })(SECRET);
    await store.get(`cache:${SECRET}:1`);

    const failures = spans().filter(({ status }) => status.code === 2);
    expect([...new Set(failures.map(({ attributes }) => attributes["error.type"]))]).toEqual([
      "Error",
      "LockTimeoutError",
    ]);
    const exported = spans().map(({ name, attributes, status, events }) => [
      name,
      attributes,
      status,
      events,
    ]);
    expect(JSON.stringify([exported, await metrics()])).not.toContain(SECRET);
  });

  test.concurrent("callers that come together each get their span, with their work under it", async () => {
    const { store, traced, paths } = setUp();
    const calls = Object.entries(callsWithWork(oncely, store));
    const callers = ["ada", "bob", "eve"];
    for (const [, call] of calls) {
      const query = (caller: string) => () => traced(`${caller}'s query`, () => sleep(1).then(() => 1));
      await Promise.all(callers.map((caller) => traced(caller, () => call(caller, query(caller)))));
    }
    const expected = calls.flatMap(([span]) =>
      callers.map((caller) => `${caller} > ${span} > ${span.replace(/\.\w+/, ".work")} > ${caller}'s query`),
    );
    // A map's update may be run again after a conflict.
    expect([...new Set(paths().filter((path) => path.endsWith("query")))]).toEqual(expected.sort());
  });

  test.concurrent("a cache counts its hits by where they came from, and times each load once", async () => {
    const { store, counts } = setUp();
    const users = createCache<number>(store, "users");
    await users.fetch("a", () => 1);
    await users.fetch("a", () => 2);
    await users.fetchMany(["a", "b", "c"], (missing) => new Map(missing.map((key) => [key, 3])));
    await users.get("d");
    const double = users.wrap("double", (number: number) => number * 2);
    expect([await double(2), await double(2)]).toEqual([4, 4]);

    expect(await counts(LOOKUPS)).toEqual({ "cache users miss": 5, "cache users store": 3 });
    expect(await counts(WORK)).toEqual({
      "cache users fetch": 1,
      "cache users fetchMany": 1,
      "cache users wrapped": 1,
    });
    expect(await counts(CALLS)).toEqual({
      "cache users fetch loaded": 1,
      "cache users fetch reused": 1,
      "cache users fetchMany loaded": 1,
      "cache users get missing": 1,
      "cache users wrapped loaded": 1,
      "cache users wrapped reused": 1,
    });
  });

  test.concurrent("a lock tells its wait from its hold, in seconds", async () => {
    const { store, counts, points } = setUp();
    const lock = createLock(store, "report");
    const began = performance.now();
    const lease = await lock.acquire();
    const waiting = lock.run(() => {});
    expect([await lock.tryAcquire(), await lock.tryRun(() => {})]).toEqual([undefined, { ran: false }]);
    await expect(lock.run(() => {}, { timeout: 60 })).rejects.toThrow(oncely.LockTimeoutError);
    await lease.release();
    await waiting;
    const total = (performance.now() - began) / 1000;

    expect(await counts(WAITS)).toEqual({
      "lock acquire acquired": 1,
      "lock run acquired": 1,
      "lock tryAcquire busy": 1,
      "lock tryRun busy": 1,
      "lock run LockTimeoutError": 1,
    });
    expect(await counts(HOLDS)).toEqual({ "lock released": 2 });
    for (const name of [WAITS, HOLDS]) {
      const longest = Math.max(...(await points(name)).map(({ value }) => value.max));
      expect(longest).toBeGreaterThan(0.05);
      expect(longest).toBeLessThan(total + 0.01);
    }
  });

  test.concurrent("a throttle reports refusals, however it is asked", async () => {
    const { store, counts } = setUp();
    const [api, all] = [
      createThrottle(store, "api", { count: 3 }),
      createThrottle(store, "all", { count: 9 }),
    ];
    const both = () =>
      oncely.takeAll([
        [api, "k"],
        [all, "k"],
      ]);
    await api.take("k");
    await api.wait("k");
    await both();
    await api.take("k");
    await api.take("k");
    await api.reserve("k");
    await api.run("k", () => {});
    await expect(api.wait("k", { timeout: 0 })).rejects.toThrow(oncely.TimeoutError);
    expect(await counts(CALLS)).toEqual({
      "throttle api take allowed": 1,
      "throttle api wait allowed": 1,
      "throttle api reserve allowed": 1,
      "throttle all reserve allowed": 1,
      "throttle api take refused": 2,
      "throttle api reserve refused": 1,
      "throttle api run refused": 1,
      "throttle api wait TimeoutError": 1,
    });
  });

  test.concurrent("a once reports replays, a job its status, and claims a refusal", async () => {
    const { store, counts } = setUp();
    const once = createOnce(store, "pay");
    const [began, end] = [deferred(), deferred()];
    const first = once.run("k", () => {
      began.resolve();
      return end.promise;
    });
    await began.promise;
    const duplicate = once.run("k", () => {});
    await once.tryRun("k", () => {});
    end.resolve();
    await Promise.all([first, duplicate]);
    await once.tryRun("k", () => {});

    const job = createJob(store, "mail", { isExpected: () => true });
    const scheduledAt = Date.now();
    for (const _ of [1, 2]) await job.run("k", () => {}, { scheduledAt });
    await job.run("other", () => Promise.reject(new RangeError()));
    const claims = createClaims(store, "names");
    for (const owner of ["ada", "bob"]) await claims.claim("k", owner);

    expect(await counts(CALLS)).toEqual({
      "once pay run done": 1,
      "once pay run replayed": 1,
      "once pay tryRun running": 1,
      "once pay tryRun replayed": 1,
      "job mail run done": 1,
      "job mail run skipped": 1,
      "job mail run retry": 1,
      "claims names claim acquired": 1,
      "claims names claim refused": 1,
    });
    expect(await counts(WORK)).toEqual({
      "once pay run": 1,
      "job mail run": 1,
      "job mail run RangeError": 1,
    });
  });

  test.concurrent("a timed flush has a trace of its own, and one that was asked for is its caller's", async () => {
    const { store, traced, paths } = setUp();
    const flush = () => traced("update", () => {});
    const timed = oncely.createCounter(store, "timed", { flush, delay: 5 });
    await traced("adder", () => timed.add("k"));
    await until(() => paths().includes("counter.work timed > update"));
    await timed.flushAll();
    const asked = oncely.createCounter(store, "asked", { flush, delay: Infinity });
    await asked.add("k");
    await traced("shutdown", () => asked.flushAll());
    expect(paths().filter((path) => path.endsWith("update"))).toEqual([
      "counter.work timed > update",
      "shutdown > counter.flushAll asked > counter.work asked > update",
    ]);
  });
});
