// A throttle whose store is down, and what it remembers of refusals, on a virtual clock.
import { describe, expect, test, vi } from "vitest";
import { createThrottle, memoryStore, StoreError, takeAll } from "../../../mod.ts";
import { intercept } from "../../fixtures/intercept.ts";
import { breakable } from "../../lock/fixtures/queue.ts";
import { letWorkVanish, pass, track, useVirtualClock } from "../../support/fixtures/virtual-clock.ts";

useVirtualClock();

/** Gives what a call came to, and after how many milliseconds. */
async function timed(calling: Promise<unknown>) {
  const [call, started] = [track(calling), Date.now()];
  for (await pass(0); call.state === "pending"; ) await pass(10);
  return [call.value, Date.now() - started];
}

function onBreakable(options: object = {}) {
  const store = breakable({ ...memoryStore(), requestTimeout: 5000 });
  return { store, api: createThrottle(store, "api", { count: 100, ...options }) };
}

describe.each(["down", "silent"] as const)("while the store is %s", (state) => {
  test("only the first take waits it out, and takes go on as soon as it is back", async () => {
    const { store, api } = onBreakable();
    store.state = state;
    expect(await timed(api.take("key"))).toEqual([expect.any(StoreError), 5000]);
    const waits = [];
    for (let at = 0; at < 200; at++) {
      // A handler may make its throttle anew for each request.
      const [error, ms] = await timed(createThrottle(store, "other").take(at));
      expect(error).toBeInstanceOf(StoreError);
      waits.push(ms);
      await pass(100);
    }
    expect([Math.max(...waits) <= 50, waits.filter(Boolean).length <= 50]).toEqual([true, true]);
    store.state = "up";
    await pass(500);
    expect(await timed(api.take("key"))).toEqual([expect.objectContaining({ remaining: 99 }), 0]);
  });

  test("takes that come long after are not refused for an outage that is over", async () => {
    const { store, api } = onBreakable();
    const distant = intercept(store, (_, send) =>
      new Promise((resolve) => setTimeout(resolve, 40)).then(send),
    );
    const far = createThrottle(distant, "api", api.limit);
    store.state = state;
    await timed(far.take("key"));
    store.state = "up";
    await pass(60_000);
    const [answers] = await timed(Promise.all([1, 2, 3].map((key) => far.take(key))));
    expect(answers).toMatchObject(Array(3).fill({ allowed: true }));
  });

  test.each([
    ["allow", { allowed: true, remaining: 0, retryIn: 0, resetIn: 0, isDown: true }],
    ["deny", { allowed: false, remaining: 0, retryIn: 1000, resetIn: 1000, isDown: true }],
  ])("whenDown: %s answers in its place, and reports each failure", async (whenDown, allowance) => {
    const onEvent = vi.fn();
    const { store, api } = onBreakable({ whenDown, onEvent });
    const hold = await api.reserve("key", { cost: 5 });
    store.state = state;
    const calls = [() => api.take(7), () => api.peek(7), () => takeAll([[api, 7]])];
    for (const call of calls) expect((await timed(call()))[0]).toEqual(allowance);
    expect((await timed(api.run(7, () => 1)))[0].ran).toBe(allowance.allowed);
    expect([(await timed(api.refund(7)))[0], (await timed(hold.settle(1)))[0]]).toEqual([
      undefined,
      undefined,
    ]);
    expect(onEvent.mock.calls).toEqual(
      ["7", "7", "7", "7", "7", "key"].map((key) => [{ type: "error", key, error: expect.any(StoreError) }]),
    );
    expect((await timed(api.reset(7)))[0]).toBeInstanceOf(StoreError);
    await expect(api.take("")).rejects.toThrow(TypeError);
  });
});

test("without onEvent, a failure that whenDown hides goes to the console", async () => {
  const log = vi.spyOn(console, "error").mockImplementation(() => {});
  const { store, api } = onBreakable({ whenDown: "allow" });
  store.state = "down";
  for (const key of [1, 2, 3]) await timed(api.take(key));
  expect(log.mock.calls).toEqual([
    ["oncely:", 'Throttle "api" went on without its store:', expect.anything()],
  ]);
});

test("what was reserved in an outage is charged in full when it is settled", async () => {
  const { store, api } = onBreakable({ whenDown: "allow", onEvent() {} });
  store.state = "down";
  const [hold] = await timed(api.reserve("key", { cost: 50 }));
  store.state = "up";
  await hold.settle(20);
  expect((await api.peek("key")).remaining).toBe(80);
});

test("a reservation that may have landed in an outage does not count twice", async () => {
  const shared = memoryStore();
  const store = breakable(
    intercept(shared, async ({ method }, send) => {
      const reply = await send();
      if (method !== "compareAndSwap" || isLost) return reply;
      [isLost, store.state] = [true, "down"];
      throw new Error("ECONNRESET");
    }),
  );
  let isLost = false;
  const api = createThrottle(store, "api", { count: 100, whenDown: "allow", onEvent() {} });
  const [hold] = await timed(api.reserve("key", { cost: 40 }));
  store.state = "up";
  await hold.settle(45);
  expect([hold.isDown, (await api.peek("key")).remaining]).toEqual([true, 55]);
});

