import { onTestFinished, vi } from "vitest";

/** Puts `performance.now` in the test's hands. Timers stay real, so with long terms none ever fires. */
export function manualClock(): { advance(ms: number): void } {
  let time = 1000;
  vi.stubGlobal("performance", { now: () => time });
  onTestFinished(() => void vi.unstubAllGlobals());
  return {
    advance(ms) {
      time += ms;
    },
  };
}

/** A function that returns 1, then 2, and so on, so that an answer says which call computed it. */
export function counter(): (...args: unknown[]) => number {
  let calls = 0;
  return () => ++calls;
}

interface Pending<T> {
  resolve(value: T): void;
  reject(error: unknown): void;
}

/** An async function whose calls the test settles. */
export function manualCalls<T = string>(): {
  fn(...args: unknown[]): Promise<T>;
  at(call: number): Pending<T>;
  count(): number;
} {
  const calls: Pending<T>[] = [];
  return {
    fn: () => new Promise((resolve, reject) => calls.push({ resolve, reject })),
    at: (call) => calls[call] as Pending<T>,
    count: () => calls.length,
  };
}

export const MINUTE = 60_000;
