// Jest runs this under its node and its jsdom environment, which ask for different export conditions.
import { createCache, createLock, LockTimeoutError, memoize, memoryStore } from "oncely";

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

test("a memoized value expires by the fake clock", () => {
  let calls = 0;
  const count = memoize((_: string) => ++calls, { ttl: "1h" });
  expect(count("key")).toBe(1);
  jest.advanceTimersByTime(3_599_000);
  expect(count("key")).toBe(1);
  jest.advanceTimersByTime(2000);
  expect(count("key")).toBe(2);
});

test("a cached value expires by the fake clock", async () => {
  const names = createCache<string>(memoryStore(), "names", { ttl: "1h" });
  await names.fetch("42", () => "Ada");
  jest.advanceTimersByTime(1_800_000);
  expect(await names.fetch("42", () => "Grace")).toBe("Ada");
  jest.advanceTimersByTime(1_801_000);
  expect(await names.fetch("42", () => "Grace")).toBe("Grace");
});

test("a lock's term ends by the fake clock", async () => {
  const lock = createLock(memoryStore(), "report");
  await lock.acquire({ ttl: "1h" });
  jest.advanceTimersByTime(3_599_000);
  expect(await lock.isLocked()).toBe(true);
  jest.advanceTimersByTime(2000);
  expect(await lock.run(() => "ran")).toBe("ran");
});

test("a wait for a lock times out by the fake clock", async () => {
  const lock = createLock(memoryStore(), "report", { ttl: "1h" });
  await lock.acquire();
  const waiting = lock.acquire({ timeout: "1m" }).catch((error: unknown) => error);
  await jest.advanceTimersByTimeAsync(61_000);
  expect(await waiting).toBeInstanceOf(LockTimeoutError);
});
