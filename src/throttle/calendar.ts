/**
 * The day, week or month that a time falls in.
 *
 * Only the store's clock counts, and a request has to name its period before it has heard that. So it names the last
 * one that this process knew of. A store whose clock is outside it does nothing, and tells the time.
 */
import { type Check, refuse } from "../core/checks.ts";
import type { CalendarUnit, QuotaRule } from "./rule.ts";

const MINUTE_MS = 60_000;
const DAY_MS = 86_400_000;
/** No zone is as far as this from UTC. */
const MAX_OFFSET_MINUTES = 960;

type Calendar = Pick<QuotaRule, "resets" | "timeZone">;
type Period = Pick<QuotaRule, "period" | "end">;

const formats = /* @__PURE__ */ new Map<string, Intl.DateTimeFormat>();
const lastKnown = /* @__PURE__ */ new Map<string, Period>();

function formatIn(timeZone: string): Intl.DateTimeFormat {
  const format = formats.get(timeZone) ?? new Intl.DateTimeFormat("en-US", { timeZone });
  formats.set(timeZone, format);
  return format;
}

export const timeZoneName: Check<string> = (value, name, action) => {
  const constraint = 'an IANA name such as "Europe/Paris"';
  if (typeof value !== "string") return refuse(value, name, action, constraint);
  try {
    formatIn(value);
    return value;
  } catch {
    return refuse(value, name, action, constraint, RangeError);
  }
};

/** The zone's date at this time, as the midnight of that date in UTC. */
function dateAt(time: number, timeZone: string | undefined): number {
  if (!timeZone) return Math.floor(time / DAY_MS) * DAY_MS;
  const parts = formatIn(timeZone).formatToParts(time);
  const part = (wanted: string): number => Number(parts.find(({ type }) => type === wanted)?.value);
  return Date.UTC(part("year"), part("month") - 1, part("day"));
}

/** It searches, as a change of the clocks can skip a midnight, or repeat one. */
function startOf(date: number, timeZone: string | undefined): number {
  let [before, within] = [-MAX_OFFSET_MINUTES, MAX_OFFSET_MINUTES];
  while (within - before > 1) {
    const middle = Math.floor((before + within) / 2);
    if (dateAt(date + middle * MINUTE_MS, timeZone) < date) before = middle;
    else within = middle;
  }
  return date + within * MINUTE_MS;
}

/** The first date of the unit that has `date`, and of the next. A week begins on Monday. */
function datesAround(date: number, unit: CalendarUnit): [number, number] {
  if (unit === "day") return [date, date + DAY_MS];
  const day = new Date(date);
  const [year, month] = [day.getUTCFullYear(), day.getUTCMonth()];
  if (unit === "month") return [Date.UTC(year, month), Date.UTC(year, month + 1)];
  const monday = date - ((day.getUTCDay() + 6) % 7) * DAY_MS;
  return [monday, monday + 7 * DAY_MS];
}

/** `time` is in milliseconds. The result is in microseconds, and is the guess from now on. */
export function periodAt(time: number, { resets, timeZone }: Calendar): Period {
  const [first, next] = datesAround(dateAt(time, timeZone), resets);
  const end = startOf(next, timeZone) * 1000;
  const period = { period: end - startOf(first, timeZone) * 1000, end };
  lastKnown.set(`${resets} ${timeZone}`, period);
  return period;
}

export function guessPeriod(calendar: Calendar): Period {
  return lastKnown.get(`${calendar.resets} ${calendar.timeZone}`) ?? periodAt(Date.now(), calendar);
}
