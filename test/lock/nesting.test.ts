import { describe, expect, test } from "vitest";
import {
  CycleError,
  createLock,
  createLocks,
  createReadWriteLock,
  createSemaphore,
  LimitError,
  LockLostError,
  LockTimeoutError,
  memoryStore,
  UnsupportedError,
} from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { deferred, sleep } from "../fixtures/events.ts";
import { queued } from "./fixtures/queue.ts";

describe.concurrent.each(backends)("on $name", (backend) => {
  const reentrant = { reentrant: true };

  test("a nested run enters at once through any lock object, and the outermost releases", async () => {
    const store = backend.store();
    const [outer, inner] = [createLock(store, "key", reentrant), createLock(store, "key", reentrant)];
    await outer.run(async (lease) => {
      await sleep(1);
      expect(await inner.run(() => inner.tryRun((same) => same))).toEqual({ ran: true, value: lease });
      expect(await outer.isLocked()).toBe(true);
    });
    expect(await outer.isLocked()).toBe(false);
  });

  test("reentrancy is opt-in, and for one call chain, store and key", async () => {
    const [store, elsewhere] = [backend.store(), backend.store()];
    const lock = createLock(store, "key", reentrant);
    const [entered, finish, later] = [deferred(), deferred(), deferred()];
    let detached: Promise<number>;
    const run = lock.run(async (lease) => {
      expect(await createLock(store, "key").tryRun(() => {})).toEqual({ ran: false });
      expect(await createLock(elsewhere, "key", reentrant).run(({ id }) => id)).not.toBe(lease.id);
      expect(await createLock(store, "other", reentrant).run(({ id }) => id)).not.toBe(lease.id);
      detached = later.promise.then(() => lock.run(({ fence }) => fence));
      entered.resolve();
      await finish.promise;
      return lease.fence;
    });
    await entered.promise;
    expect(await lock.tryRun(() => {})).toEqual({ ran: false });
    finish.resolve();
    const fence = await run;
    later.resolve();
    expect(await detached).toBeGreaterThan(fence);
  });

  test("a writer may read inside its run, and a reader that would write is told so", async () => {
    const { read, write } = createReadWriteLock(backend.store(), "key", reentrant);
    expect(await write.run(() => read.run(() => write.run(() => "ran")))).toBe("ran");
    await expect(read.run(() => write.run(() => {}))).rejects.toThrow(UnsupportedError);
  });

  test("a run that an unlimited semaphore admitted holds nothing to reenter", async () => {
    const semaphore = createSemaphore(backend.store(), "key", { ...reentrant, limit: 1 });
    await semaphore.acquire();
    expect(await semaphore.run(() => semaphore.tryRun(() => {}), { limit: Infinity })).toEqual({
      ran: false,
    });
  });

  test("an order and its items share one lock, in whichever order they nest", async () => {
    const store = backend.store();
    const order = createLock(store, "order", { ttl: "1h" });
    const item = createLock(store, "item", { parent: order });
    const part = createLock(store, "part", { parent: async () => item });
    expect(await order.run(() => part.run(() => item.run(() => "down")))).toBe("down");
    expect(await part.run(() => order.run(() => "up"))).toBe("up");

    const lease = await part.acquire({ id: "alice" });
    expect(lease.expiresIn).toBeGreaterThan(3_000_000);
    expect(await item.tryAcquire()).toBeUndefined();
    expect(await createLock(store, "part").isLocked()).toBe(false);
    expect([await order.holders(), await item.release("alice")]).toMatchObject([[{ id: "alice" }], true]);
    expect(await createLock(store, "orphan", { parent: () => null }).run(() => "root")).toBe("root");
  });

  test("several keys in opposite orders do not deadlock", async () => {
    const [here, there] = backend.fleet(2).map((store) => createLocks(store));
    const balances = { a: 0, b: 0, c: 0 };
    const move = (locks, from, to) =>
      locks.run([from, to, from], async (leases) => {
        expect(leases[0]).toBe(leases[2]);
        expect(await locks.get(to).holders()).toMatchObject([{ id: leases[1].id }]);
        const [source, target] = [balances[from], balances[to]];
        await sleep(1);
        [balances[from], balances[to]] = [source - 1, target + 1];
      });
    await Promise.all(
      [1, 2].flatMap(() => [
        move(here, "a", "b"),
        move(there, "b", "a"),
        move(here, "c", "a"),
        move(there, "b", "c"),
      ]),
    );
    expect(balances).toEqual({ a: 2, b: -2, c: 0 });
  });

  test("several keys are taken all or none", async () => {
    const store = backend.store();
    const locks = createLocks(store, { ttl: "1h" });
    const blocker = await locks.get("b").acquire();
    expect(blocker.expiresIn).toBeGreaterThan(3_000_000);
    expect(await locks.tryRun(["a", "b"], () => {})).toEqual({ ran: false });
    await expect(locks.run(["b", "a"], () => {}, { timeout: 20 })).rejects.toThrow(LockTimeoutError);
    expect(await locks.get("a").isLocked()).toBe(false);
    const waiting = locks.run(["a", "b"], () => locks.get("a").forceRelease());
    await queued(store, "b", 1);
    await blocker.release();
    await expect(waiting).rejects.toThrow(LockLostError);
    expect(await locks.tryRun("a", ({ id }) => id, { id: "me" })).toEqual({ ran: true, value: "me" });
  });

  test("an operator lists held locks and forces them free, where the store can list", async () => {
    const store = backend.store();
    const locks = createLocks(store);
    for (const key of ["page:*", "page:{1}", "pages", "other"]) await locks.get(key).acquire({ id: key });
    await locks.run("page:free", () => {});
    if (!store.list) return expect(locks.list("page:")).rejects.toThrow(UnsupportedError);
    expect(await locks.list("page:")).toMatchObject(
      ["page:*", "page:{1}"].map((key) => ({ key, holders: [{ id: key }] })),
    );
    expect(await locks.forceRelease("page:*")).toBe(1);
    expect((await locks.list()).map(({ key }) => key)).toEqual(["other", "pages", "page:{1}"].sort());
  });
});

