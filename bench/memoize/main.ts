// While tuning, narrow a run: BENCH_RUNTIME=node BENCH_SHAPE="one string" npx tsx bench/main.ts memoize
import { execFile } from "node:child_process";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { build, type Plugin } from "esbuild";
import { commands } from "../../scripts/runtimes.ts";
import { interleave, type Report, type Table, times } from "../report.ts";
import { hitShapes } from "./shapes.ts";
import { tricks, without } from "./tricks.ts";
import type { Figures } from "./worker.ts";

const METHOD = `
Each contender runs in a process of its own, where it first runs other memoized functions of every shape. Its
answers and its count of calls are checked, and then mitata times passes over 1,000 live keys from a call site
that sees no other function, so the optimiser can inline it. A round times every shape twice, and a figure is
the fastest pass in any round: five rounds on Node, two on Bun and Deno, three for a trick. A ratio is the other's time over oncely's, so above 1 is a win. V8's young
generation is fixed at 4 MB. Integer ids are multiples of 7, as in a table with gaps.

The two programs make a new memo for each run, and their figures are for each call, with the program's own work. One
finds the edit distance of two texts of 67 characters. The other looks up 30,000 paths, drawn from 10,000 by Zipf's
law, with a \`max\` of 1,000. A peer counts only if it runs the function exactly as often as it should.

The peers are micro-memoize, memoizee, memoize, fast-memoize, nano-memoize, lodash.memoize, reselect's
\`weakMapMemoize\` and lru-cache. Those that key on one argument get JSON keys for several, or by value. The
\`ttl\` rows race only lru-cache, at the same resolution; the other peers with a \`max\` expire by timers. The floor is a bare
Map, or a WeakMap for the getter. The quickest peers do less than oncely: nano-memoize ignores a second argument,
holds objects strongly and does not cache a falsy value, and a JSON key confuses \`undefined\` with a missing
property, and any two Maps.
`;

/** The names in contenders.ts, which is loaded only in a bundle, as some peers cannot be imported without one. */
const CONTENDERS = [
  "oncely",
  "micro-memoize",
  "memoizee",
  "memoize",
  "fast-memoize",
  "nano-memoize",
  "lodash.memoize",
  "reselect",
  "lru-cache",
  "Map",
];

/** V8 grows its young generation as it goes, and whichever shape first touches the new pages pays for them. */
const YOUNG_GENERATION = ["--min-semi-space-size=4", "--max-semi-space-size=4"];

const RUNTIMES = [
  { name: "Node", command: [...commands.node, "--expose-gc", ...YOUNG_GENERATION], rounds: 5 },
  { name: "Bun", command: commands.bun, rounds: 2 },
  { name: "Deno", command: [...commands.deno, `--v8-flags=${YOUNG_GENERATION}`], rounds: 2 },
];

const { BENCH_RUNTIME = "", BENCH_SHAPE = "" } = process.env;

type Runtime = (typeof RUNTIMES)[number];
type Results = Record<string, Figures>;

/** A bundle of worker.ts, and the contender to run from it. */
interface Entrant {
  worker: string;
  contender: string;
}

async function bundle(worker: string, plugins: Plugin[] = []): Promise<string> {
  await build({
    entryPoints: [fileURLToPath(new URL("worker.ts", import.meta.url))],
    outfile: worker,
    bundle: true,
    format: "esm",
    platform: "node",
    mainFields: ["module", "main"],
    target: "es2022",
    define: { "process.env.NODE_ENV": '"production"' },
    external: ["bun:*", "@mitata/*"],
    logLevel: "error",
    plugins,
  });
  return worker;
}

function entrantsOf(worker: string, contenders: string[]): Record<string, Entrant> {
  return Object.fromEntries(contenders.map((contender) => [contender, { worker, contender }]));
}

/** Runs a job for each entrant in turn, and keeps the least of each figure. */
async function race(
  runtime: Runtime,
  job: string,
  entrants: Record<string, Entrant>,
  rounds: number,
  shape = BENCH_SHAPE,
): Promise<Results> {
  const [program = "", ...flags] = runtime.command;
  const runs = Object.entries(entrants).map(([name, { worker, contender }]) => [
    name,
    async () =>
      JSON.parse((await promisify(execFile)(program, [...flags, worker, job, contender, shape])).stdout),
  ]);
  const samples = await interleave<Figures>(Object.fromEntries(runs), rounds);
  const least = (all: Figures[]): Figures =>
    Object.fromEntries(
      Object.keys(all[0] ?? {}).map((title) => [
        title,
        Math.min(...all.map((figures) => figures[title] as number)),
      ]),
    );
  return Object.fromEntries(Object.entries(samples).map(([name, all]) => [name, least(all)]));
}

