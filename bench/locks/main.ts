import { startChild } from "../../test/fixtures/processes.ts";
import { startAll } from "../../test/fixtures/servers.ts";
import type { Report } from "../report.ts";

const method = `
Every library runs on ioredis against one Redis on loopback, in interleaved rounds; each figure is a median. A free
lock is made, taken and released, in 41 rounds of 50 ms. The contended race has 5 rounds, with a connection per
client, and each peer at its default retry interval. oncely's requests per turn include its heartbeats. Upstash is
the real client through the tests' local gateway, so its rate is the gateway's and not the hosted service's.`;

export async function measure(): Promise<Report> {
  const { urls, stop } = await startAll();
  try {
    const child = startChild(new URL("./child.ts", import.meta.url), urls);
    await child.ended;
    return { method, ...child.messages[0] };
  } finally {
    await stop();
  }
}
