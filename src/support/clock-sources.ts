/** The runtime's two clocks as they are now, which in a test may be fakes. */

export interface ClockSources {
  /** The functions themselves, to notice when either is swapped. */
  dateNow: unknown;
  performanceNow: unknown;
  /** These go on reading the same clocks after a swap. */
  wall(): number;
  monotonic(): number;
  /** The date at which fake timers were started, if that can be told. */
  startedAt: number | undefined;
  /** Whether no test is moving the date. */
  isReal: boolean;
  /** Whether the timers and the date are fake while `performance.now()` is real. Then the date alone tells the time. */
  goesByDate: boolean;
}

function isNative(clock: unknown): boolean {
  return /now\(\) \{\s*\[native/.test(`${clock}`);
}

/** A fake date before this, early 1973, is taken to have been advanced from 0. */
const NEAR_THE_EPOCH = 1e11;

function startOfFakes(wall: number, goesByDate: boolean): number | undefined {
  if (goesByDate) return wall < NEAR_THE_EPOCH ? 0 : undefined;
  // Older versions of sinon's timers have no number here.
  return typeof performance.timeOrigin === "number" && Object.hasOwn(performance, "now")
    ? performance.timeOrigin
    : undefined;
}

/** By the marks of node:test's timers, and of sinon's, which Vitest and Jest use. */
export function areTimersFake(): boolean {
  return setTimeout.name.includes("createTimer") || "clock" in setTimeout;
}

export function currentSources(): ClockSources {
  const dateNow = Date.now;
  const performanceNow = performance.now;
  // `bun test` moves the native clocks themselves.
  const { Bun } = globalThis as { Bun?: { env: { NODE_ENV?: string } } };
  const isBunTest = Bun?.env.NODE_ENV === "test" && isNative(performanceNow);
  const isNativeDate = isNative(dateNow);
  // A real `performance` inherits `now`.
  const goesByDate = !isNativeDate && areTimersFake() && !Object.hasOwn(performance, "now");
  const wall = dateNow.bind(Date);
  const monotonic = goesByDate ? wall : performanceNow.bind(performance);
  const startedAt = areTimersFake() ? startOfFakes(wall(), goesByDate) : undefined;
  return {
    dateNow,
    performanceNow,
    wall,
    monotonic,
    startedAt,
    isReal: isNativeDate && !isBunTest,
    goesByDate,
  };
}
