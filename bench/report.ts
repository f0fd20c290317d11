/** What one benchmark found. `npm run bench -- --write` puts it into docs/performance.md. */
export interface Report {
  /** How it was measured, in Markdown. */
  method: string;
  tables: Table[];
  /** Bars for the chart: oncely's speed over the best peer's, so above 1 is a win. */
  ratios: { label: string; ratio: number }[];
}

export interface Table {
  title: string;
  head: string[];
  rows: string[][];
}

export function median(samples: readonly number[]): number {
  const sorted = samples.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? Number.NaN) + (sorted[Math.ceil(middle)] ?? Number.NaN)) / 2;
}

export function whole(number: number): string {
  return Math.round(number).toLocaleString("en-US");
}

export function times(ratio: number): string {
  return `${ratio.toFixed(ratio < 10 ? 2 : 0)}x`;
}

/** Measures every contender once per round, starting each round one further on, and returns the samples. */
export async function interleave<Sample>(
  contenders: Record<string, () => Promise<Sample>>,
  rounds: number,
): Promise<Record<string, Sample[]>> {
  const runs = Object.entries(contenders).map(([name, measure]) => ({
    name,
    measure,
    samples: [] as Sample[],
  }));
  for (let round = 0; round < rounds; round++) {
    const first = round % runs.length;
    for (const run of [...runs.slice(first), ...runs.slice(0, first)]) run.samples.push(await run.measure());
  }
  return Object.fromEntries(runs.map(({ name, samples }) => [name, samples]));
}

export function toMarkdown({ method, tables }: Report): string {
  const line = (cells: string[]): string => `| ${cells.join(" | ")} |`;
  const sections = tables.map(({ title, head, rows }) =>
    [`### ${title}`, "", line(head), `|${"---|".repeat(head.length)}`, ...rows.map(line)].join("\n"),
  );
  return [method.trim(), ...sections].join("\n\n");
}
