// oncely/http as two servers on one Redis would run it.
import { createOnce, createThrottle, type Store } from "oncely";
import { idempotent, rateLimited } from "oncely/http";
import { redisStore } from "oncely/redis";
import { afterAll, expect, onTestFinished, test, vi } from "vitest";
import { freshPrefix, urls } from "../fixtures/backends.ts";
import { connect } from "../fixtures/clients.ts";
import { deferred, until } from "../fixtures/events.ts";
import { startProxy } from "../fixtures/proxy.ts";
import { post, watchConsole } from "../http/fixtures/messages.ts";

const connections = [await connect(urls.redis), await connect(urls.redis)];
afterAll(() => Promise.all(connections.map(({ close }) => close())));

function twoStores(options?: object): Store[] {
  const prefix = freshPrefix();
  return connections.map(({ client }) => redisStore(client, { prefix, ...options }));
}

const serverOn = (store: Store, handler: () => Response | Promise<Response>) =>
  idempotent(createOnce(store, "responses"), handler, { scope: () => "ada" });
const shown = async (response: Response) => `${response.status} ${await response.text()}`;

/** Two servers, with a request running on one and its duplicate waiting on the other. */
async function overlap() {
  const prefix = freshPrefix();
  const answer = deferred<Response>();
  const handler = vi.fn(() => answer.promise);
  const [one, other] = twoStores({ prefix }).map((store) => serverOn(store, handler));
  const first = one(post());
  await until(() => handler.mock.calls.length);
  const duplicate = other(post());
  // The record's sixth field says that another server is waiting.
  const { client } = connections[0];
  const [key] = await client.keys(`${prefix}*`);
  await until(async () => (await client.get(key)).split(" ")[5] === "1");
  return { answer, handler, first, duplicate, other, record: () => client.get(key) };
}

test("a duplicate on another server waits for the response, and another request there gets 422", async () => {
  const { answer, handler, first, duplicate, other } = await overlap();
  expect((await other(post("9900"))).status).toBe(422);
  answer.resolve(new Response("paid", { status: 201 }));
  const responses = await Promise.all([first, duplicate, other(post())]);
  expect([await Promise.all(responses.map(shown)), handler.mock.calls.length]).toEqual([
    Array(3).fill("201 paid"),
    1,
  ]);
});

test("one that waits for a 5xx gets 503, and only a later retry runs the handler", async () => {
  const { answer, handler, first, duplicate, other } = await overlap();
  answer.resolve(new Response("The bank is down", { status: 502 }));
  expect([await shown(await first), (await duplicate).status]).toEqual(["502 The bank is down", 503]);
  handler.mockResolvedValueOnce(new Response("paid"));
  expect([await shown(await other(post())), handler.mock.calls.length]).toEqual(["200 paid", 2]);
});

test("the message of a handler's error reaches neither the store nor another server's client", async () => {
  const { answer, first, duplicate, record } = await overlap();
  answer.reject(new Error("The password is wrong"));
  await expect(first).rejects.toThrow("The password is wrong");
  expect(await shown(await duplicate)).toMatch(/^503 (?!.*password)/);
  expect(await record()).not.toContain("password");
});

test("a response that is too large for the store is sent, and is not made twice", async () => {
  const logged = watchConsole();
  const handler = vi.fn(() => new Response("x".repeat(5000)));
  const [one, other] = twoStores({ maxValueBytes: 2000 }).map((store) => serverOn(store, handler));
  expect(await (await one(post())).text()).toHaveLength(5000);
  expect([(await other(post())).status, handler.mock.calls.length]).toEqual([410, 1]);
  expect(logged()).toContain("at most 2000 bytes");
});

test("if Redis goes down during the handler, its response is sent, and is replayed once Redis is back", async () => {
  const logged = watchConsole();
  const proxy = await startProxy(urls.redis);
  const { client, close } = await connect(proxy.url);
  onTestFinished(async () => {
    await close();
    await proxy.stop();
  });
  const handler = vi.fn(() => {
    proxy.setMode("stall");
    return new Response("paid");
  });
  const server = serverOn(redisStore(client, { prefix: freshPrefix(), requestTimeout: "1s" }), handler);
  expect(await shown(await server(post()))).toBe("200 paid");
  expect((await server(post("1200", { "Idempotency-Key": "next" }))).status).toBe(503);
  proxy.setMode("pass");
  expect([await shown(await server(post())), handler.mock.calls.length]).toEqual(["200 paid", 1]);
  expect(logged()).toMatch(/may not be stored.*answered with 503/s);
});

test("two servers share a rate limit", async () => {
  const servers = twoStores().map((store) => {
    const api = createThrottle(store, "api", { count: 100, period: "1h", burst: 20 });
    return rateLimited(api, () => new Response("served"), { key: () => "ada" });
  });
  const responses: Response[] = [];
  for (let at = 0; at < 21; at++) responses.push(await servers[at % 2](post()));
  expect(responses.map(({ status }) => status)).toEqual([...Array(20).fill(200), 429]);
  const remaining = responses.map(({ headers }) => Number(headers.get("RateLimit").match(/r=(\d+)/)[1]));
  expect(remaining).toEqual([...Array(20).keys()].reverse().concat(0));
  const retryAfter = Number(responses[20].headers.get("Retry-After"));
  expect(retryAfter).toSatisfy((seconds) => seconds > 20 && seconds <= 36);
});
