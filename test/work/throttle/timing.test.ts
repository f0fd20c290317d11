// Exact turns and waits, on a virtual clock.
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { createThrottle, memoryStore, StoreError, TimeoutError, takeAll } from "../../../mod.ts";
import { intercept } from "../../fixtures/intercept.ts";
import { breakable } from "../../lock/fixtures/queue.ts";
import { letWorkVanish, pass, stall, track, useVirtualClock } from "../../support/fixtures/virtual-clock.ts";

useVirtualClock();

const EACH_SECOND = { period: "1s" };

/** Starts waits, and notes when each got its turn. */
function waiters(throttle) {
  const started = Date.now();
  const turns: [string, number][] = [];
  const wait = (name: string, options?: object) =>
    track(throttle.wait("key", options).then(() => turns.push([name, Date.now() - started])));
  return { turns, wait };
}

describe.each([
  ["in place", memoryStore],
  ["by compare-and-swap", () => ({ ...memoryStore() })],
])("a throttle that steps %s", (_, createStore) => {
  test("gains its turns evenly, and saves up no more than its burst", async () => {
    const api = createThrottle(createStore(), "api", { period: "1m", count: 100, burst: 20 });
    expect(await api.take("key")).toEqual({ allowed: true, remaining: 19, retryIn: 0, resetIn: 600 });
    expect(await api.take("key", { cost: 19 })).toEqual({
      allowed: true,
      remaining: 0,
      retryIn: 0,
      resetIn: 12_000,
    });
    await pass(1199);
    expect(await api.take("key", { cost: 2 })).toEqual({
      allowed: false,
      remaining: 1,
      retryIn: 1,
      resetIn: 10_801,
    });
    await pass(1);
    expect((await api.take("key", { cost: 2 })).allowed).toBe(true);
    await pass(3_600_000);
    expect(await api.peek("key")).toEqual({ allowed: true, remaining: 20, retryIn: 0, resetIn: 0 });
  });

  test.each([3, 7, 1001, 30_000_001])("loses no turn to rounding at %i a second", async (count) => {
    const api = createThrottle(createStore(), "api", { period: "1s", count, burst: 300 });
    const left: (number | false)[] = [];
    for (let at = 0; at <= 300; at++)
      left.push(await api.take("key").then(({ allowed, remaining }) => allowed && remaining));
    expect(left).toEqual([...[...Array(300).keys()].reverse(), false]);
  });
});

/** A store whose clock is known only within the bounds that the test sets. */
function vague(options: object) {
  const clock = { earliest: 0, latest: 0 };
  const store = { ...memoryStore(), now: async () => ({ ...clock }) };
  const started = Date.now();
  const setClock = (time: number, lag: number, lead: number) => {
    stall(started + time - Date.now());
    Object.assign(clock, { earliest: 1.8e12 + time - lag, latest: 1.8e12 + time + lead });
  };
  return { store, api: createThrottle(store, "api", options), setClock };
}

test.each([
  ["less than the burst, no stretch of time", 150],
  ["more than the burst, no stretch from the start", 1000],
])(
  "on clocks that are vague by %s has a turn too many, and a new key has its whole burst",
  async (_, most) => {
    const [interval, burst] = [100, 6];
    const after = fc.constantFrom(0, 0, 30, 100, 700);
    const call = fc.record({
      after,
      cost: fc.integer({ min: 1, max: 3 }),
      lag: fc.nat(most),
      lead: fc.nat(most),
    });
    const property = fc.asyncProperty(fc.array(call, { minLength: 20, maxLength: 40 }), async (calls) => {
      const { api, setClock } = vague({ period: interval, burst });
      const given: { time: number; cost: number }[] = [];
      const spent = (since: number) => given.slice(since).reduce((sum, each) => sum + each.cost, 0);
      let time = 0;
      for (const { after, cost, lag, lead } of calls) {
        time += after;
        setClock(time, lag, lead);
        const isOwed = spent(0) + cost <= burst;
        const { allowed } = await api.take("key", { cost });
        expect(allowed || !isOwed).toBe(true);
        if (allowed) given.push({ time, cost });
        for (const [at, first] of given.entries()) {
          const early = most === 150 || at === 0 ? 0 : 2 * most;
          expect(spent(at)).toBeLessThanOrEqual(burst + (time - first.time + early) / interval);
        }
      }
    });
    await fc.assert(property, { seed: 15, numRuns: 40 });
  },
);

test("on a clock that is vaguer than its burst, a throttle still serves a slow caller, and a fast one at its rate", async () => {
  const { api, setClock } = vague({ period: "1s", count: 100, burst: 20 });
  const allowed = { slow: 0, fast: 0 };
  for (let time = 0; time < 10_000; time += 10) {
    setClock(time, 1000, 1000);
    if (time % 200 === 0 && (await api.take("slow")).allowed) allowed.slow++;
    if ((await api.take("fast")).allowed) allowed.fast++;
  }
  expect(allowed).toEqual({ slow: 50, fast: 819 });
});

