import { expect, test, vi } from "vitest";
import { stopwatch } from "../../src/core/clock.ts";
import { Deadlines, pollDeadline } from "../../src/core/deadline.ts";
import { letWorkVanish, pass, stall, useVirtualClock } from "./fixtures/virtual-clock.ts";

useVirtualClock();

test("a deadline passes on time in a process that runs", async () => {
  const giveUp = vi.fn();
  Deadlines.single(5000, giveUp);
  await pass(4999);
  expect(giveUp).not.toHaveBeenCalled();
  await pass(1);
  expect(giveUp).toHaveBeenCalledOnce();
});

test.each([
  [20, 200],
  [5500, 1000],
])("one that is noticed %d ms late gets %d ms more", async (late, more) => {
  const giveUp = vi.fn();
  Deadlines.single(5000, giveUp);
  stall(late);
  await pass(5000 + more - 1);
  expect(giveUp).not.toHaveBeenCalled();
  await pass(1);
  expect(giveUp).toHaveBeenCalledOnce();
});

test("it can be cancelled in its grace period", async () => {
  const giveUp = vi.fn();
  const cancel = Deadlines.single(5000, giveUp);
  stall(500);
  await pass(5000);
  cancel();
  expect([giveUp.mock.calls, vi.getTimerCount()]).toEqual([[], 0]);
});

test("a process that keeps stalling gives up in the end", () => {
  const giveUp = vi.fn();
  Deadlines.single(5000, giveUp);
  for (let stalls = 0; stalls < 4; stalls++) {
    expect(giveUp).not.toHaveBeenCalled();
    stall(5000);
    vi.runOnlyPendingTimers();
  }
  expect(giveUp).toHaveBeenCalledOnce();
});

test("under fake timers that leave the clock alone, it takes one timer", () => {
  vi.stubGlobal("performance", { now: () => 0 });
  const giveUp = vi.fn();
  Deadlines.single(5000, giveUp);
  vi.runOnlyPendingTimers();
  expect(giveUp).toHaveBeenCalledOnce();
});

test("a loop that stalled past its limit still has its grace period", async () => {
  const isTimeUp = pollDeadline(5000, stopwatch());
  stall(60_000);
  expect(isTimeUp()).toBe(false);
  await pass(999);
  expect(isTimeUp()).toBe(false);
  await pass(1);
  expect(isTimeUp()).toBe(true);
});

test("deadlines of one length share a timer, and each passes at its own time", async () => {
  const deadlines = new Deadlines(5000);
  const passed: number[] = [];
  const began = Date.now();
  const cancels = [];
  for (const _ of [0, 1, 2]) {
    cancels.push(deadlines.add(() => passed.push(Date.now() - began)));
    await pass(1000);
  }
  cancels[0]();
  expect(vi.getTimerCount()).toBe(1);
  await pass(10_000);
  expect([passed, vi.getTimerCount()]).toEqual([[6000, 7000], 0]);
});

test("a timer that was left running does not cut the next deadline short", async () => {
  const [deadlines, giveUp] = [new Deadlines(5000), vi.fn()];
  deadlines.add(giveUp)();
  await pass(4000);
  deadlines.add(giveUp);
  await pass(4999);
  expect(giveUp).not.toHaveBeenCalled();
  await pass(1);
  expect(giveUp).toHaveBeenCalledOnce();
});

test("where a timer ends with its request, a deadline does not count on another's", async () => {
  const endRequests = letWorkVanish();
  const [deadlines, giveUp] = [new Deadlines(5000), vi.fn()];
  deadlines.add(() => {});
  endRequests();
  deadlines.add(giveUp);
  await pass(5000);
  expect(giveUp).toHaveBeenCalledOnce();
});

test("a timer that was dropped with the timers that made it is not counted on", async () => {
  const [deadlines, giveUp] = [new Deadlines(5000), vi.fn()];
  deadlines.add(giveUp)();
  const now = Date.now();
  vi.useRealTimers();
  vi.useFakeTimers({ now, toFake: ["setTimeout", "clearTimeout", "Date"] });
  vi.stubGlobal("performance", { now: () => Date.now() });
  deadlines.add(giveUp);
  await pass(5000);
  expect(giveUp).toHaveBeenCalledOnce();
});
