/** The runtime's two clocks as they are now, which in a test may be fakes. */

export interface ClockSources {
  /** The functions themselves, to notice when either is swapped. */
  dateNow: unknown;
  performanceNow: unknown;
  /** These go on reading the same clocks after a swap. */
  wall(): number;
  monotonic(): number;
  /** Whether no test is moving the date. */
  isReal: boolean;
  /** Whether the timers and the date are fake while `performance.now()` is real. Then the date alone tells the time. */
  goesByDate: boolean;
}

function isNative(clock: unknown): boolean {
  return /now\(\) \{\s*\[native/.test(`${clock}`);
}

export function currentSources(): ClockSources {
  const dateNow = Date.now;
  const performanceNow = performance.now;
  // `bun test` moves the native clocks themselves.
  const { Bun } = globalThis as { Bun?: { env: { NODE_ENV?: string } } };
  const isBunTest = Bun?.env.NODE_ENV === "test" && isNative(performanceNow);
  const isNativeDate = isNative(dateNow);
  // The marks of node:test's timers, and of sinon's, which Vitest and Jest use. A real `performance` inherits `now`.
  const areTimersFake = setTimeout.name.includes("createTimer") || "clock" in setTimeout;
  const goesByDate = !isNativeDate && areTimersFake && !Object.hasOwn(performance, "now");
  const wall = dateNow.bind(Date);
  const monotonic = goesByDate ? wall : performanceNow.bind(performance);
  return { dateNow, performanceNow, wall, monotonic, isReal: isNativeDate && !isBunTest, goesByDate };
}
