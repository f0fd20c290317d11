/**
 * This process's time. Never compare it across processes.
 *
 * It follows the date, which goes on while a machine sleeps, and which every library of fake timers moves. It never
 * goes back: for as long as the date is set back or held, it goes by the monotonic clock instead.
 */
import { timersInUse } from "./timers.ts";

/** Clocks that run together can differ by this much, as some tick coarsely. */
const MAX_LAG_MS = 20;

/** What oncely was loaded with. */
const ownDateNow = /* @__PURE__ */ Reflect.get(Date, "now");
const ownTimers = /* @__PURE__ */ timersInUse();

/** Both clocks and the time, from when the date last changed. */
let last = { date: NaN, monotonic: 0, time: 0 };
/** The same for `ownDateNow`. When a test puts that back, time goes on from here. */
let lastOwn = last;
const latest = { time: 0 };

/** Milliseconds that pass no faster than real ones, whatever the date: for reckoning a server's time, or a stall. */
export function monotonic(): number {
  return performance.now();
}

export function isDateSwapped(): boolean {
  return Date.now !== ownDateNow;
}

export function areTimersSwapped(): boolean {
  return timersInUse() !== ownTimers;
}

/** Whole milliseconds that never go back: for whatever expires in this process. */
export function now(): number {
  const from = isDateSwapped() ? last : lastOwn;
  const reading = monotonic();
  const byMonotonic = Math.floor(reading - from.monotonic) || 0;
  const date = Date.now();
  const byDate = date - from.date;
  // A test that has both the date and the timers may have left `performance` real.
  const hasKeptUp =
    byDate >= 0 && (byDate > byMonotonic - MAX_LAG_MS || (isDateSwapped() && areTimersSwapped()));
  latest.time = Math.max(latest.time, from.time + (hasKeptUp ? byDate : byMonotonic));
  // Read again, so that a pause of the process since the first reading is not counted by both clocks.
  if (date !== last.date || from !== last) last = { date, monotonic: monotonic(), time: latest.time };
  if (!isDateSwapped()) lastOwn = last;
  return latest.time;
}

/** `now()` for the hit paths, which reads one clock until the date changes. */
export function quickNow(): number {
  return Date.now() === last.date ? latest.time : now();
}

/** What `now()` last gave to anyone. */
export function lastKnownTime(): number {
  return latest.time;
}

/** Gives the milliseconds since it was started. */
export type Stopwatch = () => number;

/** Starts measuring time for something that must end no later than it does elsewhere, by the faster of both clocks. */
export function stopwatch(): Stopwatch {
  const started = now();
  const reading = monotonic();
  return () => Math.max(quickNow() - started, monotonic() - reading);
}
