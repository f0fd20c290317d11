import { describe, expect, test, vi } from "vitest";
import { type Allowance, createThrottle, memoryStore, StoreError, type Throttle } from "../../mod.ts";
import { ipKey, rateLimited } from "../../src/http/mod.ts";
import { deferred } from "../fixtures/events.ts";
import { countingStream, problemIn, URL_OF_CHARGES, watchConsole } from "./fixtures/messages.ts";

const get = (init?: RequestInit): Request => new Request(URL_OF_CHARGES, init);
const served = (): Response => new Response("served");
const anyone = { key: () => "anyone" };
const throttleOf = (burst = 2, name = "api"): Throttle =>
  createThrottle(memoryStore(), name, { count: 100, period: "100h", burst });

/** A throttle with this limit, whose every take gives this allowance. */
function answering(allowance: Partial<Allowance>, limit: Throttle["limit"] = { count: 100, period: 60_000 }) {
  const take = vi.fn(async () => ({ allowed: true, remaining: 7, retryIn: 0, resetIn: 1500, ...allowance }));
  return { ...throttleOf(), limit, take };
}

const fieldsOf = ({ headers }: Response) =>
  ["RateLimit-Policy", "RateLimit", "Retry-After"].map((name) => headers.get(name));

describe("the limit", () => {
  test("a client past it gets 429, and others are still served", async () => {
    const handler = vi.fn(served);
    const server = rateLimited(throttleOf(), handler, { key: async (_, user: number) => user });
    const responses = [await server(get(), 0), await server(get(), 0), await server(get(), 0)];
    expect(responses.map(({ status }) => status)).toEqual([200, 200, 429]);
    expect(fieldsOf(responses[0])).toEqual(['"api";q=100;w=360000', '"api";r=1;t=3600', null]);
    expect(await problemIn(responses[2])).toMatchObject({
      type: "https://iana.org/assignments/http-problem-types#quota-exceeded",
      "violated-policies": ["api"],
    });
    expect([await (await server(get(), 1)).text(), handler.mock.calls.length]).toEqual(["served", 3]);
  });

  test("60 addresses of one IPv6 /64 share it", async () => {
    const server = rateLimited(throttleOf(20), served, { key: (_, address: string) => ipKey(address) });
    const responses = await Promise.all(
      Array.from({ length: 60 }, (_, at) => server(get(), `2001:db8::${at}`)),
    );
    expect(responses.filter(({ ok }) => ok)).toHaveLength(20);
  });

  test("a CORS preflight needs no key, but is limited if it has one", async () => {
    const throttle = answering({});
    const headers = { Origin: "http://localhost:1", "Access-Control-Request-Method": "POST" };
    const preflight = () => get({ method: "OPTIONS", headers });
    const passed = await rateLimited(throttle, served, { key: () => null })(preflight());
    expect([passed.status, ...fieldsOf(passed), throttle.take.mock.calls]).toEqual([
      200,
      null,
      null,
      null,
      [],
    ]);
    await rateLimited(throttle, served, anyone)(preflight());
    expect(throttle.take).toHaveBeenCalledTimes(1);
  });

  test("a constant response without a body is not changed, whatever its type", async () => {
    const constant = new Response(null, { headers: { "Content-Type": "text/plain" } });
    const server = rateLimited(answering({}), () => constant, anyone);
    await server(get());
    expect([fieldsOf(await server(get()))[1], constant.headers.get("RateLimit")]).toEqual([
      '"api";r=7;t=2',
      null,
    ]);
  });

  test("nothing but a preflight passes without a key", async () => {
    const log = vi.spyOn(console, "error").mockImplementation(() => {});
    const server = rateLimited(answering({}), served, { key: () => null });
    const headers = { Origin: "http://localhost:1", "Access-Control-Request-Method": "POST" };
    const others = [
      { method: "OPTIONS" },
      { method: "POST", headers },
      { method: "OPTIONS", headers: { ...headers, "Content-Length": "2" }, body: "{}" },
    ];
    for (const init of others) expect((await server(get(init))).status).toBe(400);
    log.mockRestore();
  });

  test("a window, a quota and a key's own count show in the headers", async () => {
    const store = memoryStore();
    const vague = {
      ...store,
      now: () => store.now("").then(({ latest }) => ({ earliest: latest - 1, latest })),
    };
    const fieldsFor = async (limit, options?) =>
      fieldsOf(
        await rateLimited(createThrottle(vague, "api", limit), served, { ...anyone, ...options })(get()),
      );
    expect(await fieldsFor({ count: 100, period: "1m" })).toEqual([
      '"api";q=100;w=60',
      '"api";r=99;t=60',
      null,
    ]);
    expect(await fieldsFor({ count: 5, resets: "month" }, { count: 50 })).toEqual([
      '"api";q=50',
      expect.stringMatching(/^"api";r=49;t=\d+$/),
      null,
    ]);
  });

  test("every argument reaches the handler and the callbacks, and their answers reach the throttle", async () => {
    const throttle = answering({});
    const [handler, key, cost, count] = [served(), "user:7", 3, 500].map((value) => vi.fn(async () => value));
    const args = [get(), { name: "env" }, { name: "ctx" }, "more"];
    const response = await rateLimited(throttle, handler, { key, cost, count })(...args);
    for (const callback of [handler, key, cost, count]) expect(callback.mock.calls).toEqual([args]);
    expect(throttle.take.mock.calls).toStrictEqual([["user:7", { cost: 3, count: 500 }]]);
    expect(response.headers.get("RateLimit-Policy")).toBe('"api";q=500;w=60');
  });

  test("a request that costs 0 is not limited", async () => {
    const throttle = answering({ allowed: false });
    const response = await rateLimited(throttle, served, { key: () => null, cost: () => 0 })(get());
    expect([response.status, throttle.take.mock.calls]).toEqual([200, []]);
  });

  test.each([
    ["burst", { count: 100, period: 1000, burst: 5 }, { cost: 6, count: 500 }],
    ["count", { count: 100, period: 1000 }, { cost: 101 }],
    ["the key's own count", { count: 100, period: 1000 }, { cost: 11, count: 10 }],
    ["a count of 0", { count: 100, period: 1000, burst: 5 }, { count: 0 }],
    ["any number", { count: 100, period: 1000 }, { cost: () => 1e30 }],
  ])("a cost above %s gets 429 without Retry-After", async (_, limit, options) => {
    const throttle = answering({}, limit);
    const response = await rateLimited(throttle, served, { ...anyone, ...options })(get());
    expect(fieldsOf(response)).toEqual([expect.stringContaining('"api";q='), null, null]);
    expect(await problemIn(response)).toMatchObject({
      status: 429,
      detail: expect.stringContaining("not help"),
    });
    expect(throttle.take).not.toHaveBeenCalled();
  });

  test("a key's own count allows a cost above the throttle's", async () => {
    const server = rateLimited(answering({}), served, { ...anyone, cost: 500, count: 500 });
    expect((await server(get())).status).toBe(200);
  });
});

