// Durable Objects and D1 in real workerd, with each caller in a request of its own.
import { mkdtempSync, rmSync } from "node:fs";
import { get } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describe, expect, inject, test, vi } from "vitest";
import { memoryStore } from "../../mod.ts";
import { storeConformance } from "../../src/testing/mod.ts";
import { resources } from "../adapters/fixtures/refusals.ts";
import { until } from "../fixtures/events.ts";
import { startWorker, type WorkerOptions } from "../runtimes/workerd.ts";

vi.setConfig({ maxConcurrency: 12 });
const own = resources();

async function start(options: WorkerOptions) {
  const worker = await startWorker(new URL("./fixtures/cloudflare/worker.ts", import.meta.url), {
    durableObjects: { ONCELY: { className: "OncelyObject", useSQLite: true } },
    d1Databases: ["DB"],
    ...options,
  });
  const at = (route: string, settings: object) =>
    new URL(`/${route}?${new URLSearchParams({ settings: JSON.stringify(settings) })}`, worker.url);
  const ask = async (route: string, settings: object) => (await fetch(at(route, settings))).json();
  return { ...worker, at, ask };
}

const [newest, bundled] = [own(await start({ build: "newest" })), own(await start({ build: "bundled" }))];
const KINDS = ["object", "d1"];
const lockOn = (kind: string) => ({ kind, key: crypto.randomUUID() });
const untilQueued = ({ ask }, lock: object, length: number) =>
  until(async () => (await ask("waiters", lock)) === length);

describe.concurrent("the free plan", () => {
  // It allows an invocation 50 queries to D1, 50 requests to other servers, and 1,000 calls to objects.
  test.each([
    { kind: "d1", latency: 5, waiters: 4, most: 45 },
    { kind: "d1", latency: 60, waiters: 1, most: 45 },
    { kind: "object", latency: 5, waiters: 4, most: 10 },
  ])(
    "allows $waiters whole default waits on $kind, $latency ms away",
    async ({ kind, latency, waiters, most }) => {
      const lock = lockOn(kind);
      await newest.ask("acquire", { ...lock, options: { ttl: "1h" } });
      const wait = () => newest.ask("turns", { ...lock, turns: 1, latency });
      for (const { requests, ending } of await Promise.all(Array.from({ length: waiters }, wait))) {
        expect(ending).toBe("LockTimeoutError");
        expect(requests).toBeLessThanOrEqual(most);
      }
    },
  );

  test("allows a whole wait on D1 behind a holder that renews a short term", async () => {
    const lock = { ...lockOn("d1"), turns: 1, options: { ttl: "4s" } };
    const holding = newest.ask("turns", { ...lock, work: 32_000 });
    await until(async () => (await newest.ask("holders", lock)).length > 0);
    const { requests } = await newest.ask("turns", { ...lock, work: 0, latency: 5 });
    expect(requests).toSatisfy((count) => count > 10 && count <= 45);
    await holding;
  });

  test("allows a wait on D1 for another request's long load", async () => {
    const fetch = () => newest.ask("fetch", { kind: "d1", key: "slow", work: 27_000 });
    const [waiter] = (await Promise.all([fetch(), fetch()])).filter(({ hasLoaded }) => !hasLoaded);
    expect(waiter.requests).toBeLessThanOrEqual(45);
  });

  test("allows 12 requests at once to add to one map on D1", async () => {
    const add = () => newest.ask("addToMap", { kind: "d1", key: "rush" });
    for (const requests of await Promise.all(Array.from({ length: 12 }, add)))
      expect(requests).toBeLessThan(50);
  });

  test.each(["upstash", "neon"])("allows a whole default wait on %s", async (kind) => {
    const { requests, ending } = await newest.ask("waitOutside", {
      ...lockOn(kind),
      url: inject("urls")[kind],
    });
    expect(ending).toBe("LockTimeoutError");
    expect(requests).toSatisfy((count) => count > 5 && count < 50);
  });

  describe.each(KINDS)("meanwhile %s conforms, with each call in a new request", (kind) => {
    test.each(storeConformance(memoryStore).map(({ name }) => name))("%s", async (name) => {
      expect(await bundled.ask("conform", { kind, name, isApart: true })).toBeNull();
    });
  });

  test("only that finds a store which keeps its stub", async () => {
    const check = { kind: "flawed", name: "get sees what set wrote, until delete" };
    expect(await bundled.ask("conform", check)).toBeNull();
    expect((await bundled.ask("conform", { ...check, isApart: true })).error).toMatch(/different request/);
  });
});

