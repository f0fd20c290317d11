import { expect, test } from "vitest";
import {
  createClaims,
  createLock,
  createLocks,
  createReadWriteLock,
  createSemaphore,
  createShareLock,
  createThrottle,
  LimitError,
  memoryStore,
  migratingStore,
} from "../../mod.ts";
import { intercept } from "../fixtures/intercept.ts";

const calls: string[] = [];
const store = intercept(memoryStore(), ({ method }, send) => calls.push(method) && send());
const lock = createLock(store, "k");
const semaphore = createSemaphore(store, "mail", { limit: 2 });
const work = () => {};

test.each([
  [() => createLock(store, ""), TypeError, 'Cannot create a lock: key must be a non-empty string, got ""'],
  [() => createLock(store, 4.2), TypeError, "key must be a non-empty string, got 4.2"],
  [
    () => createLock(store, "k".repeat(16_385)),
    LimitError,
    "the length of key must be at most 16384, got 16385",
  ],
  [() => createLock({ get() {} }, "k"), TypeError, "store must be a Store"],
  [() => createLock(undefined, "k"), TypeError, "store must be a Store"],
  [() => createLock(store, "k", "30s"), TypeError, 'options must be an object, got "30s"'],
  [() => createLock(store, "k", { tll: 1 }), TypeError, 'unknown option "tll"'],
  [
    () => createLock(store, "k", { ttl: "30" }),
    RangeError,
    'ttl must be a positive duration such as 250 or "30s", got "30"',
  ],
  [() => createLock(store, "k", { ttl: 0 }), RangeError, "got 0"],
  [
    () => createLock(store, "k", { ttl: Infinity }),
    RangeError,
    "ttl must be at most 100 years, got Infinity",
  ],
  [() => createLock(store, "k", { parent: "order" }), TypeError, "parent must be a lock"],
  [() => createLock(store, "k", { parent: () => "order" }).run(work), TypeError, "parent() must be a lock"],
  [() => createReadWriteLock(store, "k", { timeout: -1 }), RangeError, "timeout must be a duration"],
  [() => lock.run(), TypeError, "work must be a function, got undefined"],
  [() => lock.run(work, { weight: 2 }), TypeError, 'unknown option "weight"'],
  [() => lock.tryAcquire({ timeout: 1 }), TypeError, 'unknown option "timeout"'],
  [() => lock.acquire({ id: "" }), TypeError, "id must be a non-empty string"],
  [() => lock.acquire({ signal: {} }), TypeError, "signal must be an AbortSignal"],
  [() => lock.acquire({ signal: AbortSignal.abort(new SyntaxError("gone")) }), SyntaxError, "gone"],
  [() => lock.release(), TypeError, "id must be a non-empty string, got undefined"],
  [() => lock.renew("a", { ttl: Number.NaN }), RangeError, "got NaN"],
  [() => createSemaphore(store, "mail"), TypeError, "limit must be an integer"],
  [
    () => createSemaphore(store, "mail", { limit: 2.5 }),
    RangeError,
    'Cannot create semaphore "mail": limit must be an integer from 0 (nobody) to 2^31 - 1, or Infinity (no limit), got 2.5',
  ],
  [() => createSemaphore(store, "mail", { limit: -1 }), RangeError, "or Infinity (no limit), got -1"],
  [() => createSemaphore(store, "mail", { limit: -Infinity }), RangeError, "got -Infinity"],
  [() => semaphore.run(work, { limit: -1 }), RangeError, "or Infinity (no limit), got -1"],
  [() => semaphore.tryAcquire({ limit: -Infinity }), RangeError, "got -Infinity"],
  [() => semaphore.acquire({ weight: 3 }), RangeError, "weight must be at most the limit, 2, got 3"],
  [() => semaphore.acquire({ weight: 0 }), RangeError, "weight must be an integer of at least 1, got 0"],
  [() => createLocks(store).run(["a", ""], work), TypeError, "each key must be a non-empty string"],
  [() => createLocks(store).forceRelease(), TypeError, "prefix must be a string"],
  [() => createThrottle(store, "t", { count: 0 }), RangeError, "count must be an integer of at least 1"],
  [() => createThrottle(store, "t").run("key"), TypeError, "work must be a function"],
  [
    () => createClaims(store, "c").claim({ sku: 1 }, "a"),
    TypeError,
    "value must be a non-empty string, got an object",
  ],
  [() => createClaims(store, "c").claim("v"), TypeError, "owner must be a non-empty string"],
  [() => createShareLock().exclusive(work, { compatible: "load" }), TypeError, "compatible must be an array"],
  [
    () => createLock(migratingStore({ from: store, to: memoryStore(), phase: () => "old" }), "k").run(work),
    RangeError,
    'phase() must be "from" or "both" or "to", got "old"',
  ],
  [() => migratingStore({ from: store, to: store, phase: work }), TypeError, "the same store"],
])("%s is refused before any request", async (call, Kind, message) => {
  const error = await (async () => call())().catch((thrown) => thrown);
  expect(error).toBeInstanceOf(Kind);
  expect(error.message).toContain(message);
  expect(calls).toEqual([]);
});

test("a listener that throws or rejects breaks nothing", async () => {
  for (const onEvent of [() => JSON.parse("{"), () => Promise.reject(new Error("listener"))]) {
    expect(await createLock(memoryStore(), "k", { onEvent }).run((lease) => lease.renew())).toBe(true);
  }
});
