// Puts a report into the manual: its tables into docs/performance.md, and its ratios into docs/ratios.svg.
import { readFileSync, writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { drawChart } from "./chart.ts";
import { type Report, toMarkdown } from "./report.ts";

const page = new URL("../docs/performance.md", import.meta.url);
const chart = new URL("../docs/ratios.svg", import.meta.url);
/** Every topic's latest ratios, so that a run of one topic can redraw the whole chart. */
const figures = new URL("./ratios.json", import.meta.url);

export function publish(topic: string, report: Report): void {
  const [start, end] = [`<!-- ${topic} -->`, `<!-- /${topic} -->`];
  const text = readFileSync(page, "utf8");
  if (!text.includes(start) || !text.includes(end))
    throw new Error(`docs/performance.md has no place between ${start} and ${end}`);
  const machine = `${cpus().length} cores of ${cpus()[0]?.model}, ${process.platform}, Node ${process.versions.node}`;
  const section = `\nFrom \`npm run bench -- ${topic}\`, on ${machine}.\n\n${toMarkdown(report)}\n`;
  writeFileSync(
    page,
    text.slice(0, text.indexOf(start) + start.length) + section + text.slice(text.indexOf(end)),
  );

  if (report.ratios.length === 0) return;
  const ratios: Record<string, Record<string, number>> = JSON.parse(readFileSync(figures, "utf8"));
  ratios[topic] = Object.fromEntries(report.ratios.map(({ label, ratio }) => [label, +ratio.toFixed(2)]));
  writeFileSync(figures, `${JSON.stringify(ratios, undefined, 2)}\n`);
  writeFileSync(chart, drawChart(ratios));
}
