import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";

export interface Origin {
  url: string;
  loads: number;
  balance: number;
}

/** A slow service on loopback. Like a database, it works on only a few queries at a time. */
export async function startOrigin(): Promise<Origin> {
  const workers: Promise<unknown>[] = Array(16).fill(Promise.resolve());
  const server = createServer(async (request, response) => {
    if (request.url === "/balance") {
      if (request.method === "PUT") origin.balance = Number(await text(request));
      return response.end(`${origin.balance}`);
    }
    const worker = origin.loads++ % workers.length;
    workers[worker] = (workers[worker] as Promise<unknown>).then(() => sleep(50));
    await workers[worker];
    response.end(`the page at ${request.url}`);
  });
  await once(server.listen({ port: 0, host: "127.0.0.1", backlog: 1024 }), "listening");
  const origin: Origin = {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    loads: 0,
    balance: 0,
  };
  return origin;
}
