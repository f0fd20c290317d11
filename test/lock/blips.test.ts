// A transient fault costs a lock's callers only time.
import { describe, expect, test } from "vitest";
import { createLock, createSemaphore, memoryStore, migratingStore, StoreError } from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { deferred, sleep } from "../fixtures/events.ts";
import { impatient, intercept } from "../fixtures/intercept.ts";
import { blip, breakable, placed, queued } from "./fixtures/queue.ts";

const isWrite = (method: string): boolean => method === "native" || method === "compareAndSwap";

describe.concurrent.each(backends)("on $name", (backend) => {
  test("waiters outlive an outage that is longer than a call's patience, and keep their order", async () => {
    const [store, other] = backend.fleet(2);
    const flaky = impatient(breakable(other));
    const held = await createLock(store, "key").acquire();
    const lock = createLock(flaky, "key", { heartbeat: "20s" });
    const order: number[] = [];
    const runs = Array.from({ length: 12 }, (_, at) => lock.run(() => order.push(at)));
    await placed(flaky, 12);
    await Promise.all([blip(flaky, 400), held.release()]);
    await Promise.all(runs);
    expect(order).toEqual([...order.keys()]);
  });

  test("every call that begins during a blip succeeds after it", async () => {
    const flaky = breakable(backend.store());
    const lock = (key: string) => createLock(flaky, key);
    const [renewed, released] = [await lock("a").acquire(), await lock("b").acquire()];
    for (const key of ["c", "d", "e"]) await lock(key).acquire({ id: "alice" });
    const [, ...results] = await Promise.all([
      blip(flaky, 300),
      renewed.renew(),
      released.release(),
      lock("c").renew("alice"),
      lock("c").isLocked(),
      lock("d").release("alice"),
      lock("e").forceRelease(),
      lock("f").run(() => true),
      lock("g").tryAcquire().then(Boolean),
    ]);
    expect(results).toEqual(Array(8).fill(true));
  });

  test("a release whose reply is lost is still a release, and frees no later holder of its id", async () => {
    const [store, other] = backend.fleet(2);
    // A copy of the memory store goes by swaps, and so leaves the receipts of others in place.
    const witness = createLock({ ...other }, "key");
    let afterNextWrite: (() => Promise<unknown>) | undefined;
    const lossy = intercept(store, async ({ method }, send) => {
      const result = await send();
      const meanwhile = isWrite(method) && afterNextWrite;
      if (!meanwhile) return result;
      afterNextWrite = undefined;
      await meanwhile();
      throw new Error("ECONNRESET");
    });
    const lock = createLock(lossy, "key");
    const lease = await lock.acquire({ id: "alice" });
    for (const release of [() => lease.release(), () => lock.release("alice"), () => lock.forceRelease()]) {
      afterNextWrite = () => witness.acquire({ id: "alice" });
      expect([await release(), await witness.isLocked()]).toEqual([true, true]);
    }
  });

  test("work that ends during a long outage frees its lock once the store is back", async () => {
    const [store, other] = backend.fleet(2);
    const flaky = impatient(breakable(other));
    const events: string[] = [];
    const lock = createLock(flaky, "key", { ttl: "1h", onEvent: ({ type }) => events.push(type) });
    await lock.run(() => (flaky.state = "down"));
    flaky.state = "up";
    expect(await createLock(store, "key").run(() => events.slice(0, 2))).toEqual(["acquired", "error"]);
  });

  test("a grant that its caller never heard of is released once the store is back", async () => {
    const [store, other] = backend.fleet(2);
    const flaky = breakable(
      intercept(other, async ({ method }, send) => {
        const result = await send();
        if (!isWrite(method) || hasFailed) return result;
        [flaky.state, hasFailed] = ["down", true];
        throw new Error("ECONNRESET");
      }),
    );
    let hasFailed = false;
    const taking = createLock(impatient(flaky), "key", { ttl: "1h" }).tryAcquire();
    await expect(taking).rejects.toMatchObject({ name: "StoreError", outcomeUnknown: true });
    await sleep(100);
    expect(await createLock(store, "key").isLocked()).toBe(true);
    flaky.state = "up";
    expect(await createLock(store, "key").run(() => "ran")).toBe("ran");
  });

  test("a corrupt record ends every wait", async () => {
    const store = backend.store();
    const lock = createLock(store, "key", { heartbeat: 900, timeout: "1h" });
    await lock.acquire();
    const waits = Promise.allSettled([lock.acquire(), lock.acquire(), lock.acquire()]);
    await queued(store, "key", 3);
    await store.set("lock:key", "nonsense", 60_000);
    for (const { reason } of await waits) expect(reason).toBeInstanceOf(StoreError);
  });

  test("a lock that is being handed over is locked, and its reservation is counted", async () => {
    const [store, other] = backend.fleet(2);
    const mayConfirm = deferred();
    let isHeldBack = false;
    const sent: Promise<unknown>[] = [];
    const slow = intercept(other, (_, send) => {
      if (isHeldBack) return mayConfirm.promise.then(send);
      sent.push(send());
      return sent.at(-1);
    });
    const semaphore = createSemaphore(store, "key", { limit: 3 });
    const held = await semaphore.acquire({ weight: 3 });
    // With a maxHold, it has to claim its turn on every store.
    const next = createSemaphore(slow, "key", { limit: 3, heartbeat: "30s", maxHold: "1h" }).run(
      () => "ran",
      { weight: 2 },
    );
    await queued(store, "key", 1);
    isHeldBack = true;
    // A poll that is still on its way could land after the release, and claim the turn.
    await Promise.all(sent);
    await held.release();
    const paired = migratingStore({ from: store, to: memoryStore(), phase: () => "both" });
    expect([await semaphore.isLocked(), await semaphore.count(), await semaphore.holders()]).toEqual([
      true,
      2,
      [],
    ]);
    expect(await createSemaphore(paired, "key", { limit: 3 }).count()).toBe(2);
    mayConfirm.resolve();
    expect(await next).toBe("ran");
  });
});
