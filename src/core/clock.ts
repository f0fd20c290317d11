/**
 * This process's time. Never compare it across processes.
 *
 * It follows the date, which goes on while a machine sleeps, and which every library of fake timers moves. It never
 * goes back: for as long as the date is set back or held, it follows the monotonic clock instead.
 */

/** Clocks that run together can differ by this much, as some tick coarsely. */
const MAX_LAG_MS = 20;

/** A store's clock may run this much faster than ours. */
export const DRIFT = 0.001;

/** The date at which the monotonic clock read 0. */
const origin = /* @__PURE__ */ (() => performance.timeOrigin)();

/** Both clocks and the time, from when the date last changed. */
let last = { date: NaN, monotonic: 0, time: 0 };
/** The same, from when the two clocks last agreed. A date that is put right goes on from there, and is no jump ahead. */
let lastAgreed = last;
const latest = { time: 0 };

/** Milliseconds that pass no faster than real ones, whatever the date: for estimating a server's time, or a stall. */
export function monotonic(): number {
  return performance.now();
}

/** Whole milliseconds that never go back: for whatever expires in this process. */
export function now(): number {
  return timeAt(monotonic());
}

function timeAt(reading: number): number {
  const date = Date.now();
  const byDate = date - last.date;
  const lead = date - origin - reading;
  // What looks like a jump may be the date put right, with a pause of the process between the two readings.
  const pause = byDate >= MAX_LAG_MS && lead >= MAX_LAG_MS ? monotonic() - reading : 0;
  const agree = lead > -MAX_LAG_MS && lead < pause + MAX_LAG_MS;
  const isPutRight = agree && lastAgreed !== last;
  const byMonotonic = Math.floor(reading - Math.max(last.monotonic, isPutRight ? lastAgreed.monotonic : 0));
  if (isPutRight) latest.time = Math.max(latest.time, lastAgreed.time + date - lastAgreed.date || 0);
  else if (byDate > 0) latest.time += byDate;
  const hasFallenBehind = byDate < 0 || byDate <= byMonotonic - MAX_LAG_MS;
  if (hasFallenBehind) latest.time = Math.max(latest.time, last.time + byMonotonic);
  // Read again, so that a pause of the process since the first reading is not counted by both clocks.
  if (date !== last.date) last = { date, monotonic: monotonic(), time: latest.time };
  if (agree) lastAgreed = last;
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
  const reading = monotonic();
  const started = timeAt(reading);
  return () => Math.max(quickNow() - started, monotonic() - reading);
}
