// Measures one cell as a bundle, in a process that no other cell has warmed.
import type { Redis } from "ioredis";
import { input, say } from "../../test/fixtures/child.ts";
import { ioredis } from "../cache/contenders.ts";
import { interleave, median } from "../report.ts";
import { pinWith } from "./pin.ts";
import { type Cell, CONTENDED, CONTENTION, type Column, type Row, type Sample } from "./plan.ts";
import { prepare, type Round } from "./rounds.ts";

const { row, column, url, direct }: { row: Row; column: Column; url: string; direct: string } = input();

function run(rounds: Record<string, Round>, count: number, ms: number): Promise<Record<string, Sample[]>> {
  const timed = Object.entries(rounds).map(([name, round]) => [name, () => round(ms)]);
  return interleave(Object.fromEntries(timed), count);
}

async function pingTime(redis: Redis): Promise<number> {
  const samples: number[] = [];
  for (const end = performance.now() + 150; performance.now() < end || samples.length < 5; ) {
    const started = performance.now();
    await redis.ping();
    samples.push(performance.now() - started);
  }
  return median(samples);
}

function medians(samples: Sample[]): Sample {
  const of = (field: keyof Sample): number => median(samples.map((sample) => Number(sample[field])));
  return { rate: of("rate"), fewest: of("fewest"), most: of("most"), worst: of("worst") };
}

const admin = ioredis(direct);
await admin.flushall();
// Far from the server, a round has too few calls to get the code optimised, so it warms up without the delay.
const near = await prepare[row === CONTENDED ? "free lock" : row](direct, direct);
await run(near, 3, 100);
const rounds = url === direct && row !== CONTENDED ? near : await prepare[row](url, direct);
if (column.delay === 0) await pinWith(admin);
await run(rounds, 1, column.roundMs);

const plan = row === CONTENDED ? CONTENTION : column;
const { oncely: ours = [], ...peers } = await run(rounds, plan.rounds, plan.roundMs);
const ping = await pingTime(ioredis(url));
const cells = Object.entries(peers).map(
  ([peer, theirs]): Cell => ({
    ratio: median(ours.map(({ rate }, round) => rate / Number(theirs[round]?.rate))),
    peer,
    ours: medians(ours),
    theirs: medians(theirs),
    ping,
  }),
);
say(cells.toSorted((a, b) => a.ratio - b.ratio)[0]);
process.exit();
