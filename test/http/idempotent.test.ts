import { describe, expect, test, vi } from "vitest";
import {
  ConflictError,
  createOnce,
  createThrottle,
  LockLostError,
  memoryStore,
  type Once,
  type OnceOptions,
  StoreError,
  TimeoutError,
} from "../../mod.ts";
import { idempotent, rateLimited } from "../../src/http/mod.ts";
import { deferred, until } from "../fixtures/events.ts";
import { countingStream, post, problemIn, URL_OF_CHARGES, watchConsole } from "./fixtures/messages.ts";

const onceOf = (options?: OnceOptions): Once => createOnce(memoryStore(), "responses", options);
const created = (): Response => new Response(crypto.randomUUID(), { status: 201 });

function serve(respond: (request: Request) => unknown = created, options: object = {}, once = onceOf()) {
  const handler = vi.fn(respond as typeof created);
  const server = idempotent(once, handler, { scope: () => "ada", ...options });
  /** Sends the requests in turn, and gives each status, with a star for a replay. */
  async function send(...requests: Request[]): Promise<string> {
    const outcomes: string[] = [];
    for (const request of requests) {
      const { status, headers } = await server(request);
      outcomes.push(`${status}${headers.get("Idempotent-Replayed") === "true" ? "*" : ""}`);
    }
    return outcomes.join(" ");
  }
  return { server, send, handler, runs: () => handler.mock.calls.length };
}

const withKey = (key: string): Request => post("1200", { "Idempotency-Key": key });
const keyless = (method: string): Request => new Request(URL_OF_CHARGES, { method });

describe("the key", () => {
  test.each([
    ['"k"', "k"],
    ['"a\\"b\\\\c"', 'a"b\\c'],
    ['"a b";v=1;w="x;y";z', "a b"],
    ['"a,b"', '"a,b"'],
    [`"${"\\\\".repeat(255)}"`, "\\".repeat(255)],
  ])("is the same quoted and bare (%#)", async (one, other) => {
    expect(await serve().send(withKey(one), withKey(other), withKey("K"))).toBe("201 201* 201");
  });

  test.each([
    "",
    '""',
    '"k',
    '"a"b"',
    '"a\\b"',
    '"a", "b"',
    "a, b",
    "a\tb",
    "k".repeat(256),
    "k".repeat(20_000),
  ])("gets 400 if it is malformed, even where none is required (%#)", async (key) => {
    const { server, runs } = serve(created, { required: false });
    const members = await problemIn(await server(withKey(key)));
    expect([members.status, members.title, runs()]).toEqual([400, "Idempotency-Key is malformed", 0]);
  });

  test("is required of POST and PATCH, unless that is turned off", async () => {
    const requests = () => ["POST", "PATCH", "PUT", "DELETE", "POST"].map(keyless);
    expect(await serve().send(...requests())).toBe("400 400 201 201 400");
    expect(await serve(created, { required: false }).send(...requests())).toBe("201 201 201 201 201");
    expect(await problemIn(await serve().server(keyless("POST")))).toMatchObject({
      title: "Idempotency-Key is missing",
    });
  });

  test.each(["GET", "HEAD", "OPTIONS"])("means nothing to %s", async (method) => {
    const scope = vi.fn();
    const keyed = () => post(null, {}, { method });
    expect(await serve(created, { scope }).send(keyless(method), keyed(), keyed())).toBe("201 201 201");
    expect(scope).not.toHaveBeenCalled();
  });

  test.each(["PATCH", "PUT", "DELETE"])("counts for %s", async (method) => {
    expect(await serve().send(post(null, {}, { method }), post(null, {}, { method }))).toBe("201 201*");
  });
});

