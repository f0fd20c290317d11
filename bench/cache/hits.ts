import { interleave, median, type Report, times, whole } from "../report.ts";
import { contenders, ioredis } from "./contenders.ts";
import { KEYS, rate, VALUE } from "./hit-loop.ts";

const ROUNDS = 21;

export async function hits(url: string): Promise<Omit<Report, "method">> {
  const names = Object.keys(contenders);
  const rows: string[][] = [];
  const ratios: Report["ratios"] = [];
  for (const { label, isLocal, clone, width = 1 } of [
    { label: "local hit", isLocal: true },
    { label: "local hit, with clone: false", isLocal: true, clone: false },
    { label: "shared hit, one at a time" },
    { label: "shared hit, 64 at once", width: 64 },
  ]) {
    // Each row loads its own values, as a peer's memory tier may hold one from Redis in another form.
    await ioredis(url).flushall();
    const races: Record<string, () => Promise<number>> = {};
    for (const [name, open] of Object.entries(contenders)) {
      const { fetch } = open(url, isLocal, clone);
      for (const key of [...KEYS, ...KEYS]) await fetch(key, async () => VALUE);
      races[name] = () => rate(fetch, width, 60, isLocal ? 200 : 1);
    }
    await interleave(races, 6);
    const samples = await interleave(races, ROUNDS);
    const [ours = 0, onNodeRedis = 0, ...peers] = names.map((name) => median(samples[name] ?? []));
    // cache-manager, the last peer, is on node-redis and the others on ioredis.
    const overPeers = peers.map((peer, at) => (at === peers.length - 1 ? onNodeRedis : ours) / peer);
    const ratio = Math.min(...overPeers);
    const rates = [ours, onNodeRedis, ...peers].map(whole);
    rows.push([label, ...rates, times(overPeers[0] as number), times(ratio)]);
    ratios.push({ label, ratio });
  }
  const head = ["", ...names, "over bentocache", "over the best peer, on its client"];
  return { tables: [{ title: "Hits per second", head, rows }], ratios };
}
