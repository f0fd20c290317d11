// Turning it on and off, and what does not depend on the store.
import { context } from "@opentelemetry/api";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import * as oncely from "../../mod.ts";
import { instrument } from "../../src/otel/mod.ts";
import { deferred, sleep, until } from "../fixtures/events.ts";
import { intercept } from "../fixtures/intercept.ts";
import { EVERY_CALL, useEveryFeature } from "./fixtures/every-feature.ts";
import {
  CALLS,
  createSdk,
  HOLDS,
  instrumented,
  LOOKUPS,
  labelOf,
  REQUESTS,
  WAITS,
  WORK,
} from "./fixtures/sdk.ts";

const { createCache, createLock, createThrottle, memoryStore } = oncely;

function watchLog(): string[] {
  const subjects: string[] = [];
  vi.stubGlobal("console", { ...console, error: (_: string, subject: string) => subjects.push(subject) });
  onTestFinished(() => void vi.unstubAllGlobals());
  return subjects;
}

function fail(): never {
  throw new Error("broken");
}

describe("instrument", () => {
  test("reaches a feature that was made before it, until it is stopped", async () => {
    const store = memoryStore();
    const [{ take }, lock] = [createThrottle(store, "api"), createLock(store, "k")];
    const use = () => lock.run(() => take("k"));
    await use();
    const { counts, paths, stop } = instrumented(store);
    await use();
    stop();
    await use();
    expect(await counts(CALLS)).toEqual({ "lock run acquired": 1, "throttle api take refused": 1 });
    expect(await counts(REQUESTS)).toEqual({ "lock write": 2, "throttle api write": 1 });
    expect(paths().at(-1)).toBe("lock.run > lock.work > throttle.take api");
  });

  test("takes the place of an earlier call, whose stop then does nothing", async () => {
    const { store, meter, tracer, counts, paths, stop } = instrumented(memoryStore());
    instrument(store, { meter, tracer });
    await createThrottle(store, "api").take("a");
    stop();
    await createThrottle(store, "api").take("b");
    expect(await counts(CALLS)).toEqual({ "throttle api take allowed": 2 });
    expect(await counts(REQUESTS)).toEqual({ "throttle api write": 2 });
    expect(paths()).toHaveLength(2);
  });

  test("leaves other stores alone", async () => {
    const { metrics, paths } = instrumented(memoryStore());
    await useEveryFeature(oncely, memoryStore());
    expect([await metrics(), paths()]).toEqual([[], []]);
  });

  test.each(["meter", "tracer"])("does without a %s", async (missing) => {
    const { store, counts, paths } = instrumented(memoryStore(), { [missing]: undefined });
    const log = watchLog();
    await useEveryFeature(oncely, store);
    expect(await counts(CALLS)).toEqual(missing === "meter" ? {} : EVERY_CALL);
    expect([paths().includes("lock.run > lock.work"), log]).toEqual([missing === "meter", []]);
  });

  const { meter } = createSdk();
  test.each([
    [{}, { meter }, "store must be a Store"],
    [memoryStore(), undefined, "options must have a meter, a tracer or both"],
    [
      memoryStore(),
      { meter: { getMeter() {} } },
      "meter must be an OpenTelemetry Meter, got an object. Get one",
    ],
    [memoryStore(), { tracer: meter }, "tracer must be an OpenTelemetry Tracer"],
    [memoryStore(), { meter, nameOf: true }, "nameOf must be a function"],
    [memoryStore(), { metre: meter }, 'unknown option "metre"'],
  ])("refuses bad input: %#", (store, options, message) => {
    expect(() => instrument(store as never, options as never)).toThrow(
      `Cannot instrument a store: ${message}`,
    );
  });

  test("gives times in seconds, with buckets to match", async () => {
    const { store, metrics } = instrumented(memoryStore());
    await useEveryFeature(oncely, store);
    const timed = (await metrics()).filter(({ descriptor }) => descriptor.name.endsWith(".duration"));
    expect(
      timed.map(({ descriptor, dataPoints }) => [
        descriptor.unit,
        dataPoints[0]?.value.buckets.boundaries[0],
      ]),
    ).toEqual(Array(5).fill(["s", 0.0001]));
  });
});