describe("the scope", () => {
  const scope = async ({ headers }: Request) => headers.get("Account");
  const from = (Account: string, key = "k") => post("1200", { Account, "Idempotency-Key": key });

  test("keeps callers apart, whatever their keys hold", async () => {
    const requests = [
      from("a"),
      from("b"),
      from("a:b", "c"),
      from("a", "b:c"),
      from("a", "b%3Ac"),
      from("a"),
    ];
    expect(await serve(created, { scope }).send(...requests)).toBe("201 201 201 201 201 201*");
  });

  test("may be long, beside the longest key", async () => {
    const request = () => from("a".repeat(8192), ":".repeat(255));
    expect(await serve(created, { scope }).send(request(), request())).toBe("201 201*");
  });

  test.each([undefined, null, "", "a".repeat(8193)])(
    "that names nobody gets 400, and a log (%#)",
    async (given) => {
      const logged = watchConsole();
      const { send, runs } = serve(created, { scope: () => given });
      expect([await send(post(), post()), runs()]).toEqual(["400 400", 0]);
      expect(logged()).toContain("Cannot make a handler idempotent: scope gave");
    },
  );

  test("is refused if it is an object, or is left out", async () => {
    await expect(serve(created, { scope: () => ({}) }).server(post())).rejects.toThrow(
      "the result of scope must",
    );
    expect(() => idempotent(onceOf(), created)).toThrow("scope must be a function");
    expect(() => idempotent(memoryStore(), created, { scope })).toThrow(
      "once must be a once from createOnce",
    );
  });
});

describe("the request", () => {
  test("reaches the handler itself and unread, with every other argument", async () => {
    const scope = vi.fn(() => 7);
    const { server, handler } = serve(async (request) => new Response(await request.text()), { scope });
    const args = [post("1200"), { name: "env" }, { name: "ctx" }];
    expect(await (await server(...args)).text()).toBe("1200");
    for (const { mock } of [handler, scope])
      expect(mock.calls[0].map((arg) => args.indexOf(arg))).toEqual([0, 1, 2]);
  });

  test("gets 422 with another body, method, path, query or media type, but not for other headers", async () => {
    const text = { "Content-Type": "text/plain" };
    const at = (url: string) => new Request(url, post("1200", text));
    const others = [
      post("9900", text),
      post("1200", text, { method: "PATCH" }),
      at(`${URL_OF_CHARGES}/7`),
      at(`${URL_OF_CHARGES}?live`),
      post("1200", { "Content-Type": "application/json" }),
    ];
    const retry = post("1200", { "Content-Type": "Text/Plain; charset=utf-8", Authorization: "fresh" });
    const { send, server } = serve();
    expect(await send(post("1200", text), ...others, retry)).toBe("201 422 422 422 422 422 201*");
    expect(await problemIn(await server(post("1")))).toMatchObject({
      title: "Idempotency-Key is already used",
    });
  });

  test("that is a form is a replay with a new boundary, and gets 422 if anything else differs", async () => {
    const form = ({ field = "note", note = "hi", name = "a.bin", type = "image/png", last = 255 } = {}) => {
      const data = new FormData();
      data.append(field, note);
      data.append("file", new Blob([new Uint8Array([0, 13, 10, last])], { type }), name);
      return post(data);
    };
    const changes = [
      { field: "memo" },
      { note: "ho" },
      { name: "b.bin" },
      { type: "image/gif" },
      { last: 254 },
    ];
    const { send } = serve(async (request) => new Response((await request.formData()).get("note")));
    expect(await send(form(), form(), ...changes.map(form))).toBe("200 200* 422 422 422 422 422");
  });

  test("has a boundary only at the start of a line, quoted or not", async () => {
    const form = (boundary: string, text: string, parameter = boundary) =>
      post(
        `--${boundary}\r\nContent-Disposition: form-data; name="a"\r\n\r\n${text}\r\n--${boundary}--\r\n`,
        {
          "Content-Type": `multipart/form-data; charset=utf-8; Boundary=${parameter}`,
        },
      );
    const requests = [form("x", "1--x"), form("y z", "1--x", '"y z"'), form("y", "1--y")];
    expect(await serve().send(...requests)).toBe("201 201* 422");
  });

  test("gets 413 for its Content-Length, or once its stream is past the limit, and leaves the key unused", async () => {
    const { stream, pulls } = countingStream();
    const { send } = serve(created, { maxBodyBytes: 3000 });
    const requests = [post("1", { "Content-Length": "3001" }), post(stream), post(countingStream(3).stream)];
    expect(await send(...requests)).toBe("413 413 201");
    expect(pulls()).toBeLessThan(50);
  });

  test("that has been read already is refused by name", async () => {
    const { server } = serve(created, { scope: (request: Request) => request.text() });
    await expect(server(post())).rejects.toThrow("body has been read already");
  });
});

