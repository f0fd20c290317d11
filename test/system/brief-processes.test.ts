// Processes that live for only a call or two.
import { describe, expect, test } from "vitest";
import { natsStore } from "../../adapters/nats.ts";
import { open } from "../adapters/redis/fixtures/own-server.ts";
import { freshPrefix, urls } from "../fixtures/backends.ts";
import { via } from "../fixtures/clients.ts";
import { until } from "../fixtures/events.ts";
import { runtimeFor, startChild } from "../fixtures/processes.ts";

async function runBriefly(url: string, last: string, options: object): Promise<unknown[]> {
  const script = new URL("./fixtures/brief-process.ts", import.meta.url);
  const child = startChild(script, { url, last, options }, runtimeFor(url));
  await child.ended;
  return child.messages;
}

const clients = Object.entries({
  "node-redis": urls.redis,
  ioredis: via("ioredis", urls.redis),
  Memcached: urls.memcached,
  NATS: `${urls.nats}/${crypto.randomUUID()}`,
  pg: urls.postgres,
  "postgres.js": via("postgres+js", urls.postgres),
  SQLite: `${urls.sqlite}/${crypto.randomUUID()}.db`,
});

describe.each(clients)("a program on %s", (client, url) => {
  test("that closes its client after its last call prints nothing, and ends", async () => {
    const calls = ["fetch", "delete", "lock", "once", "counter"];
    // memjs has no closed state: it connects again for any later request.
    if (client !== "Memcached") calls.push("flush");
    const said = await Promise.all(calls.map((last) => runBriefly(url, last, { prefix: freshPrefix() })));
    expect(said.flat().filter((message) => message !== "closed")).toEqual([]);
  });
});

describe.each(["nats", "nats+v3"])("on %s, processes that each write once", (scheme) => {
  async function withExpiredKeys() {
    const url = `${via(scheme, urls.nats)}/${crypto.randomUUID()}`;
    const { client } = await open(url);
    const store = natsStore(client, { sweepInterval: Infinity });
    await Promise.all(Array.from({ length: 19 }, (_, at) => store.set(`expires ${at}`, "value", 1)));
    await store.set("expires last", "value", 1);
    await until(async () => !(await store.get("expires last")));
    return { url, store, client };
  }

  test("sweep the bucket, and quietly", async () => {
    const { url, client } = await withExpiredKeys();
    const left = async (): Promise<number> => {
      const { state } = await client.jsm.streams.info(client.stream, { subjects_filter: ">" });
      return Object.keys(state.subjects).filter((subject) => subject.includes("expires")).length;
    };
    expect(await left()).toBe(20);
    // On a loaded machine, one process may end before its sweep does.
    await until(async () => {
      expect(await runBriefly(url, "set", { sweepInterval: "10s" })).toEqual(["closed"]);
      return (await left()) === 0;
    }, 50_000);
  });

  test("leave it alone while another has had the turn", async () => {
    const { url, store } = await withExpiredKeys();
    await store.set("sweep", "1:{}", 3_600_000);
    await runBriefly(url, "set", {});
    expect(await store.sweep()).toBe(20);
  });
});
