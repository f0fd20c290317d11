// What every exclusive lock does, whatever its kind and its store.
import { expect, test } from "vitest";
import {
  type Lock,
  LockLostError,
  type LockOptions,
  LockTimeoutError,
  type Store,
  StoreError,
} from "../../mod.ts";
import type { Backend } from "../harness/backends.ts";
import { deferred, sleep, until } from "../harness/events.ts";
import { intercept, resending } from "../harness/intercept.ts";
import { breakable, queued, queueLength } from "./queue.ts";

export type Create = (store: Store, key: string, options?: LockOptions) => Lock;

const isWrite = (method: string): boolean => method === "native" || method === "compareAndSwap";
/** Long enough that a loaded machine loses no place in a queue. */
const PATIENT = { heartbeat: "30s" };

export function mutexSuite(backend: Pick<Backend, "fleet" | "store">, create: Create): void {
  test("runs exclude each other, on one lock object and across processes, with growing fences", async () => {
    const locks = backend.fleet(3).map((store) => create(store, "key"));
    const fences: number[] = [];
    let inside = 0;
    const work = async ({ fence }) => {
      expect(++inside).toBe(1);
      fences.push(fence);
      await sleep(1);
      inside--;
    };
    await Promise.all(Array.from({ length: 12 }, (_, at) => locks[at % 3].run(work)));
    expect(fences).toEqual([...new Set(fences)].sort((a, b) => a - b));
    expect(fences.filter(Number.isSafeInteger)).toHaveLength(12);
    expect(await locks[0].isLocked()).toBe(false);
  });

  test("waiters go in the order they came, and a try does not jump the queue", async () => {
    const stores = backend.fleet(3);
    const held = await create(stores[0], "key").acquire();
    const order: number[] = [];
    const finish = deferred();
    const runs: Promise<unknown>[] = [];
    for (let at = 0; at < 4; at++) {
      runs.push(
        create(stores[at % 3], "key", PATIENT).run(() => order.push(at) && finish.promise, {
          timeout: "50s",
        }),
      );
      await queued(stores[0], "key", at + 1);
    }
    await held.release();
    expect(await create(stores[0], "key").tryRun(() => "jumped")).toEqual({ ran: false });
    finish.resolve();
    await Promise.all(runs);
    expect(order).toEqual([0, 1, 2, 3]);
  });

  test("run gives the work's value or error, and releases either way", async () => {
    const lock = create(backend.store(), "key");
    expect(await lock.run(() => 1)).toBe(1);
    await expect(lock.run(() => Promise.reject(new Error("mine")))).rejects.toThrow("mine");
    expect(await lock.tryRun(() => undefined)).toEqual({ ran: true, value: undefined });
  });

  test("await using releases, and a released lease is over", async () => {
    const lock = create(backend.store(), "key");
    const lease = await lock.acquire();
    {
      await using _ = lease;
      expect(await lock.tryAcquire()).toBeUndefined();
    }
    expect(await lock.isLocked()).toBe(false);
    expect([await lease.release(), await lease.renew(), lease.expiresIn, lease.signal.aborted]).toEqual([
      false,
      false,
      0,
      false,
    ]);
    expect(() => lease.assertHeld()).toThrow(LockLostError);
  });

  test("a lease taken in one process is seen, renewed and released in another, by id", async () => {
    const [here, there] = backend.fleet(2).map((store) => create(store, "key"));
    const id = "alice \n%20 \ud800";
    const lease = await here.acquire({ id, ttl: "1m" });
    expect(await there.tryAcquire({ id })).toBeUndefined();
    expect([await there.renew("bob"), await there.release("bob")]).toEqual([false, false]);
    await expect(there.renewOrThrow("bob")).rejects.toThrow(LockLostError);
    await expect(there.releaseOrThrow("bob")).rejects.toThrow('"bob" does not hold it');
    await there.renewOrThrow(id, { ttl: "45d" });
    expect(await there.renew(id, { ttl: 1 })).toBe(true);
    const [holder, ...others] = await there.holders();
    expect([holder, others]).toMatchObject([{ id, fence: lease.fence, weight: 1 }, []]);
    expect(holder.expiresIn / 86_400_000).toBeCloseTo(45, 2);
    await there.releaseOrThrow(id);
    expect(await lease.renew()).toBe(false);
    expect(lease.signal.reason).toBeInstanceOf(LockLostError);
    expect(await there.release((await here.acquire()).id)).toBe(true);
  });

  test("an expired lease is not revived, and cannot release its successor", async () => {
    const lock = create(backend.store(), "key");
    const lease = await lock.acquire({ id: "alice", ttl: 50 });
    await until(async () => !(await lock.isLocked()));
    expect(() => lease.assertHeld()).toThrow("its term ran out");
    expect([await lease.renew(), await lock.renew("alice"), await lock.isLocked()]).toEqual([
      false,
      false,
      false,
    ]);
    const successor = await lock.acquire({ id: "alice" });
    expect(await lease.release()).toBe(false);
    expect(await lock.holders()).toMatchObject([{ fence: successor.fence }]);
    expect(successor.fence).toBeGreaterThan(lease.fence);
  });

  test("a waiter gets a dead holder's lock, and its term counts from the winning request", async () => {
    const [dead, waiter] = backend.fleet(2).map((store) => create(store, "key"));
    const held = await dead.acquire({ ttl: 1500 });
    const lease = await waiter.acquire({ ttl: 60_000 });
    expect(held.expiresIn).toBe(0);
    expect(lease.expiresIn).toBeGreaterThan(58_600);
  });

  test("run renews past the term, through a renewal that fails", async () => {
    const store = breakable(backend.store());
    const events: string[] = [];
    const onEvent = ({ type }) => {
      events.push(type);
      store.state = type === "acquired" ? "down" : "up";
    };
    await create(store, "key", { ttl: 3000, onEvent }).run(async (lease) => {
      await sleep(3200);
      lease.assertHeld();
    });
    expect([...new Set(events)]).toEqual(["acquired", "error", "renewed", "released"]);
  });

  test("when the store stops answering, the signal aborts and run rejects after its work", async () => {
    const store = breakable(backend.store());
    let hasSettled = false;
    const run = create(store, "key", { ttl: 2500 }).run(async ({ signal }) => {
      store.state = "silent";
      await until(() => signal.aborted);
      hasSettled = true;
    });
    await expect(run).rejects.toThrow(LockLostError);
    expect(hasSettled).toBe(true);
  });

  test("a forced release fails the run, and the work's own error comes first", async () => {
    const lock = create(backend.store(), "key");
    expect(await lock.forceRelease()).toBe(false);
    await expect(lock.run(() => lock.forceRelease())).rejects.toThrow(LockLostError);
    const failing = lock.run(async (lease) => {
      expect([await lock.forceRelease(), await lease.renew()]).toEqual([true, false]);
      throw new Error("mine");
    });
    await expect(failing).rejects.toThrow("mine");
  });

  test("a store that is down is a StoreError, never busy", async () => {
    const store = breakable(backend.store());
    store.state = "down";
    const lock = create(store, "key");
    const calls = [
      lock.tryAcquire(),
      lock.tryRun(() => {}),
      lock.acquire({ timeout: 1 }),
      lock.renew("a"),
      lock.isLocked(),
    ];
    for (const outcome of await Promise.allSettled(calls)) expect(outcome.reason).toBeInstanceOf(StoreError);
  });

  test("a waiter that times out or aborts leaves the queue, and disturbs no other", async () => {
    const [store, other] = backend.fleet(2);
    const lock = create(store, "key", PATIENT);
    const held = await lock.acquire();
    await expect(lock.acquire({ timeout: 0 })).rejects.toThrow(LockTimeoutError);
    await expect(lock.acquire({ timeout: 30 })).rejects.toMatchObject({ code: "ONCELY_LOCK_TIMEOUT" });
    await queued(store, "key", 0);
    const controller = new AbortController();
    const aborted = lock.run(() => "ran", { signal: controller.signal });
    await queued(store, "key", 1);
    const patient = create(other, "key").run(() => "ran");
    await queued(store, "key", 2);
    controller.abort(new Error("enough"));
    await expect(aborted).rejects.toThrow("enough");
    await queued(store, "key", 1);
    await held.release();
    expect(await patient).toBe("ran");
  });

  test("a grant that is in flight when its caller aborts is released", async () => {
    const [store, other] = backend.fleet(2);
    const [granted, reply] = [deferred(), deferred()];
    const slow = intercept(store, async ({ method }, send) => {
      const result = await send();
      if (!isWrite(method)) return result;
      granted.resolve();
      await reply.promise;
      return result;
    });
    const controller = new AbortController();
    const attempt = create(slow, "key", { ttl: "1h" }).acquire({ signal: controller.signal });
    await granted.promise;
    controller.abort();
    await expect(attempt).rejects.toMatchObject({ name: "AbortError" });
    reply.resolve();
    await until(async () => !(await create(other, "key").isLocked()));
  });

  test("a grant whose reply is lost is kept or released, never stranded", async () => {
    const [store, other] = backend.fleet(2);
    let losses = 1;
    const lossy = intercept(store, async ({ method }, send) => {
      const result = await send();
      if (isWrite(method) && losses-- > 0) throw new Error("ECONNRESET");
      return result;
    });
    const outcome = await create(lossy, "key", { ttl: "1h" })
      .run(() => "ran")
      .catch((error) => error.outcomeUnknown);
    expect(outcome).toBe(store.native ? true : "ran");
    await until(async () => !(await create(other, "key").isLocked()));
  });

  test("a waiter whose notification is lost still gets the lock", async () => {
    const [store, other] = backend.fleet(2);
    const deaf = { ...other, subscribe: async () => () => {} };
    const held = await create(store, "key", { ttl: "1h" }).acquire();
    const waiting = create(deaf, "key").run(() => "ran");
    await queued(store, "key", 1);
    await held.release();
    expect(await waiting).toBe("ran");
  });

  test("50 waiters that die cost one heartbeat together", async () => {
    const [store, other] = backend.fleet(2);
    const dying = breakable(other);
    const held = await create(store, "key", { ttl: "1h" }).acquire();
    const dead = Promise.allSettled(Array.from({ length: 50 }, () => create(dying, "key").acquire()));
    await until(async () => (await queueLength(store, "key")) >= 50);
    dying.state = "down";
    await dead;
    await held.release();
    // One after another they would take 150 s.
    expect(await create(store, "key").run(() => "ran", { timeout: "20s" })).toBe("ran");
  });

  test("requests that are sent twice act once", async () => {
    const lock = create(resending(backend.store()), "key");
    await Promise.all([1, 2, 3].map(() => lock.run((lease) => lease.renew())));
    const lease = await lock.tryAcquire({ id: "alice" });
    expect(await lock.holders()).toMatchObject([{ id: "alice", fence: lease.fence }]);
    expect([await lock.release("alice"), await lock.release("alice")]).toEqual([true, false]);
  });

  test("requests that come again late neither retake the lock nor free a later holder", async () => {
    const [store, other] = backend.fleet(2);
    const sent: (() => Promise<unknown>)[] = [];
    const lock = create(
      intercept(store, ({ method }, send) => {
        if (isWrite(method)) sent.push(send);
        return send();
      }),
      "key",
    );
    const witness = create(other, "key");
    await lock.run(() => {});
    for (const resend of sent.splice(0)) await resend();
    expect(await witness.isLocked()).toBe(false);
    await witness.acquire({ id: "alice" });
    await lock.release("alice");
    await witness.acquire({ id: "alice" });
    for (const resend of sent.splice(0)) await resend();
    expect(await witness.isLocked()).toBe(true);
  });

  test("maxHold caps every renewal", async () => {
    const lock = create(backend.store(), "key", { ttl: "1m", maxHold: "2m" });
    const lease = await lock.acquire({ id: "alice" });
    expect([await lease.renew("1h"), await lock.renew("alice", { ttl: "1h" })]).toEqual([true, true]);
    for (const { expiresIn } of [lease, ...(await lock.holders())]) {
      expect(expiresIn).toBeGreaterThan(90_000);
      expect(expiresIn).toBeLessThan(123_000);
    }
  });
}