test.each([1, 20])(
  "on a vague clock, an aborted wait gives its whole turn back to a burst of %i",
  async (burst) => {
    const { store, api, setClock } = vague({ period: 600, burst });
    setClock(0, 1000, 1000);
    const controller = new AbortController();
    const aborting = intercept(store, ({ method }, send) => {
      if (method === "compareAndSwap") controller.abort("gone");
      return send();
    });
    const waiting = createThrottle(aborting, "api", { period: 600, burst }).wait("key", {
      signal: controller.signal,
    });
    await expect(waiting).rejects.toBe("gone");
    expect(await api.peek("key")).toEqual({ allowed: true, remaining: burst, retryIn: 0, resetIn: 0 });
  },
);

test("a waiter whose time is up does not pass one that is held up, and with no time at all takes what is there", async () => {
  const { turns, wait } = waiters(createThrottle(memoryStore(), "api", { ...EACH_SECOND, burst: 3 }));
  for (const name of ["a", "b", "c"]) wait(name, { timeout: 0 });
  wait("costly", { cost: 3 });
  const late = wait("late", { timeout: 1500 });
  await pass(3000);
  expect([Object.fromEntries(turns), late.value]).toEqual([
    { a: 0, b: 0, c: 0, costly: 3000 },
    expect.any(TimeoutError),
  ]);
});

test("waiters go in the order of their calls, and a costly one is not overtaken", async () => {
  const { turns, wait } = waiters(createThrottle(memoryStore(), "api", { ...EACH_SECOND, burst: 3 }));
  for (const [name, cost] of Object.entries({ a: 1, b: 1, c: 3, d: 1 })) wait(name, { cost });
  await pass(1500);
  wait("e");
  await pass(5000);
  expect(Object.fromEntries(turns)).toEqual({ a: 0, b: 0, c: 2000, d: 3000, e: 4000 });
});

test("the turn of a waiter that aborts or times out goes to the next", async () => {
  const { turns, wait } = waiters(createThrottle(memoryStore(), "api", EACH_SECOND));
  const controller = new AbortController();
  const { signal } = controller;
  const calls = [
    wait("a"),
    wait("b", { signal }),
    wait("c"),
    wait("d", { timeout: 700 }),
    wait("e", { signal }),
    wait("f"),
  ];
  await pass(500);
  controller.abort("gone");
  await pass(199);
  expect(calls[3].state).toBe("pending");
  await pass(5000);
  expect(Object.fromEntries(turns)).toEqual({ a: 0, c: 1000, f: 2000 });
  expect([1, 3, 4].map((at) => calls[at].value)).toEqual(["gone", expect.any(TimeoutError), "gone"]);
});

test("many waiters cost two requests a turn, and those that fit the burst go together", async () => {
  let reads = 0;
  const store = intercept(memoryStore(), async ({ method }, send) => {
    if (method === "get") await new Promise((resolve) => setTimeout(resolve, 10, reads++));
    return send();
  });
  const { turns, wait } = waiters(createThrottle(store, "api", { period: 100, burst: 20 }));
  for (let at = 0; at < 40; at++) wait(`${at}`);
  await pass(50);
  expect(turns).toHaveLength(20);
  reads = 0;
  await pass(2100);
  expect(turns.map(([name]) => Number(name))).toEqual([...Array(40).keys()]);
  expect(reads).toBeLessThanOrEqual(40);
});

test.each([
  ["a window", {}],
  ["a bucket", { burst: 10 }],
  ["evenly spaced calls", { burst: 1 }],
])(
  "waiters get 100 a second of %s from a store that is 20 ms away, and none comes early",
  async (_, options) => {
    const travel = () => new Promise((resolve) => setTimeout(resolve, 10));
    const store = intercept(memoryStore(), ({ method }, send) =>
      method === "now" ? send() : travel().then(send).finally(travel),
    );
    const { turns, wait } = waiters(createThrottle(store, "api", { count: 100, period: "1s", ...options }));
    for (let at = 0; at < 700; at++) wait(`${at}`);
    await pass(7500);
    expect(turns.map(([name]) => Number(name))).toEqual([...Array(700).keys()]);
    const times = turns.map(([, time]) => time);
    expect((times[699] - times[199]) / 5).toBeLessThan(1000 / 0.95);
    const { burst = 100 } = options;
    const apart = burst === 100 ? 1000 : 10;
    expect(times.filter((time, at) => time - times[at - burst] < apart)).toEqual([]);
  },
);

test("waiters wait a block out, and go at once after a reset, a refund or a settlement here", async () => {
  const api = createThrottle(memoryStore(), "api", { count: 1, period: "1h" });
  const { turns, wait } = waiters(api);
  await api.block("key", "30s");
  for (const name of ["a", "b", "c"]) wait(name);
  await pass(40_000);
  await api.reset("key");
  await pass(100);
  await api.refund("key");
  await pass(100);
  await api.reset("key");
  const hold = await api.reserve("key");
  wait("d");
  await pass(100);
  await hold.settle(0);
  await pass(0);
  expect(Object.fromEntries(turns)).toEqual({ a: 30_000, b: 40_000, c: 40_100, d: 40_300 });
});

