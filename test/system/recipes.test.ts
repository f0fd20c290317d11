// The programs in docs/recipes, taken from their pages and run with their real frameworks.
import { createHmac } from "node:crypto";
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { createLock } from "oncely";
import { redisStore } from "oncely/redis";
import { afterAll, expect, inject, onTestFinished, test } from "vitest";
import { resources } from "../adapters/fixtures/refusals.ts";
import { connect } from "../fixtures/clients.ts";
import { until } from "../fixtures/events.ts";
import { startProxy } from "../fixtures/proxy.ts";
import { startRedis } from "../fixtures/servers.ts";
import { startConfigured } from "../runtimes/workerd.ts";
import {
  install,
  makeProject,
  type Program,
  startScript,
  startWebServer,
} from "./fixtures/manual/recipes.ts";
import { run } from "./fixtures/run.ts";

const own = resources();
// Of its own, as the recipes use the default prefix.
const { url: REDIS_URL } = own(await startRedis());
const scratch = mkdtempSync(join(tmpdir(), "oncely-"));
afterAll(() => rmSync(scratch, { recursive: true }));

const recipes = readdirSync("docs/recipes")
  .map((name) => basename(name, ".md"))
  .filter((name) => name !== "README");
for (const name of recipes) {
  makeProject(`docs/recipes/${name}.md`, join(scratch, name), name === "nestjs" ? "commonjs" : "module");
}

/** Type-checks the recipes under `folder`, and writes each file's JavaScript beside it. */
async function compile(
  folder: string,
  types: string,
  options: object,
  exclude: string[] = [],
): Promise<void> {
  install(types, folder);
  const compilerOptions = {
    strict: true,
    skipLibCheck: true,
    module: "nodenext",
    target: "es2022",
    lib: ["esnext"],
    types: [types.replace("@types/", "")],
    ...options,
  };
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify({ compilerOptions, exclude }));
  await run([resolve("node_modules/.bin/tsc")], { cwd: folder });
}

await compile(scratch, "@types/node", { experimentalDecorators: true, emitDecoratorMetadata: true }, [
  "worker",
  "*/node_modules",
]);

const twoServers = (file: string, env: Record<string, string>) =>
  Promise.all([1, 2].map(() => startWebServer(join(scratch, file), env)));
const printed = (programs: Program[], pattern: RegExp): string[] =>
  programs.flatMap(({ lines }) => lines.filter((line) => pattern.test(line))).sort();
const put = (body: object): RequestInit => ({
  method: "PUT",
  headers: { "Content-Type": "application/json" },
  body: JSON.stringify(body),
});
/** Ends the programs, so that all that they have printed is in hand. */
const stopAll = (programs: Program[]) => Promise.all(programs.map((program) => program.terminate()));

test("each recipe has its test here", () => {
  expect(recipes).toEqual([
    "cron",
    "fake-timers",
    "hono",
    "idempotency-key",
    "nestjs",
    "rate-limit",
    "shutdown",
    "webhook",
    "worker",
  ]);
});

test("two Hono servers query a product once, and again after an update", async () => {
  const servers = await twoServers("hono/server.js", { REDIS_URL });
  const [one, other] = servers;
  const product = async (server = one) => (await server.fetch("/products/1")).json();

  expect(await Promise.all([one, other, one, other].map(product))).toEqual(Array(4).fill({ name: "Tea" }));
  expect((await one.fetch("/products/1", put({ name: "Coffee" }))).status).toBe(204);
  expect([await product(one), await product(other)]).toEqual(Array(2).fill({ name: "Coffee" }));
  for (const server of servers) expect((await server.fetch("/products/2")).status).toBe(404);

  await stopAll(servers);
  expect(printed(servers, /^querying/)).toEqual([1, 1, 2].map((id) => `querying product ${id}`));
});

test("while Redis is down, a Hono server answers from its database without waiting for Redis", async () => {
  const proxy = own(await startProxy(REDIS_URL));
  const server = await startWebServer(join(scratch, "hono/server.js"), { REDIS_URL: proxy.url });
  proxy.setMode("refuse");
  proxy.cut();
  await until(server.stderr);

  expect(await (await server.fetch("/products/1")).json()).toEqual({ name: "Tea" });
  await server.terminate();
  expect(server.stderr()).toMatch(
    /Cannot read "(cache:products:1|tag:products:)": Redis (failed|did not answer within 800 ms)/,
  );
});

