// Runs the clock cases under one library's fake timers, and prints how many passed.
import { mock } from "node:test";
import { ModernFakeTimers } from "@jest/fake-timers";
import sinon from "sinon";
import { clockCases, type FakeTimers } from "../support/fixtures/clock-cases.ts";

// What `jest.useFakeTimers()` runs.
const jest = new ModernFakeTimers({ global: globalThis, config: { fakeTimers: {} } as never });

const libraries: Record<string, FakeTimers> = {
  "node:test": {
    install: () => mock.timers.enable(),
    advance: (ms) => mock.timers.tick(ms),
    setSystemTime: (time) => mock.timers.setTime(time),
    uninstall: () => mock.reset(),
    fakePerformance: () => mock.method(performance, "now", () => Date.now()),
  },
  sinon: {
    install: () => sinon.useFakeTimers(),
    advance: (ms) => sinon.clock.tick(ms),
    setSystemTime: (time) => sinon.clock.setSystemTime(time),
    uninstall: () => sinon.restore(),
  },
  jest: {
    install: () => jest.useFakeTimers(),
    advance: (ms) => jest.advanceTimersByTime(ms),
    setSystemTime: (time) => jest.setSystemTime(time),
    uninstall: () => jest.useRealTimers(),
  },
};

const timers = libraries[process.argv[2]];
let passed = 0;
for (const [title, run] of Object.entries(clockCases)) {
  await run(timers)
    .catch((cause) => Promise.reject(new Error(title, { cause })))
    .finally(timers.uninstall);
  passed++;
}
console.log(passed);
