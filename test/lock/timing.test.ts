// Exact times, on a virtual clock.
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { createLock, createThrottle, LimitError, LockLostError, memoryStore, StoreError } from "../../mod.ts";
import { workCanVanish } from "../../src/core/flight.ts";
import { intercept } from "../fixtures/intercept.ts";
import { pass } from "../support/fixtures/virtual-clock.ts";
import { breakable, queueLength } from "./fixtures/queue.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const polling = () => ({ ...memoryStore(), subscribe: undefined, publish: undefined });
/** What a promise has come to so far. */
function watch(promise: Promise<unknown>) {
  const seen: { value?: unknown; error?: unknown } = {};
  promise.then(
    (value) => Object.assign(seen, { value }),
    (error) => Object.assign(seen, { error }),
  );
  return seen;
}

describe.each([
  ["memory", memoryStore],
  ["a store that only swaps", polling],
])("on %s", (_, createStore) => {
  test("a fixed term ends on time, and its signal with it", async () => {
    const lock = createLock(createStore(), "key");
    const { signal } = await lock.acquire({ keepAlive: false });
    await pass(29_999);
    expect([signal.aborted, await lock.isLocked()]).toEqual([false, true]);
    await pass(1);
    expect([signal.aborted, await lock.isLocked()]).toEqual([true, false]);
  });

  test("a term above 2^31 ms lasts", async () => {
    const lease = await createLock(createStore(), "key").acquire({ ttl: "45d" });
    const { signal } = lease;
    await pass(44 * 86_400_000);
    expect([signal.aborted, lease.expiresIn]).toEqual([false, 86_400_000]);
    await pass(86_400_000);
    expect(signal.aborted).toBe(true);
  });

  test("renewal stops at maxHold", async () => {
    const lease = await createLock(createStore(), "key", { ttl: "3s", maxHold: "10s" }).acquire({
      keepAlive: true,
    });
    const { signal } = lease;
    await pass(9999);
    expect(signal.aborted).toBe(false);
    await pass(1);
    expect(signal.reason).toBeInstanceOf(LockLostError);
    expect(signal.reason.message).toBe('Lock "key" was lost: its maxHold ran out');
  });

  test("waiting ends after 30 s by default, and nothing is left ticking", async () => {
    const lock = createLock(createStore(), "key");
    const held = await lock.acquire({ keepAlive: true });
    const waiter = watch(lock.acquire());
    await pass(29_999);
    expect(waiter).toEqual({});
    await pass(1);
    expect(waiter.error).toMatchObject({ code: "ONCELY_LOCK_TIMEOUT" });
    await held.release();
    await pass(2000);
    expect(vi.getTimerCount()).toBe(0);
  });

  test("a lock that comes free just before the timeout is won", async () => {
    const store = createStore();
    const held = await createLock(store, "key").acquire();
    const waiter = watch(createLock({ ...store }, "key").acquire({ timeout: "10s" }));
    await pass(9999);
    await held.release();
    await pass(1);
    expect(waiter).toMatchObject({ value: { fence: expect.any(Number) } });
  });

  test("a throttle's turns are evenly spaced, with no burst after a rest", async () => {
    const throttle = createThrottle(createStore(), "mail", { period: "1m", count: 4, burst: 1 });
    const turns: number[] = [];
    await throttle.run("key", () => {});
    await pass(600_000);
    for (let second = 0; second < 60; second++) {
      const result = await throttle.run("key", () => turns.push(second));
      if (!result.ran) expect(result.retryIn).toBe((15 - (second % 15)) * 1000);
      await pass(1000);
    }
    expect(turns).toEqual([0, 15, 30, 45]);
  });
});

test("a term counts from before its request was sent", async () => {
  const slow = intercept(memoryStore(), async ({ method }, send) => {
    if (method === "compareAndSwap") await new Promise((resolve) => setTimeout(resolve, 400));
    return send();
  });
  const lease = watch(createLock(slow, "key").acquire({ ttl: 1000 }));
  await pass(400);
  expect(lease.value.expiresIn).toBe(600);
});

test("a wall clock that jumps past the term ends the lease at once, with no timer", async () => {
  const lease = await createLock(memoryStore(), "key").acquire({ keepAlive: true });
  vi.setSystemTime(Date.now() + 31_000);
  expect(() => lease.assertHeld()).toThrow(LockLostError);
});

test("a silent store fails every caller at its own deadline", async () => {
  const store = Object.assign(breakable(memoryStore()), { state: "silent", requestTimeout: undefined });
  const first = watch(createLock(store, "key").acquire());
  await pass(1000);
  const second = watch(createLock(store, "key").tryAcquire());
  await pass(4000);
  expect([first, second]).toEqual([
    { error: new StoreError('Cannot read "lock:key": memory did not answer within 5000 ms') },
    {},
  ]);
  await pass(1000);
  expect(second.error).toBeInstanceOf(StoreError);
  expect(second.error.message).toContain("memory did not answer within 5000 ms");
});

test("a waiter that must poll asks fewer than 30 times in 10 s", async () => {
  const store = polling();
  await createLock(store, "key").acquire();
  let requests = 0;
  const counted = intercept(store, ({ method }, send) => {
    if (method === "get") requests++;
    return send();
  });
  const waiter = watch(createLock(counted, "key").acquire({ timeout: "10s" }));
  await pass(10_000);
  expect(waiter.error).toMatchObject({ code: "ONCELY_LOCK_TIMEOUT" });
  expect(requests).toBeLessThan(30);
});

