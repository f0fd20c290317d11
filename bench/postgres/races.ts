import { KEYS, rate, VALUE } from "../cache/hit-loop.ts";
import { contend, cycles, type Take } from "../locks/loops.ts";
import { interleave, median, whole } from "../report.ts";
import { caches, locks, prepareCaches } from "./contenders.ts";

/** One row of a table: oncely's figure, then each peer's. */
export interface Race {
  label: string;
  figures: string[];
  ratio: number;
}

const ROUNDS = 21;

async function byRate(label: string, runs: Record<string, () => Promise<number>>): Promise<Race> {
  await interleave(runs, 4);
  const [ours = 0, ...peers] = Object.values(await interleave(runs, ROUNDS)).map(median);
  const figures = [ours, ...peers].map(whole);
  return { label, figures, ratio: ours / Math.max(...peers) };
}

function mapValues<From, To>(record: Record<string, From>, to: (from: From) => To): Record<string, To> {
  return Object.fromEntries(Object.entries(record).map(([name, value]) => [name, to(value)]));
}

export async function freeLocks(url: string): Promise<Race[]> {
  const takes = mapValues(locks, (open) => open(url));
  let orders = 0;
  const onNewKeys = mapValues(
    takes,
    (take): Take =>
      () =>
        take(`order:${orders++}`),
  );
  const race = (label: string, all: typeof takes, width: number): Promise<Race> =>
    byRate(
      label,
      mapValues(all, (take) => async () => (await cycles(take, width, 100)).rate),
    );
  return [
    await race("free lock, one key", takes, 1),
    await race("free lock, a new key each time", onNewKeys, 1),
    await race("free lock, 64 new keys at once", onNewKeys, 64),
  ];
}

export async function contendedLock(url: string): Promise<Race[]> {
  const runs = mapValues(locks, (open) => {
    const clients = Array.from({ length: 8 }, () => ({ take: open(url), requests: () => 0 }));
    return () => contend(clients);
  });
  const samples = Object.values(await interleave(runs, 5));
  const [worst = 0, ...peersWorst] = samples.map((all) => median(all.map((each) => each.worst)));
  const [total = 0, ...peersTotal] = samples.map((all) => median(all.map((each) => each.total)));
  return [
    {
      label: "contended lock, worst wait",
      figures: [worst, ...peersWorst].map((ms) => `${whole(ms)} ms`),
      ratio: Math.min(...peersWorst) / worst,
    },
    {
      label: "contended lock, total turns",
      figures: [total, ...peersTotal].map(String),
      ratio: total / Math.max(...peersTotal),
    },
  ];
}

export async function hits(url: string): Promise<Race[]> {
  await prepareCaches(url);
  const fetches = mapValues(caches, (open) => open(url));
  for (const fetch of Object.values(fetches)) for (const key of KEYS) await fetch(key, async () => VALUE);
  const race = (label: string, width: number): Promise<Race> =>
    byRate(
      label,
      mapValues(fetches, (fetch) => () => rate(fetch, width, 100, 1)),
    );
  return [await race("shared hit, one at a time", 1), await race("shared hit, 64 at once", 64)];
}
