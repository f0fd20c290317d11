import { interleave, median, type Report, times } from "../report.ts";
import { contenders, type Fetch, VALUE } from "./contenders.ts";

const KEYS = Array.from({ length: 1024 }, (_, at) => `user:${at}`);
const ROUNDS = 21;

const mustHit = (): never => {
  throw new Error("A hit called its loader");
};

/** Hits per second, from `width` loops that never ask for the same key at once. */
async function rate(fetch: Fetch, width: number, ms: number, stride: number): Promise<number> {
  const started = performance.now();
  let count = 0;
  const loop = async (): Promise<void> => {
    while (performance.now() - started < ms) {
      for (let step = 0; step < stride; step++) await fetch(KEYS[count++ & 1023] as string, mustHit);
    }
  };
  await Promise.all(Array.from({ length: width }, loop));
  return (count * 1000) / (performance.now() - started);
}

export async function hits(url: string): Promise<Omit<Report, "method">> {
  const names = Object.keys(contenders);
  const rows: string[][] = [];
  const ratios: Report["ratios"] = [];
  for (const [label, isLocal, width] of [
    ["local hit", true, 1],
    ["shared hit, one at a time", false, 1],
    ["shared hit, 64 at once", false, 64],
  ] as const) {
    const races: Record<string, () => Promise<number>> = {};
    for (const [name, open] of Object.entries(contenders)) {
      const fetch = open(url, isLocal);
      for (const key of [...KEYS, ...KEYS]) await fetch(key, async () => VALUE);
      races[name] = () => rate(fetch, width, 60, isLocal ? 200 : 1);
    }
    await interleave(races, 6);
    const samples = await interleave(races, ROUNDS);
    const [ours = 0, onNodeRedis = 0, ...peers] = names.map((name) => median(samples[name] ?? []));
    // cache-manager, the last peer, is on node-redis and the others on ioredis.
    const overPeers = peers.map((peer, at) => (at === peers.length - 1 ? onNodeRedis : ours) / peer);
    const ratio = Math.min(...overPeers);
    const rates = [ours, onNodeRedis, ...peers].map((each) => Math.round(each).toLocaleString("en"));
    rows.push([label, ...rates, times(overPeers[0] as number), times(ratio)]);
    ratios.push({ label, ratio });
  }
  const head = ["", ...names, "over bentocache", "over the best peer, on its client"];
  return { tables: [{ title: "Hits per second", head, rows }], ratios };
}