test("a waiter for a quota goes at midnight", async () => {
  const api = createThrottle(memoryStore(), "api", { resets: "day", timeZone: "Asia/Tokyo" });
  const { turns, wait } = waiters(api);
  const untilMidnight = 86_400_000 - ((Date.now() + 9 * 3_600_000) % 86_400_000);
  for (const name of ["a", "b"]) wait(name);
  await pass(untilMidnight);
  expect(Object.fromEntries(turns)).toEqual({ a: 0, b: untilMidnight });
});

test("a waiter notices a reset, and asks seldom during a long wait", async () => {
  let reads = 0;
  const store = memoryStore();
  const counted = intercept(store, ({ method }, send) => {
    if (method === "get") reads++;
    return send();
  });
  const { turns, wait } = waiters(createThrottle(counted, "api"));
  for (const name of ["a", "b"]) wait(name);
  await pass(600_000);
  await createThrottle(store, "api").reset("key");
  await pass(60_000);
  expect([turns.length, reads < 25]).toEqual([2, true]);
});

test("waiters fail together when the store does, and the line then starts anew", async () => {
  const store = breakable(memoryStore());
  const { turns, wait } = waiters(createThrottle(store, "api", EACH_SECOND));
  store.state = "down";
  const calls = ["a", "b", "c"].map((name) => wait(name));
  await pass(5100);
  expect(calls.map(({ value }) => value)).toEqual(Array(3).fill(expect.any(StoreError)));
  store.state = "up";
  wait("d");
  await pass(0);
  expect(turns).toEqual([["d", 5100]]);
});

test("a waiter goes on when the request ahead of it has vanished", async () => {
  const endRequests = letWorkVanish();
  const { turns, wait } = waiters(createThrottle(memoryStore(), "api", { period: "5s" }));
  for (const name of ["a", "b"]) wait(name);
  await pass(10);
  endRequests();
  wait("c");
  await pass(6000);
  expect(Object.fromEntries(turns)).toEqual({ a: 0, c: 5000 });
});

test("a cost above the burst is an error that says so, as is any other bad input", async () => {
  const api = createThrottle(memoryStore(), "api", { burst: 5 });
  for (const call of [api.take, api.wait, api.peek]) {
    await expect(call("key", { cost: 6 })).rejects.toThrow(/cost must be at most burst, which is 5, got 6/);
    for (const cost of [0, -1, 1.5, Number.NaN])
      await expect(call("key", { cost })).rejects.toThrow(RangeError);
    await expect(call("key", 2)).rejects.toThrow("options must be an object");
    await expect(call("")).rejects.toThrow("key must be a non-empty string");
  }
  await expect(api.wait("key", { signal: AbortSignal.abort("gone") })).rejects.toBe("gone");
  expect((await api.peek("key")).remaining).toBe(5);
  for (const burst of [0, 2.5, 1e6])
    expect(() => createThrottle(memoryStore(), "api", { burst })).toThrow("burst must be");
});

test.each([
  [{ resets: "month", period: "1d" }, "period must be left out with resets"],
  [{ resets: "month", burst: 5 }, "burst must be left out with resets"],
  [{ resets: "monthly" }, 'resets must be "day" or "week" or "month"'],
  [{ timeZone: "UTC" }, "timeZone must be left out without resets"],
  [{ resets: "day", timeZone: "Paris" }, 'timeZone must be an IANA name such as "Europe/Paris", got "Paris"'],
  [{ period: "1 month" }, 'For a calendar month, pass resets: "month"'],
  [{ whenDown: "open" }, 'whenDown must be "reject" or "allow" or "deny"'],
  [{ blockFor: Infinity }, "blockFor must be at most 100 years"],
])("the options %o are refused", (options, message) => {
  expect(() => createThrottle(memoryStore(), "api", options)).toThrow(message);
});

test("bad input to the other calls is refused, and spends nothing", async () => {
  const api = createThrottle(memoryStore(), "api", { count: 5 });
  const hold = await api.reserve("key", { cost: 2 });
  await expect(api.reserve("key", { cost: 6 })).rejects.toThrow("cost must be at most count, which is 5");
  await expect(api.take("key", { count: 0 })).rejects.toThrow("count must be an integer of at least 1");
  await expect(api.refund("key", { cost: -1 })).rejects.toThrow(RangeError);
  await expect(api.block("key", "30")).rejects.toThrow("duration must be");
  for (const cost of [undefined, -1, 0.5, "1"])
    await expect(hold.settle(cost)).rejects.toThrow("cost must be");
  for (const limits of [[], [api, "key"], undefined])
    await expect(takeAll(limits)).rejects.toThrow("a list of at least one [throttle, key]");
  await expect(takeAll([[api, "key"], [api]])).rejects.toThrow("key must be");
  await hold.settle(1);
  expect((await api.peek("key")).remaining).toBe(4);
});
