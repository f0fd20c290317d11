// A store's own onEvent.
import { describe, expect, test } from "vitest";
import * as oncely from "../../mod.ts";
import { createStore } from "../../src/store/session-of.ts";
import { monitorFor } from "../../src/store/store-event.ts";
import { backends } from "../fixtures/backends.ts";
import { deferred, sleep } from "../fixtures/events.ts";
import { SECRET, useEveryFeature } from "./fixtures/every-feature.ts";

const { createCache, createLock, createLocks, createThrottle, memoryStore, StoreError } = oncely;

function listener() {
  const events: oncely.StoreEvent[] = [];
  const heard = () => events.map(({ feature, name, operation }) => [feature, name, operation].join(" "));
  return { events, heard, onEvent: (event: oncely.StoreEvent) => events.push(event) };
}

describe.each(backends)("on $name", (backend) => {
  // Its sweep in the background would be heard too.
  const quiet = backend.name === "nats" ? { sweepInterval: Infinity } : {};
  const open = (onEvent: (event: oncely.StoreEvent) => unknown) =>
    backend.url ? backend.store({ onEvent, allowEviction: true, ...quiet }) : memoryStore({ onEvent });

  test.concurrent("each call tells which feature it is for, by the name that it was given", async () => {
    const { events, onEvent } = listener();
    const store = open(onEvent);
    await useEveryFeature(oncely, store);
    await createCache(store, "a:b").deleteTags(["tag"]);
    const steps = events.filter(({ operation }) => operation === "read" || operation === "write");
    const named = ["cache", "claims", "counter", "job", "map", "once", "queue", "throttle"];
    expect([...new Set(steps.map(({ feature, name }) => `${feature} ${name}`))].sort()).toEqual(
      [...named.map((feature) => `${feature} a:b`), `lock ${SECRET}`, `sequence ${SECRET}`].sort(),
    );
  });

  test.concurrent("a call of the user's own is heard once, with no feature", async () => {
    const { events, onEvent } = listener();
    const store = open(onEvent);
    await store.set("greeting", "hello");
    await store.get("greeting");
    const rest = { feature: undefined, name: undefined, duration: expect.any(Number), error: undefined };
    expect(events).toStrictEqual([
      { operation: "write", ...rest },
      { operation: "read", ...rest },
    ]);
  });

  test.concurrent("a listing is heard, if the store has that", async () => {
    const { events, onEvent } = listener();
    const store = open(onEvent);
    if (store.list) await createLocks(store).list();
    const lists = events.filter(({ operation }) => operation === "list");
    expect([...new Set(lists.map(({ feature }) => feature))]).toEqual(store.list ? ["lock"] : []);
  });

  test.concurrent("a sweep is heard as one, with no feature", async () => {
    const { heard, onEvent } = listener();
    const store = open(onEvent);
    await store.sweep?.();
    expect([...new Set(heard())]).toEqual(store.sweep ? ["  sweep"] : []);
  });
});

test("a step in memory is one call", async () => {
  const { heard, onEvent } = listener();
  const store = memoryStore({ onEvent });
  await createLock(store, "invoice:42").run(() => {});
  await createThrottle(store, "api").take("ada");
  await store.sweep?.();
  expect(heard()).toEqual([
    "lock invoice:42 write",
    "lock invoice:42 write",
    "throttle api write",
    "  sweep",
  ]);
});

test("a step in memory that fails is heard with its error", async () => {
  const { events, onEvent } = listener();
  const store = memoryStore({ onEvent });
  await store.set("sequence:numbers", "no record");
  const error = await oncely
    .createSequence(store, "numbers")
    .next()
    .catch((error) => error);
  expect([error instanceof StoreError, events.at(-1)?.error]).toEqual([true, error]);
});

test.each(["resolve", "reject"] as const)(
  "a call that times out is heard once, though it may %s later",
  async (how) => {
    const { events, onEvent } = listener();
    const late = deferred<undefined>();
    const backend = { ...memoryStore(), requestTimeout: 20, get: () => late.promise };
    const store = createStore({ ...backend, oncelyMonitor: monitorFor(onEvent) });
    const error = await store.get("k").catch((error) => error);
    late[how](undefined);
    await sleep(0);
    expect(error).toBeInstanceOf(StoreError);
    expect(events.map((event) => [event.error, event.duration > 10])).toEqual([[error, true]]);
  },
);

test("onEvent must be a function", () => {
  expect(() => memoryStore({ onEvent: "log" as never })).toThrow(
    'Cannot create a memory store: onEvent must be a function, got "log"',
  );
});