test("a NestJS service queries a user once, and again after a rename", async () => {
  const server = await startWebServer(join(scratch, "nestjs/main.js"), { REDIS_URL });
  const name = async () => (await (await server.fetch("/users/7")).json()).name;

  expect([await name(), await name()]).toEqual(["first", "first"]);
  expect((await server.fetch("/users/7", put({ name: "second" }))).status).toBe(200);
  expect([await name(), await name()]).toEqual(["second", "second"]);

  await server.terminate();
  expect([printed([server], /^querying/).length, server.stderr()]).toEqual([2, ""]);
});

test("two servers handle a webhook once, unless it fails, and a forged one not at all", async () => {
  const env = { DATABASE_URL: inject("urls").postgres, WEBHOOK_SECRET: "secret" };
  const { client: db } = own(await connect(env.DATABASE_URL));
  await db.query(
    `DROP TABLE IF EXISTS shipments; ${readFileSync(join(scratch, "webhook/schema.sql"), "utf8")}`,
  );
  const servers = await twoServers("webhook/server.js", env);
  const deliver = async (at: number, event: object, secret = env.WEBHOOK_SECRET) => {
    const body = JSON.stringify(event);
    const headers = { "X-Signature": createHmac("sha256", secret).update(body).digest("hex") };
    return (await servers[at % 2].fetch("/webhook", { method: "POST", headers, body })).status;
  };
  const [paid, other] = [7, 8].map((id) => ({ id: crypto.randomUUID(), order: { id } }));

  expect(await deliver(0, { ...paid, order: { id: 666 } }, "guess")).toBe(401);
  expect(await Promise.all([0, 1, 2, 3].map((at) => deliver(at, paid)))).toEqual(Array(4).fill(200));
  expect(await deliver(1, paid)).toBe(200);
  expect([await deliver(0, { id: other.id }), await deliver(1, other)]).toEqual([500, 200]);

  await stopAll(servers);
  expect(printed(servers, /^shipping/)).toEqual(["shipping order 7", "shipping order 8"]);
  expect((await db.query("SELECT order_id FROM shipments ORDER BY 1")).rows).toEqual([
    { order_id: 7 },
    { order_id: 8 },
  ]);
});

test("three servers with one cron schedule send one report for each tick", async () => {
  const env = { REDIS_URL, SCHEDULE: "* * * * * *" };
  const servers = [1, 2, 3].map(() => startScript(join(scratch, "cron/server.js"), env));
  const ticksDone = () => printed(servers, / done$/).map((line) => line.split(" ")[0]);
  const isSeenByAll = (tick: string) => printed(servers, new RegExp(`^${tick}`)).length === 3;
  await until(() => ticksDone().filter(isSeenByAll).length >= 2, 60_000);

  await stopAll(servers);
  const reports = printed(servers, /^sending/).map((line) => line.split(" ").at(-1));
  expect(reports).toEqual([...new Set(reports)]);
  expect(reports).toEqual(expect.arrayContaining(ticksDone()));
  // The ticks' own times, and not those at which each server's timer fired.
  for (const tick of reports) expect(tick).toMatch(/\.000Z$/);
});

test("two Express servers share one rate limit for a /64, and answer 503 while Redis is down", async () => {
  const proxy = own(await startProxy(REDIS_URL));
  const servers = await twoServers("rate-limit/server.js", { REDIS_URL: proxy.url });
  const search = (at: number, address: string) =>
    servers[at % 2].fetch("/search", { headers: { "X-Forwarded-For": address } });
  const responses: Response[] = [];
  for (let at = 0; at < 60; at++) responses.push(await search(at, `2001:db8::${at}`));

  expect(responses.map(({ status }) => status)).toEqual([...Array(20).fill(200), ...Array(40).fill(429)]);
  expect(Object.fromEntries(responses[0].headers)).toMatchObject({
    "content-type": "application/json; charset=utf-8",
    "ratelimit-policy": '"api";q=100;w=3600',
    ratelimit: '"api";r=19;t=36',
  });
  const { headers } = responses[20];
  expect(headers.get("RateLimit")).toBe(`"api";r=0;t=${headers.get("Retry-After")}`);
  expect(await responses[20].json()).toMatchObject({ "violated-policies": ["api"] });
  expect((await search(0, "2001:db8:0:1::")).status).toBe(200);

  proxy.setMode("refuse");
  proxy.cut();
  expect((await search(0, "203.0.113.7")).status).toBe(503);
});

