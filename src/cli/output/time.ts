/** Times and lengths of time, for people. JSON has milliseconds. */

const UNITS: [name: string, ms: number][] = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["m", 60_000],
  ["s", 1000],
];

/** Its two largest units, as in "3m 20s". */
export function spanText(ms: number): string {
  if (ms < 0) return `-${spanText(-ms)}`;
  if (ms === Infinity) return "never";
  if (ms < 1000) return `${Math.round(ms)}ms`;
  const largest = UNITS.findIndex(([, size]) => ms >= size);
  let left = ms;
  const parts = UNITS.slice(largest, largest + 2).map(([name, size]) => {
    const count = Math.floor(left / size);
    left -= count * size;
    return count > 0 ? `${count}${name}` : "";
  });
  return parts.join(" ").trim();
}

/** Both are by the store's clock. */
export function timeText(time: number | undefined, now: number): string | undefined {
  if (time === undefined) return undefined;
  return `${new Date(time).toISOString().replace(/\.\d+/, "")} (${spanText(Math.max(0, now - time))} ago)`;
}
