import { once } from "node:events";
import { type AddressInfo, createServer, connect as dial } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { redisStore } from "../../adapters/redis.ts";
import { type Cache, createCache } from "../../mod.ts";
import { median, type Table } from "../report.ts";
import { contenders, ioredis } from "./contenders.ts";
import { VALUE } from "./hit-loop.ts";

const DELAY = 60;
const load = async (): Promise<unknown> => VALUE;

/** A proxy that holds each reply back, so that the time of a call counts the round trips that it waits for. */
async function startDelay(url: string): Promise<{ url: string; stop(): void }> {
  const server = createServer({ noDelay: true }, (client) => {
    const target = dial({ port: Number(new URL(url).port), host: "127.0.0.1", noDelay: true });
    client.on("error", () => {}).pipe(target);
    target.on("error", () => {}).on("data", (bytes) => setTimeout(() => client.write(bytes), DELAY));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { url: `redis://127.0.0.1:${(server.address() as AddressInfo).port}`, stop: () => server.close() };
}

async function trips(call: (round: number) => Promise<unknown>): Promise<string> {
  const samples: number[] = [];
  for (let round = 0; round < 3; round++) {
    const started = performance.now();
    await call(round);
    samples.push(Math.floor((performance.now() - started) / DELAY + 0.1));
    await sleep(DELAY);
  }
  return `${median(samples)}`;
}

export async function roundTrips(redisUrl: string): Promise<Table[]> {
  const { url, stop } = await startDelay(redisUrl);
  const races = Object.entries(contenders).map(async ([name, open]) => {
    const { fetch } = open(url);
    await fetch("warm", load);
    return [
      name,
      await trips(() => fetch("warm", load)),
      await trips((round) => fetch(`cold:${round}`, load)),
    ];
  });
  const rows = await Promise.all(races);

  const cache: Cache = createCache(redisStore(ioredis(url)), "trips");
  const many = (round: number): Promise<unknown> =>
    cache.fetchMany(
      Array.from({ length: 100 }, (_, at) => `${round}:${at}`),
      (missing) => new Map(missing.map((key) => [key, VALUE])),
    );
  await cache.fetch("tagged", load, { tags: ["known"] });
  const own = [
    ["a hit that names its tags", await trips(() => cache.fetch("tagged", load, { tags: ["known"] }))],
    ["a hit on tags that the call does not name", await trips(() => cache.get("tagged"))],
    ["a cold key with a new tag", await trips((at) => cache.fetch(`new:${at}`, load, { tags: [`${at}`] }))],
    ["fetchMany of 100 cold keys", await trips(many)],
    ["fetchMany of 100 hits", await trips(many)],
  ];
  stop();
  return [
    { title: "Round trips that a caller waits for", head: ["", "shared hit", "cold key"], rows },
    { title: "Round trips with tags, and of fetchMany", head: ["call", "round trips"], rows: own },
  ];
}
