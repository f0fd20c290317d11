import { afterEach, expect, it, vi } from "vitest";
import { createLock, memoize, memoryStore } from "../../mod.ts";
import { now, quickNow, stopwatch } from "../../src/core/clock.ts";
import { until } from "../fixtures/events.ts";
import { counter } from "../memo/fixtures/rig.ts";
import { clockCases, type FakeTimers } from "./fixtures/clock-cases.ts";

const HOUR = 3_600_000;
/** A reading of the monotonic clock that cannot happen to agree with the date, however old this process is. */
const FAR_FROM_REAL = 1e9;

const timers: FakeTimers = {
  install: () => vi.useFakeTimers(),
  advance: (ms) => vi.advanceTimersByTime(ms),
  setSystemTime: (time) => vi.setSystemTime(time),
  uninstall: () => vi.useRealTimers(),
};

afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllGlobals();
  timers.uninstall();
});

it.each(Object.entries(clockCases))("%s", (_, run) => run(timers));

it("a date that once gave no number is followed again", () => {
  const count = memoize(counter(), { ttl: "1m" });
  count();
  vi.spyOn(Date, "now").mockReturnValue(undefined as never);
  expect(count()).toBe(1);
  vi.restoreAllMocks();
  count();
  vi.setSystemTime(Date.now() + HOUR);
  expect(count()).toBe(2);
});

it("a date that is set while the timers stay real ends a ttl, and so does real time after it", async () => {
  const [long, short] = [memoize(counter(), { ttl: "1m" }), memoize(counter(), { ttl: 5 })];
  long();
  vi.setSystemTime(Date.now() + HOUR);
  expect([long(), short()]).toEqual([2, 1]);
  await until(() => short() > 1, 10_000);
  expect(long()).toBe(2);
});

it("a wall clock that is set back an hour, and goes on running, lengthens no ttl", async () => {
  const count = memoize(counter(), { ttl: 20 });
  count();
  const real = Date.now;
  vi.spyOn(Date, "now").mockImplementation(() => real() - HOUR);
  await until(() => count() > 1, 10_000);
});

it.each([0, 1, 2])("a pause of the process after clock reading %i is counted once", (before) => {
  let [time, readings] = [Math.ceil(performance.now()), -Infinity];
  const wall = Date.now() - time;
  const read = (): number => {
    const shown = time;
    if (readings++ === before) time += 50;
    return shown;
  };
  vi.stubGlobal("performance", { now: read });
  vi.spyOn(Date, "now").mockImplementation(() => wall + read());
  const started = now();
  time += 1;
  readings = 0;
  now();
  expect(now() - started).toBe(51);
});

it.each([now, quickNow])("a sleep of the machine counts at once, however short", (read) => {
  let date = Date.now();
  vi.stubGlobal("performance", { now: () => FAR_FROM_REAL });
  vi.spyOn(Date, "now").mockImplementation(() => date);
  const before = now();
  date += 600;
  expect(read() - before).toBe(600);
});

it("a token has expired after a sleep that outlasted it", () => {
  let date = Date.now();
  vi.stubGlobal("performance", { now: () => FAR_FROM_REAL });
  vi.spyOn(Date, "now").mockImplementation(() => date);
  const memos = [0, 1, 2, 5].map((length) =>
    memoize(Object.defineProperty(counter(), "length", { value: length }), { ttl: 200 }),
  );
  const read = () => memos.map((memo) => [0, 1].map((key) => memo(...Array(memo.length).fill(key))).at(-1));
  const before = read();
  expect(read()).toEqual(before);
  date += 600;
  expect(read()).toEqual(before.map((calls) => 2 * Number(calls)));
});

it("a date that is set back between two readings takes nothing off the time between them", () => {
  let [date, time] = [Date.now(), FAR_FROM_REAL];
  vi.stubGlobal("performance", { now: () => time });
  vi.spyOn(Date, "now").mockImplementation(() => date++);
  const before = now();
  time += HOUR;
  date += HOUR / 2;
  expect(now() - before).toBe(HOUR);
});

it("the real date's return from an early fake one is no time that has passed", () => {
  const count = memoize(counter(), { ttl: "1h" });
  count();
  vi.useFakeTimers({ now: 1_000_000 });
  count();
  vi.useRealTimers();
  expect(count()).toBe(1);
});