describe("the headers", () => {
  test("on a refusal, Retry-After and t agree, rounded up", async () => {
    const throttle = answering({ allowed: false, remaining: 0, retryIn: 35_001, resetIn: 720_000 });
    const response = await rateLimited(throttle, served, anyone)(get());
    expect(fieldsOf(response)).toEqual(['"api";q=100;w=60', '"api";r=0;t=36', "36"]);
  });

  test.each<[Throttle["limit"], string]>([
    [{ count: 5, period: 1100 }, "q=5;w=2"],
    [{ count: 5, resets: "day" }, "q=5;w=86400"],
    [{ count: 5, resets: "week" }, "q=5;w=604800"],
    [{ count: 5, resets: "month" }, "q=5"],
    [{ count: Number.MAX_SAFE_INTEGER, period: 2000 }, "q=999999999999999;w=2"],
  ])("the policy of %j is %s", async (limit, parameters) => {
    const response = await rateLimited(answering({}, limit), served, anyone)(get());
    expect(fieldsOf(response)).toEqual([`"api";${parameters}`, '"api";r=7;t=2', null]);
  });

  test.each([
    ['a "b" \\', '"a \\"b\\" \\\\"'],
    ["a\r\nb\x7f", '"a%0D%0Ab%7F"'],
    ["é😀\ud800", '"%C3%A9%F0%9F%98%80%EF%BF%BD"'],
    ['"'.repeat(5000), `"${'\\"'.repeat(256)}"`],
  ])("a throttle's name is a valid String (%#)", async (name, item) => {
    const response = await rateLimited(throttleOf(2, name), served, anyone)(get());
    expect(response.headers.get("RateLimit")).toBe(`${item};r=1;t=3600`);
  });

  test("nested limiters each add an item", async () => {
    const server = rateLimited(
      throttleOf(5, "outer"),
      rateLimited(throttleOf(1, "inner"), served, anyone),
      anyone,
    );
    expect(fieldsOf(await server(get()))).toEqual([
      '"inner";q=100;w=360000, "outer";q=100;w=360000',
      '"inner";r=0;t=3600, "outer";r=4;t=3600',
      null,
    ]);
    expect(await problemIn(await server(get()))).toMatchObject({ "violated-policies": ["inner"] });
  });
});

