/**
 * A rising list of ticks as text, which is short if they are evenly spaced: "1000 +60*3 +5" is 1000, 1060, 1120, 1180
 * and 1185. A tick is written whole if it is the first, or if adding its gap would not give it exactly.
 */

const PART = /^(\+?)(-?\d[\d.e+-]*)(?:\*(\d{1,4}))?$/;

export function printTicks(ticks: number[]): string {
  const parts: { gap?: number; tick: number; count: number }[] = [];
  let previous = Number.NaN;
  for (const tick of ticks) {
    const gap = previous + (tick - previous) === tick ? tick - previous : undefined;
    const last = parts.at(-1);
    if (last && gap !== undefined && gap === last.gap) last.count++;
    else parts.push({ gap, tick, count: 1 });
    previous = tick;
  }
  return parts
    .map(({ gap, tick, count }) => (gap === undefined ? tick : `+${gap}${count > 1 ? `*${count}` : ""}`))
    .join(" ");
}

/** Throws unless the text is such a list. */
export function parseTicks(text: string): number[] {
  const ticks: number[] = [];
  let previous = -Infinity;
  for (const part of text === "" ? [] : text.split(" ")) {
    const [, isGap, number, count = 1] = PART.exec(part) ?? [];
    for (let left = Number(count); left > 0; left--) {
      const tick = Number(number) + (isGap ? previous : 0);
      if (!Number.isFinite(tick) || tick <= previous) throw new SyntaxError("Not a rising list of ticks");
      ticks.push(tick);
      previous = tick;
    }
  }
  return ticks;
}
