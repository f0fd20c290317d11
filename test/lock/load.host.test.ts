// What many waiters and holders cost the store. In workerd, where a waiter can vanish, each keeps its own place.
import { describe, expect, test } from "vitest";
import { createLock, createReadWriteLock, createSemaphore, type Store } from "../../mod.ts";
import { routerOf } from "../../src/lock/gate/route.ts";
import { backends } from "../fixtures/backends.ts";
import { sleep } from "../fixtures/events.ts";
import { intercept } from "../fixtures/intercept.ts";
import { placed } from "./fixtures/queue.ts";

function counting(store: Store): Store & { requests: number } {
  const counted = Object.assign(
    intercept(store, ({ method }, send) => {
      if (method === "native" || method === "get") counted.requests++;
      return send();
    }),
    { requests: 0 },
  );
  return counted;
}

describe.concurrent.each(backends)("on $name", (backend) => {
  test("one request keeps several places, and tells which are gone", async () => {
    const { ask } = await routerOf(backend.store(), "keep places")();
    const bid = { op: "acquire", weight: 1, limit: 1, ttl: 60_000, maxHold: Infinity };
    const queue = { heartbeat: 60_000, maxWaiters: 9 };
    for (const token of ["in.a", "in.b", "in.c", "in.d"]) await ask("key", { ...bid, token, queue });
    await ask("key", { op: "release", holder: { token: "in.a" } });
    const keep = { op: "keep", tokens: ["in.b", "in.c", "in.d", "in.e"], heartbeat: 60_000 };
    expect(await ask("key", keep)).toEqual({ status: "kept", absent: ["in.b", "in.e"] });
  });

  test("waiters of two processes are served in order of arrival, however they alternate", async () => {
    const stores = backend.fleet(2).map((store) => ({ ...store }));
    const locks = stores.map((store) => createLock(store, "key", { heartbeat: "6s" }));
    const held = await locks[0].acquire();
    const [order, runs, waiting] = [[], [], [0, 0]];
    for (const [at, side] of [0, 0, 1, 0, 1, 1, 0].entries()) {
      runs.push(locks[side].run(() => order.push(at)));
      await placed(stores[side], ++waiting[side]);
    }
    await held.release();
    await Promise.all(runs);
    expect(order).toEqual([0, 1, 2, 3, 4, 5, 6]);
  });

  test("a task through a busy semaphore costs under four requests", async () => {
    const counted = counting(backend.store());
    const semaphore = createSemaphore(counted, "key", { limit: 10, heartbeat: "6s" });
    await Promise.all(Array.from({ length: 100 }, () => semaphore.run(() => sleep(1))));
    expect(counted.requests).toBeLessThan(400);
  });

  test("a crowd of readers can each renew and leave, and keeps a writer out until the last has", async () => {
    const { read, write } = createReadWriteLock(backend.store(), "key");
    const leases = await Promise.all(Array.from({ length: 40 }, () => read.acquire()));
    const last = leases.splice(17, 1)[0];
    expect(await Promise.all(leases.map((lease) => lease.renew()))).not.toContain(false);
    expect(await read.holders()).toHaveLength(40);
    expect(await Promise.all(leases.toReversed().map((lease) => lease.release()))).not.toContain(false);
    expect([await write.tryAcquire(), await last.release()]).toEqual([undefined, true]);
    expect(await write.tryAcquire()).toBeDefined();
  });
});
