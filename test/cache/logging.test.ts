import { expect, it, onTestFinished, vi } from "vitest";
import { createCache, memoryStore } from "../../mod.ts";
import { intercept } from "../fixtures/intercept.ts";
import { observer } from "./fixtures/caches.ts";

function warningsAbout(name: string): () => string[] {
  const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  return () => warn.mock.calls.map(String).filter((text) => text.includes(`"${name}"`));
}

function breakable(isDown: boolean) {
  const state = { isDown };
  const store = intercept(memoryStore(), (_, send) =>
    state.isDown ? Promise.reject(new Error('The client is closed, command was: ["secret"]')) : send(),
  );
  return { state, store };
}

it("a store that has never worked gets one warning, with the cause and no value", async () => {
  const warnings = warningsAbout("unconnected");
  const { store } = breakable(true);
  for (const key of [1, 2, 3, 4])
    expect(await createCache(store, "unconnected").fetch(key, () => key)).toBe(key);
  expect(warnings()).toEqual([expect.stringContaining("The client is closed")]);
  expect(warnings()[0]).not.toContain("secret");
});

it("there is none with a listener, or for an outage of a store that has worked", async () => {
  const warnings = warningsAbout("quiet");
  await createCache(breakable(true).store, "quiet", observer().options).fetch("k", () => 1);
  const { state, store } = breakable(false);
  const cache = createCache(store, "quiet");
  await cache.fetch("k", () => 1);
  state.isDown = true;
  expect([await cache.fetch("k", () => 2), warnings()]).toEqual([2, []]);
});

it("without a listener, a value that is too large and a short class name get one warning each", async () => {
  const warnings = warningsAbout("unheard");
  const store = { ...memoryStore(), maxValueBytes: 2000 };
  class R {
    cacheKey = 1;
  }
  for (const _ of [1, 2]) await createCache(store, "unheard").wrap("f", (_: R) => "x".repeat(2000))(new R());
  expect(warnings()).toEqual([expect.stringContaining("cacheName"), expect.stringContaining("too large")]);
});
