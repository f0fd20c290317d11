import { setTimeout as sleep } from "node:timers/promises";
import { createLock, memoryStore, type Store } from "../../mod.ts";
import { connect, via } from "../../test/fixtures/clients.ts";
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
    rows.push([name, one, many, ...queue]);
    await connection?.close();
  }
  return {
    title: "Each backend",
    head: [
      "backend",
      "free locks a second",
      "64 keys at once",
      "hand-over, 100 waiters",
      "1,000 waiters",
      "growth",
    ],
    rows,
  };
}
