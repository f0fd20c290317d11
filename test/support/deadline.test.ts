import { expect, test, vi } from "vitest";
import { stopwatch } from "../../src/support/clock.ts";
import { pollDeadline, scheduleDeadline } from "../../src/support/deadline.ts";
import { pass, stall, useVirtualClock } from "./fixtures/virtual-clock.ts";

useVirtualClock();

test("a deadline passes on time in a process that runs", async () => {
  const giveUp = vi.fn();
  scheduleDeadline(5000, giveUp);
  await pass(4999);
  expect(giveUp).not.toHaveBeenCalled();
  await pass(1);
  expect(giveUp).toHaveBeenCalledOnce();
});

test("a stall in its last stretch earns another, which can be cancelled", async () => {
  const giveUp = vi.fn();
  const cancel = scheduleDeadline(5000, giveUp);
  await pass(4500);
  stall(5500);
  await pass(1000);
  cancel();
  expect([giveUp.mock.calls, vi.getTimerCount()]).toEqual([[], 0]);
});

test("a process that keeps stalling gives up in the end", async () => {
  const giveUp = vi.fn();
  scheduleDeadline(5000, giveUp);
  await pass(4000);
  for (let stalls = 0; stalls < 3; stalls++) {
    expect(giveUp).not.toHaveBeenCalled();
    stall(5000);
    await pass(1000);
  }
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
