// The examples that wrap a web handler, as two servers on one Redis would run them.

import { ConflictError } from "oncely";
import { redisStore } from "oncely/redis";
import { afterAll, expect, test, vi } from "vitest";
import { idempotent } from "../../examples/idempotency-key.ts";
import { rateLimited } from "../../examples/rate-limit.ts";
import { freshPrefix, urls } from "../fixtures/backends.ts";
import { connect } from "../fixtures/clients.ts";
import { deferred, sleep, until } from "../fixtures/events.ts";

const connections = [await connect(urls.redis), await connect(urls.redis)];
afterAll(() => Promise.all(connections.map(({ close }) => close())));

function twoServers(wrap: typeof idempotent, handler: (request: Request) => Response | Promise<Response>) {
  const prefix = freshPrefix();
  const accountOf = (request: Request): string => request.headers.get("Account") ?? "first";
  return connections.map(({ client }) => wrap(redisStore(client, { prefix }), accountOf, handler));
}

const post = (body: string, headers: object = { "Idempotency-Key": "k" }): Request =>
  new Request("http://localhost/charges", { method: "POST", body, headers: { ...headers } });

const shown = async (response: Response) => [response.status, [...response.headers], await response.text()];

test("a replay gets the first response, and the same key with another body gets 422", async () => {
  let charges = 0;
  const [one, other] = twoServers(idempotent, async (request) => {
    await sleep(20);
    const receipt = { id: ++charges, cents: Number(await request.text()) };
    return Response.json(receipt, { status: 201, headers: { Location: `/charges/${charges}` } });
  });
  const responses = [
    ...(await Promise.all([one(post("1200")), other(post("1200"))])),
    await other(post("1200")),
  ];
  const headers = [
    ["content-type", "application/json"],
    ["location", "/charges/1"],
  ];
  expect(await Promise.all(responses.map(shown))).toEqual(
    Array(3).fill([201, headers, '{"id":1,"cents":1200}']),
  );
  expect([(await other(post("9900"))).status, (await one(post("1200", {}))).status, charges]).toEqual([
    422, 400, 1,
  ]);

  const stranger = await one(post("1200", { "Idempotency-Key": "k", Account: "second" }));
  expect(await stranger.json()).toEqual({ id: 2, cents: 1200 });
});

test("a 5xx response is not replayed, and one without a body is", async () => {
  const statuses = [502, 204];
  const handler = vi.fn(() => new Response(null, { status: statuses.shift() }));
  const [one, other] = twoServers(idempotent, handler);
  const responses = [await one(post("")), await other(post("")), await one(post(""))];
  expect([responses.map(({ status }) => status), handler.mock.calls.length]).toEqual([[502, 204, 204], 2]);
});

test("duplicates that wait for a 5xx response do not run the handler, and each gets a response of its own", async () => {
  const answer = deferred<Response>();
  const handler = vi.fn(() => answer.promise);
  const prefix = freshPrefix();
  const [one, other] = connections.map(({ client }) =>
    idempotent(redisStore(client, { prefix }), () => "a", handler),
  );
  const here = [one(post("1200")), one(post("1200"))];
  await until(() => handler.mock.calls.length);
  const elsewhere = other(post("1200"));
  // The record's sixth field says that another server is waiting.
  const { client } = connections[0];
  const [key] = await client.keys(`${prefix}*`);
  await until(async () => (await client.get(key)).split(" ")[5] === "1");
  answer.resolve(new Response("The bank is down", { status: 502 }));
  const responses = await Promise.all([...here, elsewhere]);
  expect(await Promise.all(responses.map(async (each) => `${each.status} ${await each.text()}`))).toEqual([
    "502 The bank is down",
    "502 The bank is down",
    "503 Try again with the same key",
  ]);
  expect([(await other(post("9900"))).status, handler.mock.calls.length]).toEqual([422, 1]);
});

test("the handler's own error is not taken for one about the key, and a response that is too large is not made twice", async () => {
  const failure = new ConflictError("the handler's own");
  const handler = vi.fn(() => new Response("x".repeat(5000))).mockRejectedValueOnce(failure);
  const store = redisStore(connections[0].client, { prefix: freshPrefix(), maxValueBytes: 2000 });
  const server = idempotent(store, () => "first", handler);
  await expect(server(post(""))).rejects.toBe(failure);
  expect([
    (await server(post(""))).status,
    (await server(post(""))).status,
    handler.mock.calls.length,
  ]).toEqual([200, 410, 2]);
});

test("a client past its limit gets 429, with Retry-After and the rate-limit headers", async () => {
  const servers = twoServers(rateLimited, () => new Response("served"));
  const responses: Response[] = [];
  for (let at = 0; at < 21; at++) responses.push(await servers[at % 2](post("")));
  const all = (name: string) => responses.map(({ headers }) => headers.get(name));
  expect(responses.map(({ status }) => status)).toEqual([...Array(20).fill(200), 429]);
  expect(all("RateLimit-Remaining").map(Number)).toEqual([...Array(20).keys()].reverse().concat(0));
  expect([all("RateLimit-Limit")[20], all("RateLimit-Reset")[0], all("Retry-After")[19]]).toEqual([
    "20",
    "36",
    null,
  ]);
  expect(Number(all("Retry-After")[20])).toSatisfy((seconds) => seconds > 20 && seconds <= 36);
  expect(await (await servers[0](post("", { Account: "second" }))).text()).toBe("served");
});
