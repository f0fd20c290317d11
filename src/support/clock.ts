/**
 * This process's time. Never compare it across processes.
 *
 * Neither of the runtime's clocks will do alone. The wall clock can be set back. The monotonic one stands
 * still while a machine sleeps, and tests move it only sometimes:
 *
 * | under                                  | `Date.now()`             | `performance.now()` |
 * |----------------------------------------|--------------------------|---------------------|
 * | installing Vitest's or Jest's timers   | goes on                  | starts again at 0   |
 * | installing sinon's                     | starts again at 0        | starts again at 0   |
 * | installing those of `node:test`        | starts again at 0        | goes on, and is real |
 * | `setSystemTime`                        | jumps, either way        | stays               |
 *
 * So `now()` is the monotonic clock plus an offset, which grows whenever that clock goes back or the wall
 * clock gets ahead of it. Time then passes as far as either clock has moved forward.
 */

/** Two clocks that run together differ by up to a millisecond, as the wall clock counts whole ones. */
const ROUNDING = 1.5;
/** A real wall clock that gains less than this has not jumped: a test may be holding the monotonic one still. */
const LEAST_REAL_JUMP = 1000;
/** A fake wall clock that shows less than this, early 1973, was started at 0. */
const NEAR_THE_EPOCH = 1e11;

/** Whole milliseconds, so that a fake clock's times stay exact. */
let offset = 0;
/** The last reading of both clocks, and how far the wall clock has got ahead without being added to `offset`. */
const last = { monotonic: 0, wall: 0, lead: 0 };
/** The functions that gave it. */
let wallClock: unknown;
let monotonicClock: unknown;
/** `wallClock`, if no test is moving it. */
let realWallClock: unknown;

/** Milliseconds that pass no faster than real ones, whatever the date: for reckoning a server's time, or a stall. */
export function monotonic(): number {
  return performance.now();
}

/** Milliseconds that never go back, and that follow a test's clock: for whatever expires in this process. */
export function now(): number {
  const source = performance;
  const reading = source.now();
  const wall = Date.now();
  if (Date.now !== wallClock || source.now !== monotonicClock) adoptClocks(reading, wall);
  const passed = reading - last.monotonic;
  if (passed < 0) offset += Math.ceil(-passed);
  last.lead = Math.max(0, last.lead + (wall - last.wall) - Math.max(0, passed));
  if (last.lead > ROUNDING) {
    if (!realWallClock || last.lead > LEAST_REAL_JUMP) offset += Math.ceil(last.lead);
    last.lead = 0;
  }
  last.monotonic = reading;
  last.wall = wall;
  return reading + offset;
}

/** `now()` at the cost of one clock, for a memo's hit. It leaves a jump of the real wall clock for `now()` to notice. */
export function quickNow(): number {
  const reading = performance.now();
  return Date.now === realWallClock && reading >= last.monotonic ? reading + offset : now();
}

function isNative(clock: unknown): boolean {
  return /now\(\) \{\s*\[native/.test(`${clock}`);
}

/**
 * Takes note of clocks that have been swapped in. The swap itself takes no time, but fake ones may have been
 * advanced from 0 before this first look.
 */
function adoptClocks(reading: number, wall: number): void {
  if (Date.now !== wallClock) {
    const areReal = isNative(Date.now);
    if (areReal) last.wall = wall;
    else if (wall < NEAR_THE_EPOCH) last.wall = 0;
    if (performance.now !== monotonicClock) {
      const start = areReal ? reading : 0;
      offset += Math.ceil(last.monotonic - start);
      last.monotonic = start;
    }
  }
  wallClock = Date.now;
  monotonicClock = performance.now;
  // `bun test` moves the native clocks themselves.
  const { Bun } = globalThis as { Bun?: { env: { NODE_ENV?: string } } };
  const isBunTest = Bun?.env.NODE_ENV === "test" && isNative(monotonicClock);
  realWallClock = isNative(wallClock) && !isBunTest ? wallClock : undefined;
}

/** Gives the milliseconds since it was started. */
export type Stopwatch = () => number;

/**
 * Starts measuring time for something that must end no later than it does elsewhere. So it also counts a
 * sleep of the machine that is too short for `now()` to notice.
 */
export function stopwatch(): Stopwatch {
  const started = now();
  const wall = realWallClock ? last.wall : Infinity;
  // The wall clock counts whole milliseconds, so a reading can be up to one too high.
  return () => Math.max(now() - started, last.wall - wall - 1);
}
