import { describe, expect, test } from "vitest";
import { createLock, createSemaphore, LockTimeoutError, memoryStore } from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { deferred, until } from "../fixtures/events.ts";
import { actsAsMutex } from "./fixtures/mutex-suite.ts";
import { breakable, queued } from "./fixtures/queue.ts";

describe.concurrent.each(backends)("a semaphore on $name", (backend) => {
  actsAsMutex("at limit 1", backend, (store, key, options) =>
    createSemaphore(store, key, { ...options, limit: 1 }),
  );

  test("admits up to its limit and no more", async () => {
    const [store, ...rest] = backend.fleet(3);
    const semaphores = rest.map((each) => createSemaphore(each, "key", { limit: 3 }));
    const finish = deferred();
    let [inside, most] = [0, 0];
    const work = async () => {
      most = Math.max(most, ++inside);
      await finish.promise;
      inside--;
    };
    const runs = Array.from({ length: 8 }, (_, at) => semaphores[at % 2].run(work));
    await until(() => inside === 3);
    await queued(store, "key", 5);
    finish.resolve();
    await Promise.all(runs);
    expect(most).toBe(3);
  });

  test("counts weights, takes a limit per call, and refuses an id that holds", async () => {
    const semaphore = createSemaphore(backend.store(), "key", { limit: 5 });
    await semaphore.acquire({ id: "a", weight: 3 });
    expect(await semaphore.tryAcquire({ weight: 3 })).toBeUndefined();
    expect(await semaphore.tryAcquire({ id: "a" })).toBeUndefined();
    expect(await semaphore.tryAcquire({ limit: 3 })).toBeUndefined();
    await semaphore.acquire({ id: "b", weight: 4, limit: 7 });
    expect(await semaphore.count()).toBe(7);
    expect(await semaphore.release("a")).toBe(true);
    expect(await semaphore.holders()).toMatchObject([{ id: "b", weight: 4 }]);
  });

  test("with no limit of its own, still renews and releases a holder whose call had one", async () => {
    const semaphore = createSemaphore(backend.store(), "key", { limit: Infinity });
    await semaphore.acquire({ id: "a", limit: 1 });
    await semaphore.renewOrThrow("a", { ttl: "1h" });
    expect((await semaphore.holders())[0].expiresIn).toBeGreaterThan(3_000_000);
    await semaphore.releaseOrThrow("a");
    expect(await semaphore.count()).toBe(0);
  });

  test("does not let light callers pass a heavy waiter", async () => {
    const store = backend.store();
    const semaphore = createSemaphore(store, "key", { limit: 3, heartbeat: "30s" });
    const light = await semaphore.acquire();
    const heavy = semaphore.acquire({ weight: 3 });
    await queued(store, "key", 1);
    expect(await semaphore.tryAcquire()).toBeUndefined();
    await light.release();
    expect((await heavy).fence).toBeGreaterThan(light.fence);
  });

  test("expires its holders one by one", async () => {
    const semaphore = createSemaphore(backend.store(), "key", { limit: 2 });
    await semaphore.acquire({ id: "stays" });
    await semaphore.acquire({ id: "dies", ttl: 100 });
    await semaphore.acquire({ id: "next" });
    expect((await semaphore.holders()).map(({ id }) => id)).toEqual(["stays", "next"]);
  });

  test("is kept out by a mutex on its key", async () => {
    const store = backend.store();
    await createLock(store, "key").acquire();
    expect(await createSemaphore(store, "key", { limit: 2 ** 31 - 1 }).tryAcquire()).toBeUndefined();
  });
});

describe("without asking the store", () => {
  const down = Object.assign(breakable(memoryStore()), { state: "down" });

  test("limit 0 admits nobody", async () => {
    const semaphore = createSemaphore(down, "key", { limit: 0 });
    expect(await semaphore.tryRun(() => {})).toEqual({ ran: false });
    await expect(semaphore.acquire({ timeout: 20 })).rejects.toThrow(LockTimeoutError);
  });

  test("limit Infinity admits all", async () => {
    const limit = Infinity;
    const semaphore = createSemaphore(down, "key", { limit, onEvent() {} });
    const lease = await semaphore.acquire({ id: "a", weight: 1e9 });
    expect(await semaphore.run(({ fence }) => fence)).toBe(0);
    expect([await lease.renew(), await semaphore.renew("a"), await lease.release()]).toEqual([
      true,
      true,
      true,
    ]);
    expect(await createSemaphore(down, "key", { limit: 1 }).run(() => "ran", { limit })).toBe("ran");
  });
});

test.each([0, 5, Infinity])("a semaphore shows its limit of %d", (limit) => {
  expect(createSemaphore(memoryStore(), "key", { limit }).limit).toBe(limit);
});