test("a cycle of parents is a CycleError that names the path, even through new lock objects", async () => {
  const store = memoryStore();
  const lockOf = (key) => createLock(store, key, { parent: () => lockOf(key === "a" ? "b" : "a") });
  await expect(lockOf("a").run(() => {})).rejects.toThrow(
    new CycleError('Cannot find the root of lock "a": "a" -> "b" -> "a"'),
  );
  const endless = (depth) => createLock(store, `${depth}`, { parent: () => endless(depth + 1) });
  await expect(endless(0).isLocked()).rejects.toThrow(LimitError);
});

test.each(["returns", "throws"])(
  "a lock is held until a nested run ends that outlives one that %s",
  async (how) => {
    const store = memoryStore();
    const lock = createLock(store, "key", { reentrant: true, ttl: 600 });
    const [finish, other] = [deferred(), createLock(store, "key")];
    let nested: Promise<unknown> | undefined;
    const outer = lock.run(() => {
      nested = lock.run(() => finish.promise.then(() => lock.run(({ expiresIn }) => expiresIn > 0)));
      if (how === "throws") throw new Error("mine");
    });
    expect(await outer.catch(({ message }) => message)).toBe(how === "throws" ? "mine" : undefined);
    await expect(other.acquire({ timeout: 700 })).rejects.toThrow(LockTimeoutError);
    finish.resolve();
    expect([await nested, await other.isLocked()]).toEqual([true, false]);
  },
);

test("a call from a run that has ended does not join a nested run that goes on", async () => {
  const lock = createLock(memoryStore(), "key", { reentrant: true });
  const [ended, finish] = [deferred(), deferred()];
  const { nested, late } = await lock.run(() => ({
    nested: lock.run(() => finish.promise),
    late: ended.promise.then(() => lock.tryRun(() => {})),
  }));
  ended.resolve();
  expect(await late).toEqual({ ran: false });
  await lock.forceRelease();
  finish.resolve();
  await expect(nested).rejects.toThrow(LockLostError);
});

test.each([
  ["acquire", true, /acquire never re-enters$/],
  ["acquire", false, /acquire never re-enters$/],
  ["run", false, /to re-enter, give its lock reentrant: true$/],
] as const)(
  "%s inside a run, with reentrant: %s, times out and says why",
  async (method, reentrant, hint) => {
    const store = memoryStore();
    const inner = createLock(store, "key", { reentrant, timeout: 1 });
    const nested = (): Promise<unknown> => (method === "run" ? inner.run(() => {}) : inner.acquire());
    await expect(createLock(store, "key", { reentrant: true }).run(nested)).rejects.toThrow(hint);
  },
);