describe("a store that is not an adapter's own object", () => {
  const byMember = (store: oncely.Store): oncely.Store => {
    const { get, set, delete: remove, setNX, compareAndSwap, compareAndDelete, expire, now } = store;
    return Object.freeze({ get, set, delete: remove, setNX, compareAndSwap, compareAndDelete, expire, now });
  };
  const spread = (store: oncely.Store): oncely.Store => ({ ...store });
  const proxy = (store: oncely.Store): oncely.Store => new Proxy(store, {});

  test.each([byMember, spread, proxy])("reports every call, and each request once: $name", async (wrap) => {
    const heard: string[] = [];
    const inner = memoryStore({ onEvent: ({ feature, operation }) => heard.push(`${feature} ${operation}`) });
    const { store, counts } = instrumented(wrap(inner));
    await useEveryFeature(oncely, store);
    expect(await counts(CALLS)).toEqual(EVERY_CALL);
    expect((await counts(REQUESTS))["map a:b write"]).toBe(
      heard.filter((each) => each === "map write").length,
    );
  });

  test.each([spread, proxy])("reports with the store under it: $name", async (wrap) => {
    const { store, counts } = instrumented(memoryStore());
    await useEveryFeature(oncely, wrap(store));
    expect(await counts(CALLS)).toEqual(EVERY_CALL);
  });

  test("a migrating store reports each call once, and the requests to both of its stores", async () => {
    const [from, to] = [byMember(memoryStore()), memoryStore()];
    const { store, counts, points, stop } = instrumented(
      oncely.migratingStore({ from, to, phase: () => "both" }),
    );
    await createLock(store, "k").run(() => createThrottle(store, "api").take("k"));
    const requests = await points(REQUESTS);
    stop();
    await createLock(store, "k").run(() => {});
    expect(await counts(CALLS)).toEqual({ "lock run acquired": 1, "throttle api take allowed": 1 });
    expect(await counts(HOLDS)).toEqual({ "lock released": 1 });
    expect(new Set(requests.map(({ attributes }) => attributes["oncely.store"]))).toEqual(
      new Set(["custom", "memory"]),
    );
    expect((await points(REQUESTS)).map(({ value }) => value.count)).toEqual(
      requests.map(({ value }) => value.count),
    );
  });
});

describe("a cache", () => {
  test("counts local and stale hits, and refreshes under the call that set that off", async () => {
    const { store, counts, traced, paths } = instrumented(memoryStore());
    const near = createCache(store, "near", { local: true });
    // The start of its subscription empties the local tier.
    await near.fetch("first", () => 0);
    await until(() => near.stats().isListening);
    for (const _ of [1, 2]) await near.fetch("k", () => 1);
    const old = createCache(store, "old", { ttl: 1, staleWhileRevalidate: "1h" });
    await old.set("k", 1);
    await sleep(10);
    expect(await traced("request", () => old.fetch("k", () => 2))).toBe(1);
    await until(() => paths().includes("request > cache.fetch old > cache.work old"));
    expect(await counts(LOOKUPS)).toEqual({
      "cache near miss": 2,
      "cache near local": 1,
      "cache old stale": 1,
    });
  });

  test("counts a loader's error that a stale value hides", async () => {
    const { store, counts } = instrumented(memoryStore());
    const users = createCache(store, "users", { ttl: 1, staleIfError: "1h", onEvent() {} });
    await users.set("k", 1);
    await sleep(10);
    expect(await users.fetch("k", () => Promise.reject(new RangeError("down")))).toBe(1);
    expect(await counts("oncely.errors")).toEqual({ "cache users RangeError": 1 });
  });

  test("gives a span to each caller of one load, and the load to the one whose loader ran", async () => {
    const { store, traced, paths } = instrumented(memoryStore());
    const users = createCache(store, "users");
    await Promise.all(["ada", "bob"].map((who) => traced(who, () => users.fetch("k", () => sleep(5)))));
    expect(paths().filter((path) => path.includes(">"))).toEqual([
      "ada > cache.fetch users",
      "ada > cache.fetch users > cache.work users",
      "bob > cache.fetch users",
    ]);
  });

  test("reports a @cached method", async () => {
    const { store, counts } = instrumented(memoryStore());
    class Rates {
      async of(currency: string): Promise<number> {
        return currency.length;
      }
    }
    const decorate = oncely.cached(createCache(store, "rates"), { key: (currency) => currency });
    Rates.prototype.of = decorate(Rates.prototype.of, { kind: "method", name: "of" } as never);
    expect([await new Rates().of("EUR"), await new Rates().of("EUR")]).toEqual([3, 3]);
    expect(await counts(CALLS)).toEqual({ "cache rates wrapped loaded": 1, "cache rates wrapped reused": 1 });
  });

  test("still finds a loader that asks for its own key, and refuses one that is no function", async () => {
    const users = createCache(instrumented(memoryStore()).store, "users");
    await expect(users.fetch("k", () => users.fetch("k", () => 1))).rejects.toThrow(oncely.CycleError);
    await expect(users.fetch("j", 1 as never)).rejects.toThrow("loader must be a function");
  });
});

