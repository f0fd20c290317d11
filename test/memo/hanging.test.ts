// Timers run as the time passes here. In workerd, a call whose timers stood still would count as vanished.
import { describe, expect, it, vi } from "vitest";
import { memoize } from "../../mod.ts";
import { workCanVanish } from "../../src/core/flight.ts";
import { useVirtualClock } from "../support/fixtures/virtual-clock.ts";
import { MINUTE, manualCalls } from "./fixtures/rig.ts";

useVirtualClock();

/** Where work can vanish, each joiner waits on a promise of its own. */
const sharesPromise = !workCanVanish();

describe("a call that hangs", () => {
  it.each([
    ["1m", MINUTE],
    ["1s", 30_000],
    [() => "1s", 30_000],
  ])("with a ttl of %s takes no joiners after %i ms", async (ttl, patience) => {
    const calls = manualCalls();
    const dispose = vi.fn();
    const f = memoize(calls.fn, { ttl, dispose });
    const hung = f("k");
    vi.advanceTimersByTime(patience - 1);
    const joined = f("k");
    expect([calls.count(), joined === hung, f.has("k")]).toEqual([1, sharesPromise, true]);
    vi.advanceTimersByTime(1);
    const next = f("k");
    const joinedNext = f("k");
    expect([calls.count(), joinedNext === next]).toEqual([2, sharesPromise]);
    calls.at(1).resolve("new");
    calls.at(0).resolve("old");
    expect(await Promise.all([hung, joined, next, joinedNext])).toEqual(["old", "old", "new", "new"]);
    expect(await f("k")).toBe("new");
    expect(dispose.mock.calls).toEqual([["old", ["k"], "expire"]]);
  });

  it.each([
    ["nothing", () => {}, ["first", "second"]],
    ["a delete", (f) => f.delete(), [undefined, undefined]],
    ["a clear", (f) => f.clear(), [undefined, undefined]],
    ["a preset", (f) => f.preset([], "preset"), ["preset", "preset"]],
  ])("and then lands is kept until a later call does, after %s", async (_, meddle, kept) => {
    const calls = manualCalls();
    const disposed: unknown[] = [];
    const f = memoize(calls.fn, { ttl: "10s", dispose: (value) => disposed.push(value) });
    const first = f();
    vi.advanceTimersByTime(30_000);
    const second = f();
    meddle(f);
    calls.at(0).resolve("first");
    await first;
    const seen = [await f.peek()];
    expect(disposed.includes("first")).toBe(kept[0] !== "first");
    calls.at(1).resolve("second");
    await second;
    expect([...seen, await f.peek()]).toEqual(kept);
    f.clear();
    expect(disposed.filter((value) => value !== "preset")).toEqual(["first", "second"]);
  });

  it("is still shared a day later without a ttl", async () => {
    const calls = manualCalls();
    const f = memoize(calls.fn);
    const hung = f();
    vi.advanceTimersByTime(24 * 60 * MINUTE);
    const joined = f();
    expect(joined === hung).toBe(sharesPromise);
    calls.at(0).resolve("late");
    expect([calls.count(), await hung, await joined]).toEqual([1, "late", "late"]);
  });

  it("is kept after all if nobody has given up on it", async () => {
    const calls = manualCalls();
    const f = memoize((key: unknown): unknown => (key === "slow" ? calls.fn() : key), { ttl: "1s" });
    const slow = f("slow");
    for (let key = 0; key < 100; key++) {
      f(key);
      vi.advanceTimersByTime(1000);
    }
    calls.at(0).resolve("late");
    await slow;
    expect([await f("slow"), calls.count()]).toEqual(["late", 1]);
  });

  it("has as long as a ttl function last gave", async () => {
    const calls = manualCalls();
    const f = memoize(calls.fn, { ttl: () => "1h" });
    const first = f("a");
    calls.at(0).resolve("first");
    await first;
    const second = f("b");
    vi.advanceTimersByTime(59 * MINUTE);
    expect([f("b") === second, calls.count()]).toEqual([sharesPromise, 2]);
    vi.advanceTimersByTime(MINUTE);
    expect(f("b")).not.toBe(second);
    expect(calls.count()).toBe(3);
  });
});