test("where a trial vanishes with its request, the outage of a distant store still ends", async () => {
  const endRequests = letWorkVanish();
  const { store, api } = onBreakable();
  const distant = intercept(store, (_, send) => new Promise((resolve) => setTimeout(resolve, 40)).then(send));
  const far = createThrottle(distant, "api", api.limit);
  store.state = "silent";
  await timed(far.take("key"));
  store.state = "up";
  const started = Date.now();
  for (let at = 0; (await timed(far.take(at)))[0] instanceof StoreError && at < 100; at++) {
    endRequests();
    await pass(100);
  }
  expect(Date.now() - started).toBeLessThan(3500);
});

test("a server of a cluster that is down is an outage for its own keys alone", async () => {
  const memory = memoryStore();
  const store = intercept(memory, ({ key }, send) =>
    key.includes("lost") ? Promise.reject(new Error("ECONNRESET")) : send(),
  );
  const oncelyTraits = { serverOf: (key) => key.includes("lost") };
  const api = createThrottle({ ...store, oncelyTraits }, "api", { count: 100 });
  for (const ms of [5000, 0, 0]) {
    const failing = timed(api.take("lost"));
    expect((await api.take("key")).allowed).toBe(true);
    expect(await failing).toEqual([expect.any(StoreError), ms]);
  }
});

test("a settlement that has surely failed can be made again", async () => {
  const { store, api } = onBreakable();
  const hold = await api.reserve("key", { cost: 50 });
  store.state = "down";
  expect((await timed(hold.settle(20)))[0]).toMatchObject({ outcomeUnknown: false });
  store.state = "up";
  await hold.settle(20);
  expect((await api.peek("key")).remaining).toBe(80);
});

test("with whenDown: deny, a waiter waits for the store", async () => {
  const { store, api } = onBreakable({ whenDown: "deny", onEvent() {} });
  store.state = "down";
  const waiting = track(api.wait("key"));
  await pass(20_000);
  expect(waiting.state).toBe("pending");
  store.state = "up";
  await pass(1000);
  expect(waiting.value).toMatchObject({ allowed: true, remaining: 99 });
});

test("a take that lands after its caller was told of the outage is given back", async () => {
  const { store, api } = onBreakable();
  const slow = intercept(store, (_, send) => new Promise((resolve) => setTimeout(resolve, 100)).then(send));
  const far = createThrottle(slow, "api", api.limit);
  store.state = "down";
  await timed(far.take("key"));
  store.state = "up";
  expect(await timed(far.take("key"))).toEqual([expect.any(StoreError), 50]);
  await pass(2000);
  expect((await timed(far.take("key")))[0].remaining).toBe(99);
});

test("one key that fails while others are answered is no outage", async () => {
  const store = intercept(memoryStore(), ({ key }, send) =>
    key.endsWith("lost") ? Promise.reject(new Error("ECONNRESET")) : send(),
  );
  const api = createThrottle(store, "api", { count: 100 });
  for (const _ of [1, 2]) {
    const failing = timed(api.take("lost"));
    await api.take("key");
    expect(await failing).toEqual([expect.any(StoreError), 5000]);
  }
});

describe("a refusal is remembered", () => {
  async function refused(options: object) {
    const shared = memoryStore();
    const store = intercept(shared, ({ method }, send) => {
      if (method === "get") counted.reads++;
      return send();
    });
    const [api, elsewhere] = [store, shared].map((each) => createThrottle(each, "api", options));
    const counted = { api, elsewhere, reads: 0 };
    await api.take("key").then(() => api.take("key"));
    counted.reads = 0;
    return counted;
  }

  test("until its turn, and counts down meanwhile", async () => {
    const seen = await refused({ period: 300 });
    await pass(299);
    expect([await seen.api.take("key"), seen.reads]).toEqual([
      { allowed: false, remaining: 0, retryIn: 1, resetIn: 1 },
      0,
    ]);
    await pass(1);
    expect((await seen.api.take("key")).allowed).toBe(true);
  });

  test("for a second at most, after which a reset elsewhere shows", async () => {
    const { api, elsewhere } = await refused({ period: "1h" });
    await elsewhere.reset("key");
    await pass(1000);
    expect((await api.take("key")).allowed).toBe(true);
  });

  test("but not past a reset or a refund here, even one that is still on its way, or against a larger count", async () => {
    const { api } = await refused({ period: "1h" });
    for (const free of [api.reset, api.refund]) {
      const [, answer] = await Promise.all([free("key"), api.take("key")]);
      expect([answer.allowed, (await api.take("key")).allowed]).toEqual([true, false]);
    }
    expect((await api.take("key", { count: 2 })).allowed).toBe(true);
  });
});