it("tests that each jump between the same two dates all see their ttls end", () => {
  for (let test = 0; test < 3; test++) {
    vi.useFakeTimers({ now: 1_000_000 });
    const count = memoize(counter(), { ttl: "1m" });
    count();
    vi.setSystemTime(1_000_000 + HOUR);
    expect(count()).toBe(2);
    vi.useRealTimers();
  }
});

it("a date that is set back by less than a second lengthens no ttl", () => {
  let [date, time] = [Date.now(), FAR_FROM_REAL];
  vi.stubGlobal("performance", { now: () => time });
  vi.spyOn(Date, "now").mockImplementation(() => date);
  const count = memoize(counter(), { ttl: 500 });
  count();
  time += 800;
  date += 800 - 450;
  expect(count()).toBe(2);
});

it("a date that was set ahead, and is put right, takes nothing off the time between", () => {
  let [date, time] = [Date.now() + HOUR, performance.now()];
  vi.stubGlobal("performance", { now: () => time });
  vi.spyOn(Date, "now").mockImplementation(() => date);
  const before = now();
  time += 5000.5;
  date += 5000 - HOUR;
  expect(now() - before).toBe(5000);
});

it("an advance of a held date counts in full, on top of the real time before it", () => {
  let [date, time] = [1_000_000, 1000];
  vi.stubGlobal("performance", { now: () => time });
  vi.spyOn(Date, "now").mockImplementation(() => date);
  now();
  time += 90;
  const before = now();
  date += 50;
  expect(now() - before).toBe(50);
});

it("a stopwatch goes by whichever clock has moved further", () => {
  let [date, time] = [Date.now(), FAR_FROM_REAL];
  vi.stubGlobal("performance", { now: () => time });
  vi.spyOn(Date, "now").mockImplementation(() => date);
  const elapsed = stopwatch();
  time += 30;
  expect(elapsed()).toBe(30);
  date += 70;
  expect(elapsed()).toBe(70);
});

it.each(["mockReturnValueOnce", "mockReturnValue"] as const)("a date stubbed by %s ends no ttl", (stub) => {
  const count = memoize(counter(), { ttl: "1h" });
  count();
  vi.spyOn(Date, "now")[stub](1_234_567_890);
  expect([count(), count(), count()]).toEqual([1, 1, 1]);
});

it.each([1_000_000, 1_500_000_000_000])("timers that start at %d end a ttl on time", (start) => {
  const count = memoize(counter(), { ttl: "1h" });
  count();
  vi.useFakeTimers({ now: start });
  count();
  vi.setSystemTime(start + HOUR / 2);
  expect(count()).toBe(1);
  vi.setSystemTime(start + HOUR);
  expect(count()).toBe(2);
});

it("fences stay apart when the jumps of many tests add up to centuries", async () => {
  const lock = createLock(memoryStore(), "k");
  const nextFence = () => lock.run(({ fence }) => fence);
  for (let test = 0; test < 8; test++) {
    vi.useFakeTimers({ now: 0 });
    await nextFence();
    vi.setSystemTime(Date.UTC(2026, 0));
    const first = await nextFence();
    const second = await nextFence();
    expect([Number.isSafeInteger(second), second > first]).toEqual([true, true]);
    vi.useRealTimers();
  }
});

it("a date that is set back and put right again and again loses no time", () => {
  const [trueDate, before, began] = [Date.now, now(), performance.now()];
  let isSetBack = false;
  vi.spyOn(Date, "now").mockImplementation(() => trueDate() - (isSetBack ? HOUR : 0));
  for (; performance.now() - began < 50; isSetBack = !isSetBack) now();
  isSetBack = false;
  const elapsed = performance.now() - began;
  expect(now() - before).toBeGreaterThan(elapsed - 2);
  expect(now() - before).toBeLessThan(HOUR);
});

it("a date that is put right while the process is paused is no jump ahead", () => {
  const [trueDate, before] = [Date.now, now()];
  const dates = vi.spyOn(Date, "now").mockImplementation(() => trueDate() - HOUR);
  now();
  dates.mockImplementation(() => {
    for (const paused = performance.now(); performance.now() - paused < 30; );
    return trueDate();
  });
  expect(now() - before).toBeLessThan(HOUR);
});