describe.concurrent.each([
  { build: "newest", worker: newest },
  { build: "bundled", worker: bundled },
])("in the $build workerd", ({ worker }) => {
  const { ask, at } = worker;

  test.each([
    { turns: 10, work: 2 },
    { turns: 2, work: 300 },
  ])("8 contenders on an object pay at most 3 requests for a turn of $work ms", async ({ turns, work }) => {
    const settings = { ...lockOn("object"), turns, work, latency: 5 };
    const all = await Promise.all(Array.from({ length: 8 }, () => ask("turns", settings)));
    expect(all).toMatchObject(Array(8).fill({ most: 1, ending: "served" }));
    expect(all.reduce((sum, { requests }) => sum + requests, 0) / (8 * turns)).toBeLessThanOrEqual(3);
  });

  test("8 contenders that share a store pay no more", async () => {
    const settings = { ...lockOn("object"), turns: 10, work: 2, isOneIsolate: true };
    const all = await Promise.all(Array.from({ length: 8 }, () => ask("turns", settings)));
    expect(all).toMatchObject(Array(8).fill({ most: 1, ending: "served" }));
    expect(Math.max(...all.map(({ requests }) => requests)) / 80).toBeLessThan(2.5);
  });

  test("4 contenders on D1 take turns", async () => {
    const settings = { ...lockOn("d1"), turns: 2, work: 2 };
    const all = await Promise.all(Array.from({ length: 4 }, () => ask("turns", settings)));
    expect(all).toMatchObject(Array(4).fill({ most: 1, ending: "served" }));
  });

  describe.each(KINDS)("on %s", (kind) => {
    test("a waiter is served after the request of an earlier one has ended, before its own heartbeat", async () => {
      const lock = { ...lockOn(kind), options: { ttl: "1h", heartbeat: "1h", timeout: "1m" } };
      let id = await ask("acquire", lock);
      for (let turn = 0; turn < 3; turn++) {
        const waiting = ask("acquire", lock);
        await untilQueued(worker, lock, 1);
        expect(await ask("release", { ...lock, id })).toBe(true);
        id = await waiting;
      }
      expect(await ask("holders", lock)).toMatchObject([{ id }]);
    });

    test("waiters whose requests are cancelled get no term, and are passed", async () => {
      const lock = { ...lockOn(kind), options: { ttl: "1h", heartbeat: "3s" } };
      const id = await ask("acquire", lock);
      const doomed = [1, 2, 3].map(() => get(at("acquire", lock), { agent: false }).on("error", () => {}));
      await untilQueued(worker, lock, 3);
      const waiting = ask("acquire", lock);
      await untilQueued(worker, lock, 4);
      // workerd notices a reset connection, but not one that is only half closed.
      for (const { socket } of doomed) socket.resetAndDestroy();
      await ask("holders", lock);
      await ask("release", { ...lock, id });
      expect([{ id: await waiting }]).toMatchObject([{ id: (await ask("holders", lock))[0]?.id }]);
    });
  });
});

test.concurrent("a restart of workerd loses no lock and no acknowledged number", async () => {
  const folder = mkdtempSync(join(tmpdir(), "oncely-"));
  own({ stop: () => rmSync(folder, { recursive: true }) });
  const locks = KINDS.map((kind) => ({ ...lockOn(kind), options: { ttl: "1h" } }));
  const numbers = locks.map((): number[] => []);
  const before = await start({ folder });
  const ids = await Promise.all(locks.map((lock) => before.ask("acquire", lock)));
  const count = async (at: number): Promise<void> => {
    for (let calls = 0; calls < 5000; calls++) numbers[at].push(await before.ask("next", locks[at]));
  };
  const counting = Promise.allSettled([0, 0, 1, 1].map(count));
  await until(() => numbers.every(({ length }) => length > 20));
  // Miniflare ends workerd with SIGKILL.
  await before.stop();
  await counting;

  const after = own(await start({ folder }));
  for (const [at, lock] of locks.entries()) {
    expect(new Set(numbers[at]).size).toBe(numbers[at].length);
    expect(await after.ask("next", lock)).toBeGreaterThan(Math.max(...numbers[at]));
    expect(await after.ask("holders", lock)).toMatchObject([{ id: ids[at] }]);
  }
});

test("Neon in a Worker whose fetch takes no cache option names the flag", async () => {
  const older = own(await start({ compatibilityDate: "2024-09-23" }));
  expect(await older.ask("readNeon", { url: inject("urls").neon })).toMatch("flag cache_option_enabled");
});
