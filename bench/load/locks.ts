import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import { redisStore } from "../../adapters/redis.ts";
import { createReadWriteLock, createSemaphore, type Lease, memoryStore, type Store } from "../../mod.ts";
import type { LoadRow } from "./row.ts";

/** Runs `load` on a store of its own, and gives what Redis spent on scripts meanwhile. */
async function onRedis(
  url: string,
  load: (store: Store) => Promise<unknown>,
): Promise<{ calls: number; ms: number }> {
  const redis = new Redis(url);
  try {
    await redis.config("RESETSTAT");
    await load(redisStore(redis, { prefix: `${crypto.randomUUID()}:` }));
    const scripts = [
      ...(await redis.info("commandstats")).matchAll(/cmdstat_eval\w*:calls=(\d+),usec=(\d+)/g),
    ];
    const total = (field: number): number => scripts.reduce((sum, stats) => sum + Number(stats[field]), 0);
    return { calls: total(1), ms: total(2) / 1000 };
  } finally {
    redis.disconnect();
  }
}

/** Gives the milliseconds that it took. The ideal is 1 for each task. */
async function throughSemaphore(store: Store, tasks: number): Promise<number> {
  const semaphore = createSemaphore(store, "tasks", { limit: 10, timeout: "2m" });
  const started = performance.now();
  await Promise.all(Array.from({ length: tasks }, () => semaphore.run(() => sleep(10))));
  return performance.now() - started;
}

async function readTogether(store: Store, readers: number): Promise<void> {
  const { read } = createReadWriteLock(store, "catalogue");
  const leases = await Promise.all(Array.from({ length: readers }, () => read.acquire()));
  await Promise.all(leases.map((lease) => lease.release()));
}

async function readOneByOne(store: Store, readers: number): Promise<void> {
  const { read } = createReadWriteLock(store, "catalogue");
  const leases: Lease[] = [];
  while (leases.length < readers) leases.push(await read.acquire());
  for (const lease of leases) await lease.release();
}

const TASKS = "n tasks of 10 ms through a semaphore of 10";

export const lockRows: LoadRow[] = [
  {
    label: `${TASKS}, in memory`,
    usualSize: 900,
    unit: "ms (ideal: n)",
    measure: (size) => throughSemaphore(memoryStore(), size),
  },
  {
    label: `${TASKS}, on Redis`,
    usualSize: 900,
    unit: "ms (ideal: n)",
    async measure(size, { redis }) {
      let ms = 0;
      await onRedis(redis, async (store) => {
        ms = await throughSemaphore(store, size);
      });
      return ms;
    },
  },
  {
    label: `${TASKS}, on Redis`,
    usualSize: 900,
    unit: "scripts",
    measure: async (size, { redis }) =>
      (await onRedis(redis, (store) => throughSemaphore(store, size))).calls,
  },
  {
    label: "n readers of one lock, all at once",
    usualSize: 100,
    unit: "ms of Redis's CPU",
    measure: async (size, { redis }) => (await onRedis(redis, (store) => readTogether(store, size))).ms,
  },
  {
    label: "n readers of one lock, who come one by one",
    usualSize: 100,
    unit: "ms of Redis's CPU",
    measure: async (size, { redis }) => (await onRedis(redis, (store) => readOneByOne(store, size))).ms,
  },
];