describe("a lock", () => {
  test("of each kind reports its wait and its hold", async () => {
    const { store, counts } = instrumented(memoryStore(), { nameOf: (_, name) => name });
    const { read, write } = oncely.createReadWriteLock(store, "rw");
    for (const lock of [read, write, oncely.createSemaphore(store, "some", { limit: 2 })])
      await lock.run(() => {});
    await oncely.createLocks(store).run(["a", "b"], () => {});
    const each = (label: string) => ({
      [`lock rw ${label}`]: 2,
      [`lock some ${label}`]: 1,
      [`lock a ${label}`]: 1,
    });
    expect([await counts(WAITS), await counts(HOLDS)]).toEqual([
      each("run acquired"),
      { ...each("released"), "lock b released": 1 },
    ]);
  });

  test("on several keys is one call, with one run of its work or none", async () => {
    const { store, counts } = instrumented(memoryStore());
    const locks = oncely.createLocks(store);
    await locks.run(["b", "c", "d"], () => locks.tryRun(["a", "b"], () => {}));
    expect([await counts(CALLS), await counts("oncely.work.duration")]).toEqual([
      { "lock run acquired": 1, "lock tryRun busy": 1 },
      { "lock run": 1 },
    ]);
  });

  test("that is released by its id is not counted as lost", async () => {
    const { store, counts } = instrumented(memoryStore());
    const lock = createLock(store, "k");
    const lease = await lock.acquire({ id: "editor", ttl: "1h" });
    await lock.release("editor");
    expect([await lease.renew(), await counts(HOLDS)]).toEqual([false, {}]);
  });

  test("ends its wait as its work begins", async () => {
    const { store, counts } = instrumented(memoryStore());
    expect(await createLock(store, "k").run(() => counts(WAITS))).toEqual({ "lock run acquired": 1 });
  });

  test("that is lost says so once, and the loss is still logged", async () => {
    const { store, counts } = instrumented(memoryStore());
    const log = watchLog();
    const lock = createLock(store, "k");
    const lease = await lock.acquire();
    await lock.forceRelease();
    await lease.release();
    expect([await counts(HOLDS), log]).toEqual([{ "lock lost": 1 }, ["A lock was lost under its holder:"]]);
  });

  test("makes no span for a renewal", async () => {
    const { store, traced, paths } = instrumented(memoryStore());
    const renewed = deferred();
    const onEvent = ({ type }: oncely.LockEvent) => type === "renewed" && renewed.resolve();
    const lease = await traced("request", () => createLock(store, "k", { ttl: "3s", onEvent }).acquire());
    await renewed.promise;
    await lease.release();
    expect(paths()).toEqual(["request", "request > lock.acquire"]);
  });

  test("gives a leader's work a trace of its own", async () => {
    const { store, traced, paths, counts } = instrumented(memoryStore());
    const ending = new AbortController();
    const work = () => traced("poll", () => ending.abort());
    await traced("boot", () => createLock(store, "k").lead(work, { signal: ending.signal }));
    expect(paths()).toEqual(["boot", "lock.work", "lock.work > poll"]);
    expect([await counts(WORK), await counts(HOLDS)]).toEqual([{ "lock lead": 1 }, { "lock released": 1 }]);
  });
});

test("a timed flush has a trace of its own, even where it cannot leave its adder's context", async () => {
  const { tracer, traced, paths } = createSdk();
  const adders = await traced("adder", () => context.active());
  const store = memoryStore();
  instrument(store, {
    tracer: { startActiveSpan: (name, options, run) => tracer.startActiveSpan(name, options, adders, run) },
  });
  await oncely.createCounter(store, "views", { flush() {}, delay: 5 }).add("k");
  await until(() => paths().length === 3);
  expect(paths()).toEqual(["adder", "adder > counter.add views", "counter.work views"]);
});

describe("the user's work", () => {
  test("gets its arguments, and has a thenable that it returns run once", async () => {
    const { store } = instrumented(memoryStore());
    let runs = 0;
    // biome-ignore lint/suspicious/noThenProperty: as a query builder has.
    const query = (attempt: number) => ({ then: (resolve) => resolve([attempt, ++runs]) });
    const result = await oncely.createJob(store, "mail").run("k", (_, attempt) => query(attempt) as never);
    expect([result, runs]).toEqual([{ status: "done", value: [1, 1] }, 1]);
  });

  class NotFound extends Error {}
  test.each([
    [new NotFound(), "NotFound"],
    [new DOMException("", "AbortError"), "AbortError"],
    ["text", "_OTHER"],
    [undefined, "_OTHER"],
  ])("that throws %s fails both spans with %s, and the caller with the very error", async (thrown, type) => {
    const { store, spans } = instrumented(memoryStore());
    const running = createLock(store, "k").run(() => {
      throw thrown;
    });
    await expect(running).rejects.toBe(thrown);
    expect(spans().map(({ name, attributes, status }) => [name, labelOf(attributes), status])).toEqual([
      ["lock.work", `lock run ${type}`, { code: 2 }],
      ["lock.run", `lock run ${type}`, { code: 2 }],
    ]);
  });
});

