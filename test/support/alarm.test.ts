import { expect, test, vi } from "vitest";
import { abortable, onAbort } from "../../src/core/abort.ts";
import { Alarm } from "../../src/core/alarm.ts";
import { never, pass, track, useVirtualClock } from "./fixtures/virtual-clock.ts";

useVirtualClock();

test("a wait ends at its time, and leaves no timer", async () => {
  const wait = track(new Alarm().wait(100));
  await pass(99);
  expect(wait.state).toBe("pending");
  await pass(1);
  expect([wait, vi.getTimerCount()]).toEqual([{ state: "resolved", value: false }, 0]);
});

test("an endless wait keeps a timer, and ends at a ring", async () => {
  const alarm = new Alarm();
  const wait = track(alarm.wait(Infinity));
  await pass(2 ** 32);
  expect([wait.state, vi.getTimerCount()]).toEqual(["pending", 1]);
  alarm.ring();
  await pass(0);
  expect([wait, vi.getTimerCount()]).toEqual([{ state: "resolved", value: true }, 0]);
});

test("a ring between two waits ends the next one, and no later one", async () => {
  const alarm = new Alarm();
  alarm.ring();
  alarm.ring();
  expect(await alarm.wait(Infinity)).toBe(true);
  const wait = track(alarm.wait(10));
  await pass(10);
  expect(wait.value).toBe(false);
});

test("a signal ends a wait with its reason, before or during it", async () => {
  const controller = new AbortController();
  const during = track(new Alarm().wait(100, { signal: controller.signal }));
  controller.abort("enough");
  const after = track(new Alarm().wait(100, { signal: controller.signal }));
  await pass(0);
  const rejected = { state: "rejected", value: "enough" };
  expect([during, after, vi.getTimerCount()]).toEqual([rejected, rejected, 0]);
});

test("thirty waiters share one listener, which goes with the last of them", async () => {
  const { signal } = new AbortController();
  const [added, removed] = [vi.spyOn(signal, "addEventListener"), vi.spyOn(signal, "removeEventListener")];
  for (let ms = 1; ms <= 30; ms++) new Alarm().wait(ms, { signal });
  await pass(29);
  expect([added.mock.calls.length, removed.mock.calls.length]).toEqual([1, 0]);
  await pass(1);
  expect(removed).toHaveBeenCalledOnce();
});

test("an abort reaches everyone who still listens", async () => {
  const controller = new AbortController();
  const [gone, kept] = [vi.fn(), vi.fn()];
  onAbort(controller.signal, gone)();
  onAbort(controller.signal, kept);
  const waiting = track(abortable(never(), controller.signal));
  controller.abort("enough");
  await pass(0);
  expect([gone.mock.calls.length, kept.mock.calls.length, waiting.value]).toEqual([0, 1, "enough"]);
});
