import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import { interleave, median, type Report, type Table, times } from "../report.ts";
import { contenders, FLOOR, type Take } from "./contenders.ts";

type Section = Pick<Report, "ratios"> & { table: Table };

interface Client {
  take: Take;
  requests(): number;
}

const ROUNDS = 41;
const opened: Redis[] = [];

async function clientOf(name: string, url: string): Promise<Client> {
  const redis = new Redis(url);
  opened.push(redis);
  await redis.ping();
  let requests = 0;
  const send = redis.sendCommand.bind(redis);
  redis.sendCommand = (command, stream) => {
    requests++;
    return send(command, stream);
  };
  return { take: await (contenders[name] as (redis: Redis) => Take)(redis), requests: () => requests };
}

export function closeClients(): void {
  for (const redis of opened.splice(0)) redis.disconnect();
}

/** Lock-and-release cycles per second, with `width` loops on a key each. */
export async function cycles(
  take: Take,
  width: number,
  ms: number,
): Promise<{ rate: number; count: number }> {
  const started = performance.now();
  let count = 0;
  const loop = async (_: unknown, at: number): Promise<void> => {
    for (; performance.now() - started < ms; count++) await (await take(`free:${at}`))();
  };
  await Promise.all(Array.from({ length: width }, loop));
  return { rate: (count * 1000) / (performance.now() - started), count };
}

const isPeer = (name: string): boolean => name !== "oncely" && name !== FLOOR;
const bestPeer = (values: Record<string, number>, pick = Math.max): number =>
  pick(
    ...Object.keys(values)
      .filter(isPeer)
      .map((name) => values[name] as number),
  );
const medians = <Sample>(
  samples: Record<string, Sample[]>,
  of: (sample: Sample) => number,
): Record<string, number> =>
  Object.fromEntries(Object.entries(samples).map(([name, all]) => [name, median(all.map(of))]));

export async function freeLock(url: string): Promise<Section> {
  const names = Object.keys(contenders);
  const clients = await Promise.all(names.map((name) => clientOf(name, url)));
  const race = async (
    width: number,
    rounds: number,
  ): Promise<Record<string, { rate: number; requests: number }[]>> => {
    const runs = clients.map(({ take, requests }, at) => [
      names[at],
      async () => {
        const before = requests();
        const { rate, count } = await cycles(take, width, 50);
        return { rate, requests: (requests() - before) / count };
      },
    ]);
    return interleave(Object.fromEntries(runs), rounds);
  };
  await race(64, 8);
  const [single, wide] = [await race(1, ROUNDS), await race(64, ROUNDS)];
  const [one, many] = [medians(single, ({ rate }) => rate), medians(wide, ({ rate }) => rate)];
  const share = (rates: Record<string, number>, name: string): number =>
    (rates[name] as number) / bestPeer(rates);
  const requests = medians(single, (sample) => sample.requests);
  return {
    table: {
      title: "A free lock on Redis, against the best peer",
      head: ["library", "one at a time", "64 keys at once", "requests"],
      rows: names.map((name) => [
        name,
        times(share(one, name)),
        times(share(many, name)),
        `${requests[name]}`,
      ]),
    },
    ratios: [
      { label: "free lock, one at a time", ratio: share(one, "oncely") },
      { label: "free lock, 64 keys at once", ratio: share(many, "oncely") },
    ],
  };
}

async function contend(
  clients: Client[],
): Promise<{ worst: number; turns: number[]; total: number; requests: number }> {
  const sent = (): number => clients.reduce((sum, client) => sum + client.requests(), 0);
  const [before, end] = [sent(), performance.now() + 3000];
  let [worst, inside] = [0, 0];
  const turns = await Promise.all(
    clients.map(async ({ take }) => {
      let count = 0;
      while (performance.now() < end) {
        const asked = performance.now();
        const release = await take("contended");
        worst = Math.max(worst, performance.now() - asked);
        if (++inside > 1) throw new Error("Two holders at once");
        await sleep(2);
        inside--;
        await release();
        count++;
      }
      return count;
    }),
  );
  const total = turns.reduce((sum, count) => sum + count);
  return { worst, turns, total, requests: (sent() - before) / total };
}

export async function contendedLock(url: string): Promise<Section> {
  const names = Object.keys(contenders).filter((name) => name !== FLOOR);
  const runs: Record<string, () => ReturnType<typeof contend>> = {};
  for (const name of names) {
    const clients = await Promise.all(Array.from({ length: 8 }, () => clientOf(name, url)));
    runs[name] = () => contend(clients);
  }
  const samples = await interleave(runs, 5);
  const worst = medians(samples, (sample) => sample.worst);
  const total = medians(samples, (sample) => sample.total);
  const [fewest, most] = [Math.min, Math.max].map((pick) => medians(samples, ({ turns }) => pick(...turns)));
  const requests = medians(samples, (sample) => sample.requests);
  const shorter = (name: string): number => bestPeer(worst, Math.min) / (worst[name] as number);
  const share = (name: string): number => (total[name] as number) / bestPeer(total);
  return {
    table: {
      title: "8 clients hold one lock for 2 ms each, for 3 s",
      head: [
        "library",
        "worst wait",
        "shorter than the best peer's",
        "turns per client",
        "total turns",
        "requests per turn",
      ],
      rows: names.map((name) => [
        name,
        `${worst[name]?.toFixed(0)} ms`,
        times(shorter(name)),
        `${fewest?.[name]} to ${most?.[name]}`,
        times(share(name)),
        `${requests[name]?.toFixed(2)}`,
      ]),
    },
    ratios: [
      { label: "contended lock, worst wait", ratio: shorter("oncely") },
      { label: "contended lock, total turns", ratio: share("oncely") },
    ],
  };
}