describe("a replay", () => {
  const whole = async (response: Response) => ({
    status: [response.status, response.statusText],
    headers: [...response.headers].filter(([name]) => name !== "idempotent-replayed"),
    body: [...new Uint8Array(await response.arrayBuffer())],
  });
  const cookies = ["a=1; Expires=Thu, 01 Jan 2099 00:00:00 GMT", "b=2"].map((cookie) => [
    "Set-Cookie",
    cookie,
  ]);

  test.each<[string, () => Response]>([
    ["JSON", () => Response.json({ name: "é😀" }, { status: 201, headers: { Location: "/charges/1" } })],
    ["bytes", () => new Response(Uint8Array.from({ length: 256 }, (_, at) => at))],
    ["broken UTF-8", () => new Response(new Uint8Array([97, 255]))],
    ["text with a BOM and no type", () => new Response(new Uint8Array([0xef, 0xbb, 0xbf, 97]))],
    ["no text", () => new Response("")],
    ["a stream", () => new Response(countingStream(3).stream)],
    [
      "a statusText and cookies",
      () => new Response("", { status: 402, statusText: "Declined", headers: cookies }),
    ],
    ["204", () => new Response(null, { status: 204 })],
    ["205", () => new Response(null, { status: 205 })],
    ["304", () => new Response(null, { status: 304 })],
    ["a redirect", () => Response.redirect("http://localhost/charges/1", 303)],
  ])("of %s is whole", async (_, respond) => {
    const { server, runs } = serve(respond);
    const expected = await whole(respond());
    const responses = [await server(post()), await server(post()), await server(post())];
    expect(responses.map(({ headers }) => headers.get("Idempotent-Replayed"))).toEqual([
      null,
      "true",
      "true",
    ]);
    expect([await Promise.all(responses.map(whole)), runs()]).toEqual([Array(3).fill(expected), 1]);
  });

  test("has the numbers of a limiter outside it, and none from one inside", async () => {
    const limited = (name: string, handler: (request: Request) => Response | Promise<Response>) =>
      rateLimited(createThrottle(memoryStore(), name, { count: 1, period: "1h", burst: 5 }), handler, {
        key: () => "ada",
      });
    const server = limited("outer", serve(limited("inner", created)).server);
    expect((await server(post())).headers.get("RateLimit")).toMatch(/^"inner";r=4;t=\d+, "outer";r=4;t=\d+$/);
    const { headers } = await server(post());
    expect(headers.get("RateLimit")).toMatch(/^"outer";r=3;t=\d+$/);
    expect(headers.get("RateLimit-Policy")).toBe('"outer";q=1;w=3600');
  });

  test.each([307, 401, 403, 408, 412, 423, 425, 428, 429, 500, 503])("is not made of %i", async (status) => {
    const { send, handler } = serve();
    handler.mockReturnValueOnce(new Response("Not yet", { status }));
    expect(await send(post(), post("9900"), post(), post())).toBe(`${status} 422 201 201*`);
  });

  test.each([400, 402, 404, 409, 422])("is made of %i, unless that has Retry-After", async (status) => {
    const { send, handler } = serve(() => new Response("No", { status }));
    handler.mockReturnValueOnce(new Response("Not yet", { status, headers: { "Retry-After": "1" } }));
    expect(await send(post(), post(), post())).toBe(`${status} ${status} ${status}*`);
  });

  test("is made of a 202 that has Retry-After", async () => {
    const { send } = serve(() => new Response(null, { status: 202, headers: { "Retry-After": "1" } }));
    expect(await send(post(), post())).toBe("202 202*");
  });

  test("comes from the stored form", async () => {
    const once = onceOf();
    const headers = { "Content-Type": "text/plain", Date: "Thu, 01 Jan 2026 00:00:00 GMT" };
    await serve(() => new Response("paid", { statusText: "Paid", headers }), {}, once).server(
      post("1200", { "Idempotency-Key": "a:b", "Content-Type": "text/plain" }),
    );
    const digest = await crypto.subtle.digest("SHA-256", new TextEncoder().encode("1200"));
    const fingerprint = ["POST", "/charges", "text/plain", "4", digest];
    expect(await once.run("ada:a%3Ab", () => "no record", { fingerprint })).toEqual({
      status: 200,
      statusText: "Paid",
      headers: [["content-type", "text/plain"]],
      body: "paid",
    });
  });
});

