import { redisStore } from "../../adapters/redis.ts";
import { createCache } from "../../mod.ts";
import type { Table } from "../report.ts";
import { ioredis } from "./contenders.ts";

const KEYS = 1_000_000;
const WIDTH = 200;

/** Needs `--expose-gc`. */
export async function memory(url: string): Promise<Table> {
  const cache = createCache(redisStore(ioredis(url)), "memory", { ttl: "1s", local: { max: 1000 } });
  const rows: string[][] = [];
  let next = 0;
  for (const until of [KEYS / 10, KEYS / 2, KEYS]) {
    const loop = async (): Promise<void> => {
      while (next < until) await cache.fetch(`${next++}`, () => next);
    };
    await Promise.all(Array.from({ length: WIDTH }, loop));
    (globalThis as unknown as { gc(): void }).gc();
    const { loads, localSize } = cache.stats();
    rows.push([
      loads.toLocaleString("en"),
      `${localSize}`,
      (process.memoryUsage().heapUsed / 1e6).toFixed(1),
    ]);
  }
  return {
    title: "Memory over distinct keys, with local.max of 1,000",
    head: ["keys loaded", "local entries", "heap, MB"],
    rows,
  };
}
