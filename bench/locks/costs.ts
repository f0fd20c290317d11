import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import { createLock, LockTimeoutError, memoryStore, type Store } from "../../mod.ts";
import { connect, via } from "../../test/fixtures/clients.ts";
import { startGateway } from "../../test/fixtures/gateway.ts";
import { startProxy } from "../../test/fixtures/proxy.ts";
import type { Urls } from "../../test/fixtures/servers.ts";
import { interleave, median, type Table, times } from "../report.ts";
import { cycles } from "./loops.ts";

/** Milliseconds per hand-over while a queue of `length` drains. */
async function handOver(store: Store, length: number): Promise<number> {
  const lock = createLock(store, `queue:${length}`, { timeout: "2m" });
  const first = await lock.acquire();
  const waiters = Array.from({ length }, () => lock.run(() => {}));
  await sleep(300);
  const started = performance.now();
  await first.release();
  await Promise.all(waiters);
  return (performance.now() - started) / length;
}

/** The commands that Redis has run, those inside scripts too. */
async function commandsRun(redis: Redis): Promise<number> {
  const stats = (await redis.info("commandstats")).replace(/cmdstat_info.*/, "");
  return [...stats.matchAll(/:calls=(\d+)/g)].reduce((sum, [, calls]) => sum + Number(calls), 0);
}

export async function upstashBill(redisUrl: string): Promise<Table> {
  const [gateway, redis] = [await startGateway(redisUrl), new Redis(redisUrl)];
  const lock = createLock((await connect(gateway.url)).store(), "billed");
  const bill = async (what: string, work: () => Promise<unknown>): Promise<string[]> => {
    const [requests, commands] = [gateway.requests, await commandsRun(redis)];
    await work();
    return [what, `${gateway.requests - requests}`, `${(await commandsRun(redis)) - commands}`];
  };
  // The server then has the script.
  await lock.run(() => {});
  const rows = [await bill("a free lock, taken and released", () => lock.run(() => {}))];
  await lock.acquire();
  const timedOut = (error: unknown): unknown => error instanceof LockTimeoutError || Promise.reject(error);
  rows.push(await bill("a wait of 10 s, given up", () => lock.acquire({ timeout: "10s" }).catch(timedOut)));
  await gateway.stop();
  redis.disconnect();
  return {
    title: "Upstash's bill",
    head: ["operation", "HTTP requests", "commands, those in scripts too"],
    rows,
  };
}

export async function everyBackend(urls: Urls): Promise<Table> {
  const rows: string[][] = [];
  const targets = {
    memory: "",
    Redis: via("ioredis", urls.redis),
    Upstash: urls.upstash,
    Memcached: urls.memcached,
    NATS: urls.nats,
  };
  const takeOn = (store: Store) => async (key: string) => {
    const lease = await createLock(store, key).acquire();
    return () => lease.release();
  };
  for (const [name, url] of Object.entries(targets)) {
    const connection = url ? await connect(url) : undefined;
    const store = connection?.store() ?? memoryStore();
    const rate = async (width: number): Promise<string> => {
      const samples = await interleave(
        { only: async () => (await cycles(takeOn(store), width, 200)).rate },
        5,
      );
      return Number(median(samples.only ?? []).toPrecision(2)).toLocaleString("en");
    };
    const [one, many] = [await rate(1), await rate(64)];

    // Requests are counted on the wire, one call at a time, as the turns that the client takes to speak.
    let requests = "0";
    if (url) {
      const proxy = await startProxy(url);
      const counted = await connect(proxy.url);
      const take = takeOn(counted.store());
      await cycles(take, 1, 50);
      const before = proxy.roundTrips;
      const { count } = await cycles(take, 1, 300);
      requests = ((proxy.roundTrips - before) / count).toFixed(1);
      await counted.close();
      await proxy.stop();
    }

    // A waiter on Upstash has no way to be woken, so a long queue there measures only the pace of its polls.
    let queue = ["", "", ""];
    if (name !== "Upstash") {
      const drained = await interleave(
        { short: () => handOver(store, 100), long: () => handOver(store, 1000) },
        3,
      );
      const [short, long] = [median(drained.short ?? []), median(drained.long ?? [])];
      queue = [`${short.toFixed(3)} ms`, `${long.toFixed(3)} ms`, times(long / short)];
    }
    rows.push([name, one, many, requests, ...queue]);
    await connection?.close();
  }
  return {
    title: "Each backend",
    head: [
      "backend",
      "free locks a second",
      "64 keys at once",
      "round trips per lock and release",
      "hand-over, 100 waiters",
      "1,000 waiters",
      "growth",
    ],
    rows,
  };
}
