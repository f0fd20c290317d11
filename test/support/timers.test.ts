import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { schedule } from "../../src/core/timers.ts";

const LONGER_THAN_A_TIMER = 2 ** 31 + 5000;

beforeEach(() => void vi.useFakeTimers());
afterEach(() => {
  vi.unstubAllGlobals();
  vi.useRealTimers();
});

test.each([10, LONGER_THAN_A_TIMER])("an action runs once, after %d ms", (ms) => {
  const action = vi.fn();
  schedule(ms, action, { keepAlive: true });
  vi.advanceTimersByTime(ms - 1);
  expect(action).not.toHaveBeenCalled();
  vi.advanceTimersByTime(1);
  expect([action.mock.calls, vi.getTimerCount()]).toEqual([[[]], 0]);
});

test.each([10, LONGER_THAN_A_TIMER])("a cancelled action of %d ms ends even if its timer fires", (ms) => {
  vi.stubGlobal("clearTimeout", () => {});
  const action = vi.fn();
  schedule(ms, action, { keepAlive: true })();
  vi.runOnlyPendingTimers();
  expect([action.mock.calls, vi.getTimerCount()]).toEqual([[], 0]);
});
