import { times } from "./report.ts";

const [WIDTH, ROW, TOP] = [780, 20, 52];
/** Where 1x lies, and the width of a doubling. */
const [PAR, OCTAVE] = [390, 48];
const TICKS = [0.5, 1, 2, 4, 8, 16, 32, 64];

const across = (ratio: number): number => Math.round(PAR + Math.log2(ratio) * OCTAVE);

function label(x: number, y: number, text: string, attributes = ""): string {
  return `<text x="${x}" y="${y}" ${attributes}>${text.replaceAll("&", "&amp;").replaceAll("<", "&lt;")}</text>`;
}

function bar(y: number, name: string, ratio: number): string {
  const [left, right] = [Math.min(PAR, across(ratio)), Math.max(PAR, across(ratio))];
  const fill = ratio < 1 ? "#d97706" : "#2563eb";
  return [
    label(24, y, name),
    `<rect x="${left}" y="${y - 11}" width="${Math.max(1, right - left)}" height="13" fill="${fill}"/>`,
    label(right + 6, y, times(ratio)),
  ].join("");
}

/** An SVG with one bar for each ratio, by topic, on a logarithmic scale. */
export function drawChart(topics: Record<string, Record<string, number>>): string {
  const rows = Object.entries(topics).flatMap(([topic, ratios]) => [
    (y: number) => label(12, y, topic, 'font-weight="bold"'),
    ...Object.entries(ratios).map(
      ([name, ratio]) =>
        (y: number) =>
          bar(y, name, ratio),
    ),
  ]);
  const height = TOP + rows.length * ROW + 12;
  const grid = TICKS.map(
    (tick) =>
      `<path d="M${across(tick)} ${TOP}V${height - 8}" stroke="${tick === 1 ? "#444" : "#ddd"}"/>` +
      label(across(tick), TOP - 6, `${tick}x`, 'text-anchor="middle"'),
  );
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}" font-family="sans-serif" font-size="12">`,
    `<rect width="${WIDTH}" height="${height}" fill="#fff"/>`,
    label(
      12,
      22,
      "oncely against the best peer, or for work a bare INCRBY: above 1x is a win",
      'font-size="14"',
    ),
    ...grid,
    ...rows.map((draw, at) => draw(TOP + (at + 1) * ROW)),
    "</svg>\n",
  ].join("\n");
}
