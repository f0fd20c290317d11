// Which leases are renewed, and who hears when that fails. On a virtual clock.
import { describe, expect, test } from "vitest";
import {
  createLock,
  createLocks,
  createReadWriteLock,
  createSemaphore,
  type Lock,
  type LockEvent,
  LockLostError,
  memoryStore,
  type Store,
} from "../../mod.ts";
import { watchLog } from "../support/fixtures/console.ts";
import { pass, stall, track, useVirtualClock } from "../support/fixtures/virtual-clock.ts";
import { breakable } from "./fixtures/queue.ts";

useVirtualClock();

const kinds: [string, (store: Store) => Lock][] = [
  ["a mutex", (store) => createLock(store, "key")],
  ["a mutex with a ttl of its own", (store) => createLock(store, "key", { ttl: "5s" })],
  ["a child", (store) => createLock(store, "item", { parent: createLock(store, "key"), reentrant: false })],
  ["a semaphore", (store) => createSemaphore(store, "key", { limit: 2 })],
  ["a reader", (store) => createReadWriteLock(store, "key").read],
  ["a writer", (store) => createReadWriteLock(store, "key").write],
  ["one of a family", (store) => createLocks(store).get("key")],
];

describe.each(kinds)("%s", (_, create) => {
  test.each([
    [undefined, true],
    [{ ttl: "10s", keepAlive: true }, true],
    [{ id: "alice", keepAlive: true }, true],
    [{ ttl: "10s" }, false],
    [{ id: "alice" }, false],
    [{ keepAlive: false }, false],
  ])("acquired with %j is renewed: %s", async (options, isRenewed) => {
    for (const method of ["acquire", "tryAcquire"]) {
      const lock = create(memoryStore());
      const lease = await lock[method](options);
      await pass(100_000);
      expect([await lock.isLocked(), await lease.release()]).toEqual([isRenewed, isRenewed]);
    }
  });
});

const LOST = expect.stringContaining('A lock was lost under its holder: LockLostError: Lock "key" was lost');

describe("a lost lease", () => {
  test.each([undefined, { ttl: "1s" }])(
    "from acquire(%j) throws as it is disposed of, and is not logged",
    async (options) => {
      const log = watchLog();
      const lease = await createLock(memoryStore(), "key").acquire(options);
      stall(31_000);
      await expect(lease[Symbol.asyncDispose]()).rejects.toThrow(LockLostError);
      await pass(100_000);
      expect(log).toEqual([]);
    },
  );

  test("is logged by release, once", async () => {
    const log = watchLog();
    const lock = createLock(memoryStore(), "key");
    const lease = await lock.acquire();
    await lock.forceRelease();
    expect([await lease.release(), log]).toEqual([false, [LOST]]);
    await pass(100_000);
    expect([await lease.release(), log]).toEqual([false, [LOST]]);
  });

  test("is logged if its holder never lets go", async () => {
    const log = watchLog();
    const lock = createLock(memoryStore(), "key");
    await lock.acquire();
    await lock.forceRelease();
    await pass(40_000);
    expect(log).toEqual([LOST]);
  });

  test("is not logged if it had a fixed term, or assertHeld has thrown", async () => {
    const log = watchLog();
    const fixed = await createLock(memoryStore(), "key").acquire({ ttl: "1s" });
    const checked = await createLock(memoryStore(), "key").acquire();
    stall(31_000);
    expect(() => checked.assertHeld()).toThrow(LockLostError);
    expect([await fixed.release(), await checked.release(), log]).toEqual([false, false, []]);
  });

  test.each([
    ["an error of its own", () => new Error("mine"), [LOST]],
    ["the signal's reason", (reason: unknown) => reason, []],
    ["that reason as a cause", (cause: unknown) => new Error("aborted", { cause }), []],
  ])("under work that throws %s is logged only if that hides it", async (_, errorFor, logged) => {
    const log = watchLog();
    const running = createLock(memoryStore(), "key").run((lease) => {
      stall(31_000);
      throw errorFor(lease.signal.reason);
    });
    await expect(running).rejects.toThrow();
    await pass(100_000);
    expect(log).toEqual(logged);
  });

  test("goes to onEvent in place of the log", async () => {
    const [log, events] = [watchLog(), [] as string[]];
    const lease = await createLock(memoryStore(), "key", {
      onEvent: ({ type }) => events.push(type),
    }).acquire();
    stall(31_000);
    await lease.release();
    await pass(100_000);
    expect([events, log]).toEqual([["acquired", "lost"], []]);
  });
});

type Breakable = ReturnType<typeof breakable>;
type Scene = (store: Breakable, options: { onEvent?(event: LockEvent): void }) => Promise<unknown>;

const failures: [string, Scene][] = [
  [
    "A lock was not renewed",
    async (store, options) => {
      await createLock(store, "key", options).acquire();
      store.state = "down";
    },
  ],
  [
    "A lock was not released",
    async (store, options) => {
      const running = track(createLock(store, "key", options).run(() => (store.state = "down")));
      await pass(6000);
      expect(running.state).toBe("resolved");
    },
  ],
  [
    "A wait for a lock was not withdrawn",
    async (store, options) => {
      const controller = new AbortController();
      await createLock(store, "key").acquire({ ttl: "1h" });
      const waiting = track(createLock(store, "key", options).acquire({ signal: controller.signal }));
      await pass(10);
      store.state = "down";
      controller.abort("enough");
      await pass(300);
      expect(waiting.value).toBe("enough");
    },
  ],
  [
    "A semaphore was not renewed or released by id",
    async (store, options) => {
      store.state = "down";
      const renewing = track(createSemaphore(store, "key", { limit: Infinity, ...options }).renew("alice"));
      await pass(6000);
      expect(renewing.value).toBe(true);
    },
  ],
];

test.each(failures)('"%s" goes to onEvent, or else to the log', async (subject, play) => {
  const log = watchLog();
  const errors: unknown[] = [];
  const onEvent = (event: LockEvent) => event.type === "error" && errors.push(event.error);
  for (const options of [{ onEvent }, {}]) {
    expect(log).toEqual([]);
    const store = breakable(memoryStore());
    await play(store, options);
    await pass(16_000);
    store.state = "up";
    await pass(2000);
    expect(errors.length).toBeGreaterThan(0);
  }
  expect(log).toEqual([expect.stringContaining(`${subject}: StoreError`)]);
});
