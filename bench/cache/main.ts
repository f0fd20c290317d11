import type { Runtime } from "../../scripts/runtimes.ts";
import { runtimeFor, startChild } from "../../test/fixtures/processes.ts";
import { startAll } from "../../test/fixtures/servers.ts";
import type { Report, Table } from "../report.ts";
import { herd } from "./herd.ts";

const method = `
Every library talks to one Redis on loopback, through ioredis, apart from cache-manager, whose Keyv store uses
node-redis; oncely runs on both, and is compared with each peer on that peer's client.
The value is about 250 bytes of JSON. Hits go round 1,024 keys; each figure is the median of 21
interleaved rounds. For local hits, each library has its memory tier with serialisation off, so every peer shares one
object among its callers. oncely copies it for each, unless the row says otherwise.

Round trips are counted by time, through a proxy that holds each reply back. Requests that are in flight together count
once. After a load, oncely also sends one notification that the caller does not wait for.

In the stampede, each of 8 processes has 50 callers and the loader takes 200 ms; there are 5 rounds. The map
is ordered by insertion, has no local tier, and takes one call at a time.`;

async function run<Result>(input: string[], runtime?: Runtime): Promise<Result> {
  const child = startChild(new URL("./child.ts", import.meta.url), input, runtime, ["--expose-gc"]);
  await child.ended;
  return child.messages[0].result;
}

export async function measure(): Promise<Report> {
  const { urls, stop } = await startAll();
  try {
    const { tables, ratios } = await run<Omit<Report, "method">>(["hits", urls.redis]);
    tables.push(...(await run<Table[]>(["roundTrips", urls.redis])));
    tables.push(await herd(urls.redis, await run(["names"])));

    // Memory does not depend on speed, and the map's figures are interleaved, so these two run side by side.
    const mapRows = async (): Promise<string[][]> => {
      const rows: string[][] = [];
      const stores = { Redis: urls.redis, NATS: urls.nats, SQLite: `${urls.sqlite}/map.db` };
      for (const [name, url] of Object.entries(stores)) {
        rows.push(...(await run<string[][]>(["mapCosts", name, url], runtimeFor(url))));
      }
      return rows;
    };
    const [heap, rows] = await Promise.all([run<Table>(["memory", urls.redis]), mapRows()]);
    const head = ["store", "call", "1,000 entries", "100,000 entries", "ratio"];
    return {
      method,
      tables: [...tables, heap, { title: "The map: microseconds per call", head, rows }],
      ratios,
    };
  } finally {
    await stop();
  }
}