describe("a duplicate of a request that is running", () => {
  /** Starts three requests, and gives them once all have reached the once. */
  async function overlap(options?: OnceOptions) {
    const answer = deferred<Response>();
    const once = onceOf(options);
    const run = vi.spyOn(once, "run");
    const served = serve(() => answer.promise, {}, once);
    const first = served.server(post());
    await until(served.runs);
    const responses = [first, served.server(post()), served.server(post())];
    await until(() => run.mock.calls.length === 3);
    return { ...served, answer, responses };
  }

  test.each([201, 502])("waits, and gets its own copy of a %i", async (status) => {
    const { answer, responses, runs } = await overlap();
    answer.resolve(new Response("the answer", { status }));
    const shown = responses.map(async (each) => `${(await each).status} ${await (await each).text()}`);
    expect([await Promise.all(shown), runs()]).toEqual([Array(3).fill(`${status} the answer`), 1]);
  });

  test("gets 409 if the wait times out, and the response later", async () => {
    const { answer, responses, send } = await overlap({ timeout: 0 });
    const late = await responses[1];
    expect([(await problemIn(late)).status, late.headers.get("Retry-After")]).toEqual([409, "1"]);
    answer.resolve(created());
    await Promise.all(responses);
    expect(await send(post())).toBe("201*");
  });

  test("shares the handler's error", async () => {
    const { answer, responses, runs } = await overlap();
    const reason = new Error("The bank is down");
    const settled = Promise.allSettled(responses);
    answer.reject(reason);
    expect([await settled, runs()]).toEqual([Array(3).fill({ status: "rejected", reason }), 1]);
  });
});

describe("a failure", () => {
  test.each([
    new ConflictError("its own"),
    new TimeoutError("its own"),
    new StoreError("its own"),
    undefined,
  ])("of the handler passes through, and a retry runs it again: %s", async (error) => {
    const { server, send, handler } = serve();
    handler.mockRejectedValueOnce(error);
    await expect(server(post())).rejects.toBe(error);
    expect(await send(post(), post())).toBe("201 201*");
  });

  test("to keep a large response still sends it, and does not run the handler twice", async () => {
    const logged = watchConsole();
    const { stream, pulls } = countingStream(500);
    const { server, send, runs } = serve(() => new Response(stream), { maxResponseBytes: 3000 });
    const response = await server(post());
    expect(pulls()).toBeLessThan(50);
    expect([(await response.arrayBuffer()).byteLength, await send(post()), runs()]).toEqual([
      500_000,
      "410",
      1,
    ]);
    expect(logged()).toContain("over maxResponseBytes");
  });

  test("of a response's stream is logged, and does not run the handler twice", async () => {
    const logged = watchConsole();
    const pull = (controller: ReadableStreamDefaultController) =>
      controller.error(new Error("The origin left"));
    const { server, send, runs } = serve(() => new Response(new ReadableStream({ pull })));
    await expect((await server(post())).text()).rejects.toThrow("The origin left");
    expect([await send(post()), runs(), logged()]).toEqual([
      "410",
      1,
      expect.stringContaining("The origin left"),
    ]);
  });

  test("to give a response does not run the handler twice", async () => {
    const { server, send, runs } = serve(() => {});
    expect([await server(post()), await send(post()), runs()]).toEqual([undefined, "410", 1]);
  });

  test("of a codec to keep bytes is named, and replays nothing wrong", async () => {
    const logged = watchConsole();
    const once = onceOf({ codec: { encode: JSON.stringify, decode: JSON.parse } });
    expect(await serve(() => new Response(new Uint8Array(3)), {}, once).send(post(), post())).toBe("200 410");
    expect(logged()).toContain("whose codec can hold a Uint8Array");
  });

  describe.each([new StoreError("Cannot reach db.internal"), new LockLostError("db.internal")])(
    "%s",
    (error) => {
      test("before the handler is a 503, and is logged", async () => {
        const logged = watchConsole();
        const response = await serve(created, {}, { ...onceOf(), run: () => Promise.reject(error) }).server(
          post(),
        );
        expect([response.status, response.headers.get("Retry-After")]).toEqual([503, "5"]);
        expect(JSON.stringify(await problemIn(response))).not.toContain("db.internal");
        expect(logged()).toContain("db.internal");
      });

      test("after the handler leaves the client its response, and is logged", async () => {
        const logged = watchConsole();
        const run = (_: string, work: () => Promise<unknown>) => work().then(() => Promise.reject(error));
        const response = await serve(() => new Response("paid"), {}, { ...onceOf(), run }).server(post());
        expect([await response.text(), logged()]).toEqual(["paid", expect.stringContaining("db.internal")]);
      });
    },
  );
});
