import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { expect, inject, onTestFinished, test } from "vitest";
import { programs } from "../../scripts/runtimes.ts";
import { until } from "../fixtures/events.ts";
import { freePort } from "../fixtures/servers.ts";
import { startConfigured, startWorker } from "../runtimes/workerd.ts";
import { run } from "./fixtures/run.ts";

const urls = inject("urls");
const textAt = async (url: string | URL) => (await fetch(url)).text();
const outputOf = async (command: string[], env: Record<string, string>) =>
  (await run(command, { env })).stdout;

test("two Cloudflare Workers on Upstash load a page once", async () => {
  let loads = 0;
  const origin = createServer((_, response) => setTimeout(() => response.end(`load ${++loads}`), 100));
  await once(origin.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => origin.close().closeAllConnections());
  const [UPSTASH_REDIS_REST_URL, UPSTASH_REDIS_REST_TOKEN] = urls.upstash.split("#");
  const bindings = {
    ORIGIN: `http://127.0.0.1:${origin.address().port}`,
    UPSTASH_REDIS_REST_URL,
    UPSTASH_REDIS_REST_TOKEN,
  };
  const start = () =>
    startWorker(new URL("../../examples/cloudflare-worker.ts", import.meta.url), { bindings });
  const workers = [await start(), await start()];
  onTestFinished(() => Promise.all(workers.map((worker) => worker.stop())));

  const path = `/${crypto.randomUUID()}`;
  const pages = await Promise.all([...workers, ...workers].map(({ url }) => textAt(new URL(path, url))));
  expect(pages).toEqual(Array(4).fill("load 1"));
});

test("the Worker on a Durable Object and D1 sells each seat once", async () => {
  const { url, stop } = await startConfigured(
    new URL("../../examples/cloudflare/wrangler.jsonc", import.meta.url),
  );
  onTestFinished(stop);
  const buy = async (seat: string) => (await fetch(new URL(seat, url), { method: "POST" })).status;
  const statuses = await Promise.all(["A1", "A1", "A1", "B2", "B2", "B2"].map(buy));
  expect(statuses.sort()).toEqual([201, 201, 409, 409, 409, 409]);
  const sales = await Promise.all(["A1", "B2", "C3"].map((seat) => textAt(new URL(seat, url))));
  expect(sales.sort()).toEqual(["That seat is free", '{"ticket":1}', '{"ticket":2}']);
});

test("the Deno server renders a report once", async () => {
  const port = await freePort();
  const server = spawn(programs.deno, ["run", "--allow-net", "--allow-env", "examples/deno-server.ts"], {
    env: { ...process.env, PORT: `${port}` },
  });
  onTestFinished(() => void server.kill());
  await until(() => textAt(`http://127.0.0.1:${port}/first`).catch(() => ""));
  const reports = await Promise.all([1, 2, 3].map(() => textAt(`http://127.0.0.1:${port}/sales`)));
  expect(reports).toEqual(Array(3).fill("Report sales, render 2"));
});

test("instances of the serverless handler agree on each order's invoice", async () => {
  const invoke = `
    const { handler, redis } = await import("./examples/serverless-handler.ts");
    for (const orderId of ["a", "b"]) console.log((await handler({ orderId })).body);
    await redis.quit();`;
  const instance = () =>
    outputOf([process.execPath, "--import=tsx", "--input-type=module", "-e", invoke], {
      REDIS_URL: urls.redis,
    });
  expect(await Promise.all([instance(), instance(), instance()])).toEqual(
    Array(3).fill('{"invoice":1}\n{"invoice":2}\n'),
  );
});

test("the Bun script remembers its result between runs", async () => {
  const CACHE_FILE = `${new URL(urls.sqlite).pathname}/${crypto.randomUUID()}.db`;
  const script = () => outputOf([programs.bun, "examples/bun-script.ts", "1000"], { CACHE_FILE });
  expect([await script(), await script()]).toEqual(["Counting...\n168\n", "168\n"]);
});
