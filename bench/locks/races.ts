import { Redis } from "ioredis";
import { interleave, median, type Report, type Table, times } from "../report.ts";
import { contenders, FLOOR } from "./contenders.ts";
import { type Client, contend, cycles, type Take } from "./loops.ts";

type Section = Pick<Report, "ratios"> & { table: Table };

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
