// A request that ends in workerd takes its timers and continuations with it. Here its timers are thrown away.
import { beforeEach, describe, expect, it, vi } from "vitest";
import { getOrCompute, lazy, memoize } from "../../mod.ts";
import { letWorkVanish, useVirtualClock } from "../support/fixtures/virtual-clock.ts";
import { manualCalls } from "./fixtures/rig.ts";

useVirtualClock();
beforeEach(() => void letWorkVanish());

type Load = () => Promise<string>;

describe.each<[string, (load: Load) => Load]>([
  ["memoize", (load) => memoize(load)],
  [
    "lazy",
    (load) => {
      const value = lazy(load);
      return () => value.get();
    },
  ],
  [
    "getOrCompute",
    (load) => {
      const map = new Map<number, Promise<string>>();
      return () => getOrCompute(map, 1, load);
    },
  ],
])("%s, where work can vanish", (_, share) => {
  it("has one joiner take over from a starter that has gone", async () => {
    const calls = manualCalls();
    const get = share(calls.fn);
    get();
    vi.clearAllTimers();
    const joined = Promise.all([get(), get()]);
    await vi.advanceTimersByTimeAsync(2000);
    calls.at(1).resolve("second");
    expect([await joined, await get(), calls.count()]).toEqual([["second", "second"], "second", 2]);
  });

  it("waits for a starter that is only slow", async () => {
    const calls = manualCalls();
    const get = share(calls.fn);
    const both = Promise.all([get(), get()]);
    await vi.advanceTimersByTimeAsync(5000);
    calls.at(0).resolve("first");
    expect([await both, calls.count()]).toEqual([["first", "first"], 1]);
  });
});

it("a memo does not keep an entry whose call has vanished", () => {
  const f = memoize(manualCalls().fn);
  f(1);
  vi.clearAllTimers();
  vi.advanceTimersByTime(2000);
  expect(f.size).toBe(0);
});

it("a ttl is exact under ttlResolution, as no timer can be relied on", () => {
  const f = memoize(() => Date.now(), { ttl: 100, ttlResolution: 10 });
  const [first] = [f(), f()];
  vi.clearAllTimers();
  vi.advanceTimersByTime(100);
  expect(f()).toBe(first + 100);
});

it("memos and lazy values work where no timer can be set", async () => {
  vi.stubGlobal("setTimeout", () => {
    throw new Error("Disallowed operation called within global scope");
  });
  const f = memoize(async () => "memo", { ttl: "1m", ttlResolution: 1 });
  const value = lazy(async () => "lazy", { timeout: "1m" });
  expect(await Promise.all([f(), f(), value.get(), value.get()])).toEqual(["memo", "memo", "lazy", "lazy"]);
});