describe("the handler's response", () => {
  const through = (response: unknown) =>
    rateLimited(answering({}), () => response as Response, anyone)(get());

  test("may be a redirect", async () => {
    const { status, headers } = await through(Response.redirect("http://localhost/next", 303));
    expect([status, headers.get("Location"), headers.has("RateLimit")]).toEqual([
      303,
      "http://localhost/next",
      true,
    ]);
  });

  test("may be a constant without a body", async () => {
    const constant = new Response(null, { status: 204 });
    await through(constant);
    expect((await through(constant)).headers.get("RateLimit")).toBe('"api";r=7;t=2');
    expect(constant.headers.has("RateLimit")).toBe(false);
  });

  test("keeps its statusText and each cookie", async () => {
    const headers = ["a=1", "b=2"].map((cookie) => ["Set-Cookie", cookie]);
    const response = await through(new Response(null, { status: 202, statusText: "Queued", headers }));
    expect([response.statusText, response.headers.getSetCookie()]).toEqual(["Queued", ["a=1", "b=2"]]);
  });

  test("is not buffered", async () => {
    const { stream, pulls } = countingStream();
    const reader = (await through(new Response(stream))).body.getReader();
    expect((await reader.read()).value).toHaveLength(1000);
    expect(pulls()).toBeLessThan(10);
    await reader.cancel();
  });

  test("still hears that its client has left", async () => {
    const cancelled = deferred<boolean>();
    const response = await through(
      new Response(new ReadableStream({ cancel: () => cancelled.resolve(true) })),
    );
    await response.body.cancel();
    expect(await cancelled.promise).toBe(true);
  });

  test("may be nothing, or a network error", async () => {
    const error = Response.error();
    expect(await through(undefined)).toBeUndefined();
    expect(await through(error)).toBe(error);
  });
});

describe("a failure", () => {
  test.each([
    [undefined, "key gave nothing"],
    [null, "key gave nothing"],
    ["", "key gave nothing"],
    ["secret".repeat(5000), "key gave more than 8192 characters"],
  ])("to name the caller is a 400, whose cause is logged (%#)", async (key, cause) => {
    const logged = watchConsole();
    const [throttle, handler] = [answering({}), vi.fn(served)];
    const response = await rateLimited(throttle, handler, { key: () => key })(get());
    expect(await problemIn(response)).toMatchObject({
      status: 400,
      detail: expect.stringContaining("caller"),
    });
    expect([throttle.take.mock.calls, handler.mock.calls]).toEqual([[], []]);
    expect(logged()).toContain(`Cannot limit a handler by throttle "api": ${cause}`);
    expect(logged()).not.toContain("secret");
  });

  test.each([
    [{ key: () => ({ id: 7 }) }, "the result of key must be a non-empty string"],
    [{ ...anyone, cost: () => Number.NaN }, "the result of cost must be an integer of at least 0"],
    [{ ...anyone, count: () => "100" }, "the result of count must be an integer of at least 0"],
  ])("of a callback's type names it (%#)", async (options, message) => {
    await expect(rateLimited(throttleOf(), served, options)(get())).rejects.toThrow(message);
  });

  test("of the store is a 503, and is logged", async () => {
    const logged = watchConsole();
    const throttle = answering({});
    throttle.take.mockRejectedValue(new StoreError("Cannot reach db.internal"));
    const response = await rateLimited(throttle, served, anyone)(get());
    expect(fieldsOf(response)).toEqual([null, null, "5"]);
    expect(JSON.stringify(await problemIn(response))).not.toContain("db.internal");
    expect([response.status, logged()]).toEqual([503, expect.stringContaining("db.internal")]);
  });

  test.each([
    [true, 200, null],
    [false, 503, "5"],
  ])("that whenDown has decided (allowed: %s) sends no numbers", async (allowed, status, retryAfter) => {
    const response = await rateLimited(answering({ allowed, isDown: true }), served, anyone)(get());
    expect([response.status, ...fieldsOf(response)]).toEqual([status, null, null, retryAfter]);
  });

  test.each([new StoreError("its own"), new RangeError("its own")])(
    "of the handler or a callback passes through: %s",
    async (error) => {
      const fail = () => Promise.reject(error);
      await expect(rateLimited(throttleOf(), fail, anyone)(get())).rejects.toBe(error);
      await expect(rateLimited(throttleOf(), served, { key: fail })(get())).rejects.toBe(error);
    },
  );

  test.each([
    [[memoryStore(), served, anyone], "throttle must be a throttle from createThrottle"],
    [[throttleOf(), undefined, anyone], "handler must be a function"],
    [[throttleOf(), served], "key must be a function"],
    [[throttleOf(), served, { ...anyone, cost: -1 }], "cost must be an integer of at least 0"],
    [[throttleOf(), served, { ...anyone, costs: 1 }], 'unknown option "costs"'],
  ])("in the arguments is refused at once (%#)", (args, message) => {
    expect(() => rateLimited(...args)).toThrow(message);
  });
});
