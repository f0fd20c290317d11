/**
 * This process's time. Never compare it across processes.
 *
 * It follows the date, which goes on while a machine sleeps, and which every library of fake timers moves. It never
 * goes back: for as long as the date is set back or held, it goes by the monotonic clock instead.
 */

/** Clocks that run together can differ by this much, as some tick coarsely. */
const MAX_LAG_MS = 20;

/** The date at which the monotonic clock read 0. */
const origin = /* @__PURE__ */ (() => performance.timeOrigin)();

/** Both clocks and the time, from when the date last changed. */
let last = { date: NaN, monotonic: 0, time: 0 };
const latest = { time: 0 };

/** Milliseconds that pass no faster than real ones, whatever the date: for reckoning a server's time, or a stall. */
export function monotonic(): number {
  return performance.now();
}

/** Whole milliseconds that never go back: for whatever expires in this process. */
export function now(): number {
  const reading = monotonic();
  const date = Date.now();
  const byMonotonic = Math.floor(reading - last.monotonic) || 0;
  const byDate = date - last.date;
  const hasKeptUp = byDate >= 0 && byDate > byMonotonic - MAX_LAG_MS;
  // A date from before the process began was wrong. Correcting it is a jump ahead, in which no time passes.
  const isCorrected = last.date < origin && Math.abs(date - origin - reading) < MAX_LAG_MS;
  latest.time = Math.max(latest.time, last.time + (hasKeptUp && !isCorrected ? byDate : byMonotonic));
  // Read again, so that a pause of the process since the first reading is not counted by both clocks.
  if (date !== last.date) last = { date, monotonic: monotonic(), time: latest.time };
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
