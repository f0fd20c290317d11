// No error of a cache vanishes, and none quotes an argument or a value.
import { expect, it } from "vitest";
import * as z from "zod";
import { createCache, memoryStore, rawCodec } from "../../mod.ts";
import { until } from "../fixtures/events.ts";
import { intercept } from "../fixtures/intercept.ts";
import { failing, heldLoader, observer, timeTravel } from "./fixtures/caches.ts";
import { logsAbout } from "./fixtures/console.ts";

function breakable() {
  const state = { isDown: false };
  const store = intercept(memoryStore(), (_, send) =>
    state.isDown ? Promise.reject(new Error('The client is closed, command was: ["secret"]')) : send(),
  );
  return { state, store };
}

it("an outage is logged once, with the cause and no value or argument", async () => {
  const logs = logsAbout("outage");
  const { state, store } = breakable();
  const ask = createCache(store, "outage").wrap("ask", (_apiKey: string, page: number) => page);
  await ask("secret", 0);
  state.isDown = true;
  for (const page of [1, 2, 3, 4]) expect(await ask("secret", page)).toBe(page);
  expect(logs()).toEqual([expect.stringContaining("The client is closed")]);
  expect(logs()[0]).not.toContain("secret");
});

it("nothing is logged with a listener, or of an error that a caller gets", async () => {
  const logs = logsAbout("quiet");
  const { state, store } = breakable();
  await expect(createCache(store, "quiet").fetch("k", failing)).rejects.toThrow("down");
  state.isDown = true;
  await createCache(store, "quiet", observer().options).fetch("k", () => 1);
  expect(logs()).toEqual([]);
});

it.each(["staleIfError", "staleWhileRevalidate"])(
  "a loader's error that %s hides is logged",
  async (window) => {
    const logs = logsAbout("stale");
    const { stores, skip } = timeTravel([memoryStore()]);
    const cache = createCache(stores[0], "stale", { ttl: "1m", [window]: "1h" });
    await cache.set("k", "old");
    skip(120_000);
    expect(await cache.fetch("k", failing)).toBe("old");
    expect(await until(() => logs()[0])).toContain("The origin is down");
  },
);

it("a loader's error is logged if its callers have left", async () => {
  const logs = logsAbout("left");
  const [held, caller] = [heldLoader(), new AbortController()];
  const fetching = createCache(memoryStore(), "left").fetch("k", held.load, { signal: caller.signal });
  await held.started;
  caller.abort();
  await expect(fetching).rejects.toThrow();
  held.reject(new Error("Too late"));
  expect(await until(() => logs()[0])).toContain("Too late");
});

it("a loader's error after the timeout is logged, unless it is only the abort", async () => {
  const logs = logsAbout("late");
  const cache = createCache(memoryStore(), "late", { loadTimeout: 20 });
  const [obedient, other] = [heldLoader(), heldLoader()];
  await Promise.allSettled([cache.fetch(1, obedient.load), cache.fetch(2, other.load)]);
  obedient.reject((await obedient.started).signal.reason);
  other.reject(new Error("Too late"));
  await until(() => logs().length);
  expect(logs()).toEqual([expect.stringContaining("Too late")]);
});

it("a value that is too large, or cannot be read, is logged and not quoted", async () => {
  const logs = logsAbout("values");
  const store = { ...memoryStore(), maxValueBytes: 2000 };
  const codec = { encode: JSON.stringify, decode: JSON.parse };
  const cache = createCache<unknown>(store, "values", {
    codec,
    schema: z.union([z.number(), z.string().min(99)]),
  });
  await cache.fetch("large", () => "secret".repeat(400));
  for (const text of ["secret", '"secret"']) {
    await createCache(store, "values", { codec: rawCodec }).set("k", text);
    expect(await cache.has("k")).toBe(false);
  }
  expect(logs()).toEqual(
    [/bytes/, /its codec's format/, /fails the schema/].map((text) => expect.stringMatching(text)),
  );
  expect(logs().join()).not.toContain("secret");
});

it("no error or event of a wrapped call has its arguments", async () => {
  const seen = observer();
  const cache = createCache(memoryStore(), "test", { loadTimeout: 20, ...seen.options });
  const options = { apiKey: "secret", prompt: "secret" };
  const errors = await Promise.all(
    [() => new Promise(() => {}), () => new AbortController()].map((fn: (_: object) => unknown, at) =>
      cache
        .wrap(
          `ask ${at}`,
          fn,
        )(options)
        .catch((error) => error.stack),
    ),
  );
  expect(errors).toEqual([expect.stringMatching(/ask 0.*took over/), expect.stringContaining("ask 1")]);
  expect(new Set(seen.events.map((event) => event.key))).toEqual(new Set(["ask 0", "ask 1"]));
  expect(JSON.stringify([errors, seen.events])).not.toContain("secret");
});