describe("names", () => {
  test("beyond a feature's first 100 are one series", async () => {
    const { store, counts, paths } = instrumented(memoryStore());
    for (let at = 0; at < 130; at++) await createThrottle(store, `tenant ${at}`).take("k");
    await createThrottle(store, "tenant 0").take("j");
    await createCache(store, "users").get("k");
    const [calls, requests] = [await counts(CALLS), await counts(REQUESTS)];
    expect(calls).toMatchObject({
      "throttle tenant 0 take allowed": 2,
      "throttle _OTHER take allowed": 30,
      "cache users get missing": 1,
    });
    expect(requests["throttle _OTHER write"]).toBe(30);
    expect([Object.keys(calls).length, new Set(paths()).size]).toEqual([102, 102]);
  });

  test("are what nameOf makes of them", async () => {
    const nameOf = (feature: string, name: string) => (feature === "lock" ? name.split(":")[0] : undefined);
    const { store, counts, paths } = instrumented(memoryStore(), { nameOf });
    await createLock(store, "invoice:42").run(() => createThrottle(store, "api").take("k"));
    expect(paths().at(-1)).toBe("lock.run invoice > lock.work invoice > throttle.take");
    expect(await counts(REQUESTS)).toEqual({ "lock invoice write": 2, "throttle write": 1 });
  });
});

describe("errors", () => {
  const down = (): oncely.Store => {
    const { oncelyMonitor, ...own } = intercept(memoryStore(), async () => {
      throw new oncely.StoreError("down", { isPermanent: true });
    });
    return own;
  };

  test("that a cache or a throttle goes on after are counted, and still logged", async () => {
    const { store, counts } = instrumented(down());
    const log = watchLog();
    expect(await createCache(store, "users").fetch("k", () => 1)).toBe(1);
    await createThrottle(store, "api", { whenDown: "allow" }).take("k");
    expect(await counts("oncely.errors")).toEqual({
      "cache users StoreError": 1,
      "throttle api StoreError": 1,
    });
    expect(Object.keys(await counts(REQUESTS))).toContain("cache users read StoreError");
    expect(log).toEqual([
      'Cache "users" could not use its store:',
      'Throttle "api" went on without its store:',
    ]);
  });

  test("a feature's own listener hears what it did before", async () => {
    const heardOn = async (store: oncely.Store): Promise<string[]> => {
      const types: string[] = [];
      const onEvent = ({ type }: { type: string }) => types.push(type);
      await createLock(store, "k", { onEvent }).run(() =>
        createCache(store, "c", { onEvent }).fetch("k", () => 1),
      );
      return types;
    };
    expect(await heardOn(instrumented(memoryStore()).store)).toEqual([
      "acquired",
      "miss",
      "loaded",
      "released",
    ]);
  });

  const { tracer } = createSdk();
  const brokenSpan = { setAttributes: fail, setStatus: fail, end: fail };
  test.each<[string, object]>([
    ["a meter that makes no instrument", { meter: { createCounter: fail, createHistogram: fail } }],
    [
      "an instrument",
      { meter: { createCounter: () => ({ add: fail }), createHistogram: () => ({ record: fail }) } },
    ],
    ["a tracer, before it calls back", { tracer: { startActiveSpan: fail } }],
    ["a tracer, after it calls back", { tracer: { startActiveSpan: (_, __, run) => fail(run()) } }],
    ["a span", { tracer: { startActiveSpan: (_, __, run) => run(brokenSpan) } }],
    ["nameOf", { tracer, nameOf: fail }],
  ])("of %s change nothing", async (_, options) => {
    watchLog();
    const store = memoryStore({ onEvent: fail });
    instrument(store, options);
    let runs = 0;
    const results = await useEveryFeature(oncely, store, () => ++runs);
    expect([results.filter(({ status }) => status === "rejected"), runs]).toEqual([[], 10]);
  });

  test("of a meter are logged", async () => {
    const log = watchLog();
    // An earlier test's failure has been logged, and repeats are left out.
    vi.resetModules();
    const fresh = await import("../../src/otel/mod.ts");
    const store = memoryStore();
    fresh.instrument(store, {
      meter: { createCounter: () => ({ add: fail }), createHistogram: () => ({ record: fail }) },
    });
    await createLock(store, "k").run(() => {});
    expect(log).toEqual(["A metric or a span was not recorded:"]);
  });
});