test("a compare-and-swap store refuses the waiter after the thousandth", async () => {
  const lock = createLock(polling(), "key");
  await lock.acquire();
  const waiters = Array.from({ length: 1001 }, () => watch(lock.acquire()));
  await pass(0);
  expect(waiters.filter(({ error }) => error)).toEqual([
    { error: new LimitError('Cannot wait for lock "key": 1000 others are waiting already') },
  ]);
});

test.each([
  1_800_000_000_000,
  {},
  { earliest: Number.NaN, latest: Number.NaN },
  { earliest: 9e12, latest: 1 },
])("a store whose clock reads %j expires nobody", async (reading) => {
  const store = memoryStore();
  await createLock(store, "key").acquire();
  const lock = createLock({ ...store, now: async () => reading }, "key");
  await expect(lock.tryAcquire()).rejects.toThrow(StoreError);
});

test("a call is sent before the caller's next statement", async () => {
  const lock = createLock(memoryStore(), "key");
  const held = await lock.acquire();
  const [tried] = await Promise.all([lock.tryAcquire(), held.release()]);
  expect(tried).toBeUndefined();
});

describe("with the store down", () => {
  test.each([
    ["tryAcquire", undefined, 5000],
    ["acquire", "30s", 5000],
    ["acquire", "1s", 1000],
  ])("%s with a timeout of %s, which never reached it, gives up after %d ms", async (method, timeout, ms) => {
    const store = Object.assign(breakable(memoryStore()), { state: "down" });
    const call = watch(createLock(store, "key", { timeout })[method]());
    await pass(ms - 4);
    expect(call).toEqual({});
    await pass(5);
    expect(call.error).toBeInstanceOf(StoreError);
  });

  test.each(["down", "silent"])("(%s) waiters that have places last until their timeout", async (state) => {
    const store = breakable({ ...memoryStore(), requestTimeout: 5000 });
    const lock = createLock(store, "key", { ttl: "1h", timeout: "20s" });
    await lock.acquire();
    const waiters = [watch(lock.acquire()), watch(lock.acquire())];
    await pass(100);
    store.state = state;
    await pass(19_890);
    expect(waiters).toEqual([{}, {}]);
    await pass(state === "down" ? 20 : 5020);
    for (const { error } of waiters) expect(error).toBeInstanceOf(StoreError);
  });

  test("waiters whose places have lapsed meanwhile are all served", async () => {
    const store = breakable(memoryStore());
    const lock = createLock(store, "key", { ttl: "5s" });
    await lock.acquire({ keepAlive: false });
    const order: number[] = [];
    for (const at of [0, 1, 2, 3]) lock.run(() => order.push(at));
    await pass(100);
    store.state = "down";
    await pass(10_000);
    store.state = "up";
    await pass(1500);
    expect(order.toSorted()).toEqual([0, 1, 2, 3]);
  });

  test("a signal ends the wait at once", async () => {
    const store = Object.assign(breakable(memoryStore()), { state: "down" });
    const controller = new AbortController();
    const call = watch(createLock(store, "key").acquire({ signal: controller.signal }));
    await pass(2000);
    controller.abort("enough");
    await pass(0);
    expect(call).toEqual({ error: "enough" });
  });
});

test.each([
  ["is notified", memoryStore],
  ["must poll", polling],
])("100 waiters of a process that %s keep their places for the price of two", async (_, createStore) => {
  const store = createStore();
  const held = await createLock({ ...store }, "key").acquire();
  let requests = 0;
  const counted = intercept(store, ({ method }, send) => {
    if (method === "get") requests++;
    return send();
  });
  const order: (number | string)[] = [];
  const lock = createLock(counted, "key");
  for (let at = 0; at < 100; at++) lock.run(() => order.push(at));
  await pass(100);
  createLock({ ...store }, "key").run(() => order.push("late"));
  await pass(10_000);
  // Where a waiter can vanish, each asks for itself, and only those of one tick share a request.
  expect(requests).toBeLessThan(workCanVanish() ? 2000 : 45);
  await held.release();
  await pass(2000);
  expect(order).toEqual([...Array(100).keys(), "late"]);
});

test("a call that joins a lane late in an outage has a time of its own", async () => {
  const store = Object.assign(breakable(memoryStore()), { state: "down" });
  const throttle = createThrottle(store, "mail");
  const early = watch(throttle.run("key", () => "early"));
  await pass(4900);
  const late = watch(throttle.run("key", () => "late"));
  await pass(400);
  store.state = "up";
  await pass(300);
  expect([early.error?.name, late.value]).toEqual(["StoreError", { ran: true, value: "late" }]);
});

test("a place that was given up in an outage is freed soon after it, however long the term", async () => {
  const store = memoryStore();
  await createLock({ ...store }, "key").acquire();
  const flaky = breakable(store);
  // The longest pauses that there can be.
  const random = vi.spyOn(Math, "random").mockReturnValue(0.999);
  const waiter = watch(createLock(flaky, "key", { ttl: "1h", timeout: 100 }).acquire());
  await pass(50);
  flaky.state = "down";
  await pass(1800);
  flaky.state = "up";
  await pass(200);
  random.mockRestore();
  expect(waiter.error).toBeInstanceOf(StoreError);
  expect(await queueLength({ ...store }, "key")).toBe(0);
});