function compareHits(
  runtime: string,
  { oncely = {}, Map: floor = {}, ...peers }: Results,
): { table: Table; ratios: Report["ratios"] } {
  const ratios: Report["ratios"] = [];
  const rows = Object.entries(oncely).map(([shape, own]) => {
    const [peer, best] = Object.entries(peers)
      .flatMap(([name, { [shape]: time }]) => (time ? [[name, time] as const] : []))
      .sort((a, b) => a[1] - b[1])[0] ?? ["", 0];
    if (shape in hitShapes) ratios.push({ label: shape.replaceAll("`", ""), ratio: best / own });
    const bare = floor[shape];
    return [shape, own.toFixed(1), peer, best ? times(best / own) : "", bare ? times(bare / own) : ""];
  });
  const mean = Math.exp(ratios.reduce((sum, { ratio }) => sum + Math.log(ratio), 0) / ratios.length);
  if (ratios.length > 1)
    rows.splice(ratios.length, 0, ["**geometric mean of the above**", "", "", `**${times(mean)}**`, ""]);
  const head = ["shape", "oncely, ns", "best peer", "against it", "against the floor"];
  return { table: { title: `Calls on ${runtime}`, head, rows }, ratios };
}

function compareGrowth({ oncely = {}, Map: floor = {} }: Results): Table {
  const growth = (figures: Figures, kind: string): string => {
    const [few = 0, many = 0] = [figures[`${kind} 1000`], figures[`${kind} 1000000`]];
    return `${times(many / few)} (${few.toFixed(0)} to ${many.toFixed(0)} ns)`;
  };
  return {
    title:
      "Growth in a hit's cost from 1,000 to 1,000,000 keys, with `max: Infinity` on Node (less is better)",
    head: ["keys", "oncely", "a bare Map"],
    rows: ["integers", "strings"].map((kind) => [kind, growth(oncely, kind), growth(floor, kind)]),
  };
}

function compareMemory({ oncely = {}, "lru-cache": peer = {} }: Results): Table {
  return {
    title: "Bytes for each of 100,000 entries with string keys, on Node (less is better)",
    head: ["memo", "oncely", "lru-cache", "ratio"],
    rows: Object.entries(oncely).map(([title, own]) => {
      const theirs = peer[title] as number;
      return [title, own.toFixed(0), theirs.toFixed(0), times(own / theirs)];
    }),
  };
}

async function compareTricks(folder: string, worker: string, runtimes: Runtime[]): Promise<Table> {
  const rows: string[][] = [];
  for (const trick of tricks.filter(({ shape }) => shape.includes(BENCH_SHAPE))) {
    const edited = await bundle(join(folder, "edited.mjs"), [without(trick)]);
    const entrants = {
      whole: { worker, contender: "oncely" },
      edited: { worker: edited, contender: "oncely" },
    };
    const gains: string[] = [];
    for (const runtime of runtimes) {
      const results = await race(runtime, "hits", entrants, 3, trick.shape);
      gains.push(times(Number(results.edited?.[trick.shape]) / Number(results.whole?.[trick.shape])));
    }
    rows.push([trick.title, trick.shape, ...gains]);
  }
  return {
    title: "What each trick is worth: the time without it, over the time with it",
    head: ["trick", "shape", ...runtimes.map(({ name }) => name)],
    rows,
  };
}

export async function measure(): Promise<Report> {
  const runtimes = RUNTIMES.filter(({ name }) => name.toLowerCase().includes(BENCH_RUNTIME.toLowerCase()));
  if (runtimes.length === 0)
    throw new Error(`BENCH_RUNTIME must be node, bun or deno, got "${BENCH_RUNTIME}"`);
  const folder = await mkdtemp(join(tmpdir(), "oncely-bench-"));
  const report: Report = { method: METHOD, tables: [], ratios: [] };
  try {
    const worker = await bundle(join(folder, "worker.mjs"));
    for (const runtime of runtimes) {
      const results = await race(runtime, "hits", entrantsOf(worker, CONTENDERS), runtime.rounds);
      const { table, ratios } = compareHits(runtime.name, results);
      report.tables.push(table);
      if (runtime.name === "Node") report.ratios = ratios;
    }
    const [first] = runtimes;
    if (first?.name === "Node" && !BENCH_SHAPE) {
      report.tables.push(
        compareGrowth(await race(first, "growth", entrantsOf(worker, ["oncely", "Map"]), 1)),
      );
      report.tables.push(
        compareMemory(await race(first, "memory", entrantsOf(worker, ["oncely", "lru-cache"]), 1)),
      );
    }
    report.tables.push(await compareTricks(folder, worker, runtimes));
    return report;
  } finally {
    await rm(folder, { recursive: true });
  }
}
