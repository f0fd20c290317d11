import { expect, test, vi } from "vitest";
import { stopwatch } from "../../src/core/clock.ts";
import { Deadlines, pollDeadline } from "../../src/core/deadline.ts";
import { pass, stall, useVirtualClock } from "./fixtures/virtual-clock.ts";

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

test("it can be cancelled in its last stretch", async () => {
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

test("a loop that stalled past its limit still has its last stretch", async () => {
  const isTimeUp = pollDeadline(5000, stopwatch());
  stall(60_000);
  expect(isTimeUp()).toBe(false);
  await pass(999);
  expect(isTimeUp()).toBe(false);
  await pass(1);
  expect(isTimeUp()).toBe(true);
});
