/**
 * This process's time. Never compare it across processes.
 *
 * It follows the date, which goes on while a machine sleeps, and which every library of fake timers moves. A date
 * can also be set back or held still. Time never goes back, and goes on by the monotonic clock until the date does.
 */

/** The date may fall this far behind the monotonic clock, so that real time does not leak into a test's. */
const MAX_LAG_MS = 1000;

/** Both clocks and the time, from when the date last changed. */
let last = { date: 0, monotonic: 0, time: 0 };
/** The same for the `Date.now` that oncely was loaded with. When a test puts that back, time goes on from here. */
let lastOwn = last;
const ownDateNow = /* @__PURE__ */ Reflect.get(Date, "now");
const latest = { time: 0 };

/** Milliseconds that pass no faster than real ones, whatever the date: for reckoning a server's time, or a stall. */
export function monotonic(): number {
  return performance.now();
}

/** Whole milliseconds that never go back: for whatever expires in this process. */
export function now(): number {
  const isOwn = Date.now === ownDateNow;
  const from = isOwn ? lastOwn : last;
  const date = Date.now();
  const reading = monotonic();
  const byDate = date - from.date;
  const byMonotonic = Math.floor(reading - from.monotonic) || 0;
  const hasKeptUp = byDate >= 0 && byDate > byMonotonic - MAX_LAG_MS;
  latest.time = Math.max(latest.time, from.time + (hasKeptUp ? byDate : byMonotonic));
  if (date !== last.date || from !== last) last = { date, monotonic: reading, time: latest.time };
  if (isOwn) lastOwn = last;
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