test.each([
  ["Express", "rate-limit", "/charges", "charging 1200"],
  ["Hono", "idempotency-key", "/orders/7/payments", "charging ada 1200 for order 7"],
])("two %s servers charge once for each account's key", async (_, recipe, path, line) => {
  const servers = await twoServers(`${recipe}/server.js`, { REDIS_URL });
  const pay = (at: number, cents = 1200, account = "ada") =>
    servers[at % 2].fetch(path, {
      method: "POST",
      headers: { "Content-Type": "application/json", "Idempotency-Key": '"k"', "X-Account": account },
      body: JSON.stringify({ cents }),
    });

  const responses = await Promise.all([0, 1, 2, 3].map((at) => pay(at)));
  expect(responses.map(({ status }) => status)).toEqual(Array(4).fill(201));
  expect(new Set(await Promise.all(responses.map((response) => response.text()))).size).toBe(1);
  expect(responses.filter(({ headers }) => headers.has("Idempotent-Replayed"))).toHaveLength(3);
  for (const { headers } of responses) {
    expect(headers.get("Content-Type")).toBe("application/json");
    expect(headers.get("RateLimit")).toMatch(/^"\w+";r=\d+;t=\d+$/);
  }
  expect([(await pay(0, 9900)).status, (await pay(1, 500, "grace")).status]).toEqual([422, 201]);
  const keyless = await servers[0].fetch(path, { method: "POST", headers: { "X-Account": "ada" } });
  expect(await keyless.json()).toMatchObject({ status: 400, title: "Idempotency-Key is missing" });

  await stopAll(servers);
  expect(printed(servers, /^charging/)).toEqual([line, expect.stringContaining("500")]);
});

test("an Express server tells two bodies apart that its JSON parser has left alone", async () => {
  const servers = await twoServers("rate-limit/server.js", { REDIS_URL });
  const headers = { "Content-Type": "text/plain", "Idempotency-Key": '"raw"', "X-Account": "ada" };
  const pay = async (body: string) => {
    const init = { method: "POST", headers: { ...headers, "X-Forwarded-For": "203.0.113.9" }, body };
    return (await servers[0].fetch("/charges", init)).status;
  };
  expect([await pay('{"cents":1}'), await pay('{"cents":1}'), await pay('{"cents":2}')]).toEqual([
    201, 201, 422,
  ]);
  await stopAll(servers);
  expect(printed(servers, /^charging/)).toEqual(["charging 1"]);
});

test("a Worker syncs an account one request at a time, and answers 503 to those that wait too long", async () => {
  const project = join(scratch, "worker");
  // What `wrangler types` declares.
  writeFileSync(
    join(project, "env.d.ts"),
    `declare namespace Cloudflare {
      interface GlobalProps { mainModule: typeof import("./worker.js"); durableNamespaces: "OncelyObject" }
      interface Env { ONCELY: DurableObjectNamespace<import("./worker.js").OncelyObject> }
    }`,
  );
  await compile(project, "@cloudflare/workers-types", { noEmit: true, skipLibCheck: false }, [
    "node_modules",
  ]);
  const { url, stop } = await startConfigured(pathToFileURL(join(project, "wrangler.jsonc")));
  onTestFinished(stop);

  // Twenty turns would take 10 s, and each waits for 5.
  const responses = await Promise.all(Array.from({ length: 20 }, () => fetch(new URL("?account=7", url))));
  expect(new Set(responses.map(({ status }) => status))).toEqual(new Set([200, 503]));
  const turns = await Promise.all(responses.filter(({ ok }) => ok).map((response) => response.json()));
  turns.sort((a, b) => a.started - b.started);
  expect(turns.length).toBeGreaterThan(1);
  for (let at = 1; at < turns.length; at++)
    expect(turns[at].started).toBeGreaterThanOrEqual(turns[at - 1].ended);
});

test("on SIGTERM the holder finishes, the waiter is turned away, the counter is saved and the process ends", async () => {
  const server = await startWebServer(join(scratch, "shutdown/server.js"), { REDIS_URL });
  const { client } = own(await connect(REDIS_URL));
  const post = async () =>
    (await server.fetch("/export", { method: "POST", headers: { Connection: "close" } })).status;
  const requests = Promise.all([post(), post()]);
  await until(async () => (await client.exists("oncely:{lock:export}:queue")) === 1);

  expect(await server.terminate()).toBe(0);
  expect((await requests).sort()).toEqual([200, 503]);
  expect(server.lines).toEqual(["listening", "exporting", "saving export += 2"]);
  expect(await createLock(redisStore(client), "export").tryRun(() => {})).toMatchObject({ ran: true });
});

test("the tests with fake timers pass under Vitest", async () => {
  const vitest = [resolve("node_modules/.bin/vitest"), "run", "rates.test.ts"];
  const { stdout } = await run(vitest, { cwd: join(scratch, "fake-timers") });
  expect(stdout).toMatch(/Tests +2 passed \(2\)/);
});
