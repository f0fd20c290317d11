/**
 * This process's time. Never compare it across processes.
 *
 * Neither of the runtime's clocks will do alone. The wall clock can be set back. The monotonic one stands
 * still while a machine sleeps, and tests move it only sometimes:
 *
 * | under                                | `Date.now()`      | `performance.now()` |
 * |--------------------------------------|-------------------|---------------------|
 * | installing Vitest's or Jest's timers | goes on           | starts again at 0   |
 * | installing sinon's                   | starts again at 0 | starts again at 0   |
 * | installing those of `node:test`      | starts again at 0 | stays real          |
 * | `setSystemTime`                      | jumps, either way | does not move       |
 *
 * So `now()` is the monotonic clock plus an offset, which grows whenever that clock goes back or the wall
 * clock gets ahead of it. Time then passes as far as either clock has moved forward.
 */
import { type ClockSources, currentSources } from "./clock-sources.ts";

/** Two clocks that run together differ by up to a millisecond, as the wall clock counts whole ones. */
const ROUNDING = 1.5;
/** A real wall clock that gains less than this has not jumped: a test may be holding the monotonic one still. */
const LEAST_REAL_JUMP = 1000;

/** Whole milliseconds, so that a fake clock's times stay exact. */
let offset = 0;
/** The last reading of both clocks, and how far the wall clock has got ahead without being added to `offset`. */
const last = { monotonic: 0, wall: 0, lead: 0 };
let sources: ClockSources | undefined;
/** `Date.now`, while no test is moving it. */
let realDateNow: unknown;
/** The last reading of the real monotonic clock, from before it was faked. */
let lastRealReading = 0;

/** Milliseconds that pass no faster than real ones, whatever the date: for reckoning a server's time, or a stall. */
export function monotonic(): number {
  return performance.now();
}

/** Milliseconds that never go back, and that follow a test's clock: for whatever expires in this process. */
export function now(): number {
  if (sources?.dateNow !== Date.now || sources.performanceNow !== performance.now)
    sources = swapSources(sources);
  const reading = sources.monotonic();
  const wall = Date.now();
  // A step back is read again, or after a stub that answers once, the true date would look like a jump ahead.
  const confirmed = wall < last.wall ? Date.now() : wall;
  // So would a pause of this process between its readings of the two clocks.
  return advance(leadAt(reading, confirmed) > ROUNDING ? sources.monotonic() : reading, confirmed);
}

/** Whether `now()` has been going by a date that no test is moving, and still would. */
export function isDateReal(): boolean {
  return Date.now === realDateNow;
}

/** `now()` at the cost of one clock, for the hit paths. It leaves a jump of the real wall clock for `now()` to notice. */
export function quickNow(): number {
  // Node has a getter for this global, which costs a third as much as the reading.
  const source = performance;
  const reading = source.now();
  const isAsBefore = isDateReal() && source.now === sources?.performanceNow && reading >= last.monotonic;
  return isAsBefore ? reading + offset : now();
}

/** How far the wall clock is ahead at these readings. */
function leadAt(reading: number, wall: number): number {
  return Math.max(0, last.lead + (wall - last.wall) - Math.max(0, reading - last.monotonic));
}

/** Takes in a reading of both clocks, and gives the time. */
function advance(reading: number, wall: number): number {
  // A stub may give no number at all, which must not spoil the readings after it.
  if (Number.isNaN(reading + wall)) return last.monotonic + offset;
  const passed = reading - last.monotonic;
  if (passed < 0) offset += Math.ceil(-passed);
  last.lead = leadAt(reading, wall);
  if (last.lead > ROUNDING) {
    if (!realDateNow || last.lead > LEAST_REAL_JUMP) offset += Math.ceil(last.lead);
    last.lead = 0;
  }
  last.monotonic = reading;
  last.wall = wall;
  return reading + offset;
}

/** A swap is noticed late. So this counts what the old clocks have done since, and works out where the new ones began. */
function swapSources(old: ClockSources | undefined): ClockSources {
  const next = currentSources();
  if (old) advance(old.monotonic(), old.wall());
  if (old?.isReal) lastRealReading = last.monotonic;
  realDateNow = next.isReal ? next.dateNow : undefined;
  // With the same date, a stub of `performance.now()` is taken to carry on from the clock before it.
  if (old?.dateNow === next.dateNow) return next;

  if (!old || next.isReal) last.wall = next.wall() || 0;
  else last.wall = Math.min(last.wall, next.startedAt ?? Infinity);
  if (next.goesByDate) restartAt(last.wall);
  else if (old?.goesByDate || old?.performanceNow !== next.performanceNow)
    restartAt(next.isReal ? lastRealReading : 0);
  return next;
}

/** Goes on from the same time, by a monotonic clock that then showed `reading`. */
function restartAt(reading: number): void {
  offset += Math.ceil(last.monotonic - reading);
  last.monotonic = reading;
}

/** Says that a date which was set back has just been put right, so that this is not taken for a jump ahead. */
export function noteDateRestored(): void {
  sources = swapSources(sources);
  last.wall = Date.now();
}

/** Gives the milliseconds since it was started. */
export type Stopwatch = () => number;

/**
 * Starts measuring time for something that must end no later than it does elsewhere. So it also counts a
 * sleep of the machine that is too short for `now()` to notice.
 */
export function stopwatch(): Stopwatch {
  const started = now();
  const wall = realDateNow ? last.wall : Infinity;
  // The wall clock counts whole milliseconds, so a reading can be up to one too high.
  return () => Math.max(quickNow() - started, Date.now() - wall - 1);
}
