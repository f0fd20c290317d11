// oncely/http behind the real server of each runtime that has one for the web's Request and Response.
import { spawn } from "node:child_process";
import { randomBytes, randomUUID } from "node:crypto";
import { once } from "node:events";
import { request as httpRequest } from "node:http";
import { afterAll, beforeAll, describe, expect, inject, test } from "vitest";
import WebSocket from "ws";
import { commands, type Runtime } from "../../scripts/runtimes.ts";
import { startWorker, type Worker } from "../runtimes/workerd.ts";

type Server = Pick<Worker, "url" | "stop">;

async function startOn(runtime: Runtime, file: string): Promise<Server> {
  const [program, ...args] = commands[runtime];
  const child = spawn(program, [...args, `test/system/fixtures/http/${file}`], {
    stdio: ["ignore", "pipe", "inherit"],
  });
  const [port] = await once(child.stdout, "data");
  return { url: new URL(`http://127.0.0.1:${Number(`${port}`)}`), stop: async () => void child.kill() };
}

const runtimes = inject("runtimes");
const serversOf = (name: string, extras: unknown) =>
  runtimes
    .filter((runtime) => runtime.startsWith(name))
    .map((runtime) => ({ name: runtime, extras, start: () => startOn(runtime, `${name}.ts`) }));
const build = runtimes.includes("node") ? "newest" : "bundled";
const durableObjects = { ONCELY: { className: "OncelyObject", useSQLite: true } };

describe.each([
  ...serversOf("bun", [{ id: "7" }, "127.0.0.1"]),
  ...serversOf("deno", "127.0.0.1"),
  {
    name: `the ${build} workerd`,
    extras: "FR",
    start: () => startWorker(new URL("fixtures/http/worker.ts", import.meta.url), { build, durableObjects }),
  },
])("on $name", ({ start, extras }) => {
  let server: Server;
  beforeAll(async () => {
    server = await start();
  });
  afterAll(() => server.stop());

  const send = (path: string, init?: RequestInit) => fetch(new URL(path, server.url), init);
  const post = (path: string, key: string, body?: BodyInit) =>
    send(path, { method: "POST", headers: { "Idempotency-Key": key }, body });

  test("concurrent duplicates get the same bytes and cookies, from one run", async () => {
    const [key, body] = [randomUUID(), randomBytes(300_000)];
    const responses = await Promise.all([1, 2, 3].map(() => post("/echo", key, body)));
    const cookies = responses[0].headers.getSetCookie();
    expect(cookies).toHaveLength(2);
    for (const response of responses) {
      const isWhole = body.equals(new Uint8Array(await response.arrayBuffer()));
      expect([response.status, response.headers.getSetCookie(), isWhole]).toEqual([201, cookies, true]);
    }
    expect(responses.filter(({ headers }) => headers.has("Idempotent-Replayed"))).toHaveLength(2);
    expect((await post("/echo", key, "other")).status).toBe(422);
  });

  test("a text keeps its default type, and so does its replay", async () => {
    const key = randomUUID();
    for (const { headers } of [await send("/text"), await post("/text", key), await post("/text", key)]) {
      expect(headers.get("Content-Type")).toMatch(/^text\/plain/);
      expect(headers.get("RateLimit")).toMatch(/^"api";r=\d+;t=\d+$/);
    }
  });

  test("a form is replayed, and the handler can parse it", async () => {
    const [key, form] = [randomUUID(), new FormData()];
    form.set("file", new Blob([randomBytes(1000)]), "a.bin");
    const first = await (await post("/form", key, form)).json();
    expect([first.size, await (await post("/form", key, form)).json()]).toEqual([1000, first]);
  });

  test("the handler's request has its body, and what the runtime has added", async () => {
    expect(await (await post("/extras/7", randomUUID(), "1200")).json()).toEqual({ body: "1200", extras });
  });

  test("an upload that has not ended gets 413", async () => {
    const headers = { "Idempotency-Key": randomUUID() };
    const upload = httpRequest(new URL("/echo", server.url), { method: "POST", headers, agent: false });
    upload.write(Buffer.alloc(500_001));
    const [{ statusCode }] = await once(upload, "response");
    upload.on("error", () => {}).destroy();
    expect(statusCode).toBe(413);
  });

  test("a response from fetch, whose headers are immutable, gets an item too", async () => {
    const response = await send("/proxy");
    expect(response.headers.get("RateLimit")).toMatch(/^"api";r=\d+;t=\d+, "api";r=\d+;t=\d+$/);
    expect(await response.text()).toHaveLength(36);
  });

  test("a stream's first event arrives before its end", async () => {
    const { headers, body } = await send("/events");
    const reader = body.getReader();
    const text = Buffer.from((await reader.read()).value).toString();
    await reader.cancel();
    expect([headers.has("RateLimit"), text]).toEqual([true, "data: first\n\n"]);
  });

  test("a WebSocket opens", async () => {
    const socket = new WebSocket(`ws://${server.url.host}/socket`);
    await once(socket, "open");
    socket.send("hello");
    const [message] = await once(socket, "message");
    socket.terminate();
    expect(`${message}`).toBe("hello");
  });

  test("a request over the limit gets 429", async () => {
    await (await send("/text")).text();
    const { status, headers } = await send("/text", { headers: { Cost: "100" } });
    expect([status, headers.get("RateLimit")?.split(";t=")[1]]).toEqual([429, headers.get("Retry-After")]);
  });
});
