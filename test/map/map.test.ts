import { describe, expect, it } from "vitest";
import {
  createMap,
  LimitError,
  type MapOptions,
  type PersistentMap,
  type Store,
  StoreError,
  TimeoutError,
  VetoError,
} from "../../mod.ts";
import { deaf, failing, heldLoader, recording, timeTravel, unused } from "../cache/fixtures/caches.ts";
import { backends, isWorkerd } from "../fixtures/backends.ts";
import { until } from "../fixtures/events.ts";
import { resending } from "../fixtures/intercept.ts";
import { keysIn } from "./fixtures/contents.ts";

type Trio<T> = [PersistentMap<T>, PersistentMap<T>, PersistentMap<T>];
const mapsOn = <T>(stores: Store[], options?: MapOptions<T>): Trio<T> =>
  stores.map((store) => createMap(store, "test", options)) as never;

describe.concurrent.each(backends)("a map on $name", (backend) => {
  const trio = <T>(options?: MapOptions<T>): Trio<T> => mapsOn(backend.fleet(3), options);

  it("writes through, and returns copies", async () => {
    const [a, b] = trio<unknown>({ local: true });
    expect([
      await a.get("k"),
      await a.has("k"),
      await a.size(),
      await a.first(),
      await a.delete("k"),
    ]).toEqual([undefined, false, 0, undefined, false]);
    await a.set("k", [new Date(1)]);
    await a.set("nothing", undefined);
    ((await b.get("k")) as unknown[]).push("changed");
    expect([await b.get("k"), await b.has("nothing"), await b.size()]).toEqual([[new Date(1)], true, 2]);
    expect([await b.delete("k"), await b.delete("k"), await a.has("k"), await a.size()]).toEqual([
      true,
      false,
      false,
      1,
    ]);
  });

  it("keeps the order of insertion, and each entry's times", async () => {
    const { stores, skip } = timeTravel(backend.fleet(2));
    const [a, b] = mapsOn<number>(stores);
    for (const key of ["z", "root", "a", "\ud800 *"]) await a.set(key, 1);
    const before = await a.entry("z");
    skip(60_000);
    await b.set("z", 2);
    await b.delete("root");
    await b.set("root", 3);
    expect(await keysIn(a)).toEqual(["z", "a", "\ud800 *", "root"]);
    const [first, last] = [await a.first(), await a.last()];
    expect(first).toMatchObject({ key: "z", value: 2, createdAt: before?.updatedAt });
    expect(first?.updatedAt).toBeGreaterThan((first?.createdAt as number) + 59_000);
    expect(last).toMatchObject({ key: "root", value: 3, createdAt: last?.updatedAt });
  });

  it("orders by key across pages that several processes fill and clear", async () => {
    const maps = trio<number>({ order: "key" });
    const keys = Array.from({ length: 60 }, (_, at) => `${(at * 37) % 60}`.padEnd(300, "."));
    await Promise.all(keys.map((key, at) => maps[at % 3]?.set(key, at)));
    expect([await maps[0].size(), await keysIn(maps[1])]).toEqual([60, keys.toSorted()]);
    expect(await keysIn(maps[1].entries({ reverse: true }))).toEqual(keys.toSorted().reverse());
    await Promise.all([maps[0].clear(), maps[1].clear()]);
    expect([await maps[2].size(), await maps[2].last(), await maps[2].has(keys[7] as string)]).toEqual([
      0,
      undefined,
      false,
    ]);
  });

  it("refuses to be opened with another order", async () => {
    const store = backend.store();
    await createMap(store, "test").set("k", 1);
    await expect(createMap(store, "test", { order: "key" }).set("j", 1)).rejects.toThrow(
      /^Cannot use map "\w+": it was created with order "insertion"/,
    );
  });

  it.for(["once", "twice"])("loses and repeats no update when requests arrive %s", async (times) => {
    const maps = mapsOn<number>(backend.fleet(3).map(times === "twice" ? resending : (store) => store));
    const counts = await Promise.all(
      maps.flatMap((map) => Array.from({ length: 6 }, () => map.update("k", async (n = 0) => n + 1))),
    );
    expect(new Set(counts).size).toBe(18);
    expect([await maps[0].get("k"), await maps[0].size()]).toEqual([18, 1]);
  });

  it("writes nothing for an update that changes nothing or fails", async () => {
    const { store, writes } = recording(backend.store());
    const [a] = mapsOn<{ list: number[] }>([store]);
    await a.set("k", { list: [1] });
    writes.length = 0;
    expect(await a.update("k", () => ({ list: [1] }))).toEqual({ list: [1] });
    expect(await a.update("missing", (value) => value)).toBeUndefined();
    await expect(a.update("k", failing)).rejects.toThrow("origin is down");
    expect(writes).toEqual([]);
    expect(await a.update("k", (value) => (value?.list.push(2) ? value : undefined))).toEqual({
      list: [1, 2],
    });
  });

  it("applies one process's writes to a key in the order of the calls", async () => {
    const [a] = trio<number>();
    await Promise.all([
      a.set("k", 1),
      a.delete("k"),
      a.update("k", (n = 10) => n + 1),
      a.update("k", (n = 0) => n * 2),
    ]);
    expect(await a.get("k")).toBe(22);
  });

  it("computes a missing value once across processes, and keeps no failure", async () => {
    const maps = trio<unknown>();
    await expect(maps[0].fetch("k", failing)).rejects.toThrow("origin is down");
    const held = heldLoader();
    const calls = [...maps, ...maps].map((map) => map.fetch("k", held.load as never));
    await held.started;
    held.resolve({ id: 1 });
    const values = await Promise.all(calls);
    expect([values, new Set(values).size, held.calls]).toEqual([Array(6).fill({ id: 1 }), 6, 1]);
    expect(await maps[1].fetch("k", unused)).toEqual({ id: 1 });
  });

  it("lets a set win over a running init", async () => {
    const [a, b] = trio<unknown>();
    const held = heldLoader();
    const fetching = a.fetch("k", held.load as never);
    await held.started;
    await b.set("k", "set");
    held.resolve("computed");
    expect([await fetching, await b.get("k")]).toEqual(["set", "set"]);
  });

  it("lets a caller stop waiting for an init, here or in another process", async () => {
    const [a, b] = trio<unknown>();
    const [held, controller] = [heldLoader(), new AbortController()];
    const { signal } = controller;
    const leader = a.fetch("k", held.load as never, { signal });
    await held.started;
    const patient = a.fetch("k", unused);
    const impatient = [leader, a.fetch("k", unused, { signal }), b.fetch("k", unused, { signal })];
    controller.abort(new Error("gave up"));
    await Promise.all(impatient.map((call) => expect(call).rejects.toThrow("gave up")));
    held.resolve("computed");
    expect([await patient, await b.fetch("k", unused), held.calls]).toEqual(["computed", "computed", 1]);
    await expect(a.fetch("other", unused, { signal })).rejects.toThrow("gave up");
  });

  it("settles a write without waiting for later ones to its key", async () => {
    const [a] = trio<number>({ timeout: "5s" });
    const first = a.set("k", 1);
    const second = a.update("k", async (value = 0) => ((await first) ? value + 1 : 0));
    expect(await Promise.all([first, second])).toEqual([true, 2]);
  });

  it("does not take a callback's StoreError for a failure of its own store", async () => {
    const [a] = trio<number>();
    const elsewhere = new StoreError("Another store is down");
    const writes = [a.update("k", () => Promise.reject(elsewhere)), a.set("k", 1)];
    expect(await Promise.allSettled(writes)).toEqual([
      { status: "rejected", reason: elsewhere },
      { status: "fulfilled", value: true },
    ]);
  });

  it("ends a callback that waits for its own key at the time limit", async () => {
    const [a] = trio<unknown>({ timeout: 50 });
    await expect(a.fetch("k", () => a.fetch("k", unused))).rejects.toThrow(TimeoutError);
    await expect(a.update("k", () => new Promise(() => {}))).rejects.toThrow(TimeoutError);
    const [b] = isWorkerd ? trio<unknown>() : [a];
    const nested = b.update("k", () => b.delete("k"));
    // In workerd no write queues behind one from an earlier tick, whose request may end at any time.
    if (isWorkerd) expect(await nested).toBe(false);
    else await expect(nested).rejects.toThrow(TimeoutError);
  });

  it("shows the save hook both values and obeys its veto, and reads through the load hook", async () => {
    const changes: unknown[] = [];
    const [a] = trio<number>({
      onLoad: async (value) => Math.floor(value),
      onSave: async (change) => changes.push(change) && (change.value < 0 ? failing() : change.value < 10),
    });
    expect([await a.set("k", 1.5), await a.set("k", 10)]).toEqual([true, false]);
    await expect(a.update("k", () => 11)).rejects.toThrow(VetoError);
    await expect(a.fetch("j", () => 12)).rejects.toThrow(VetoError);
    await expect(a.set("k", -1)).rejects.toThrow("origin is down");
    expect([await a.get("k"), (await a.first())?.value, await a.size()]).toEqual([1, 1, 1]);
    expect(changes.slice(0, 2)).toEqual([
      { key: "k", value: 1.5, previous: undefined },
      { key: "k", value: 10, previous: 1 },
    ]);
  });

  it("has a local tier that updates bypass, and that can be forgotten", async () => {
    const [a, b] = mapsOn<number>(backend.fleet(2).map(deaf), { local: { ttl: "1h" } });
    await a.set("k", 1);
    await a.get("k");
    await b.set("k", 2);
    expect([await a.get("k"), await a.update("k", (n = 0) => n + 1), await a.get("k")]).toEqual([1, 3, 3]);
    await b.delete("k");
    a.forget();
    expect(await a.has("k")).toBe(false);
  });

  it("brings another process's write to its local tier", async () => {
    const [a, b] = trio<number>({ local: { ttl: backend.store().subscribe ? "1h" : 50 } });
    for (const value of [1, 2, 3]) {
      await a.set("k", value);
      expect(await until(async () => (await b.get("k")) === value && b.get("k"))).toBe(value);
    }
  });

  it("takes a large value, and refuses one that is too large without failing its neighbours", async () => {
    const [a] = mapsOn<string>([{ ...backend.store(), maxValueBytes: 1_000_000 }]);
    const outcomes = await Promise.allSettled(
      [1, 1_000_000, 900_000, 2].map((length) => a.set(`${length}`, "x".repeat(length))),
    );
    expect(outcomes.map((each) => (each.status === "rejected" ? each.reason : each.value))).toEqual([
      true,
      expect.any(LimitError),
      true,
      true,
    ]);
    expect([await a.size(), (await a.get("900000"))?.length]).toEqual([3, 900_000]);
  });
});
