// For `bun test`, whose fake timers move the native clocks.
import { afterEach, jest, setSystemTime, test } from "bun:test";
import { clockCases, type FakeTimers } from "../support/fixtures/clock-cases.ts";

const timers: FakeTimers = {
  install: () => jest.useFakeTimers(),
  advance: (ms) => jest.advanceTimersByTime(ms),
  setSystemTime: (time) => setSystemTime(new Date(time)),
  uninstall: () => jest.useRealTimers(),
};

afterEach(timers.uninstall);
for (const [title, run] of Object.entries(clockCases)) test(title, () => run(timers));
