import { describe, expect, test } from "vitest";
import {
  createCache,
  createClaims,
  createCounter,
  createLock,
  createLocks,
  createOnce,
  createSemaphore,
  memoryStore,
  migratingStore,
  StoreError,
  UnsupportedError,
} from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { sleep, until } from "../fixtures/events.ts";
import { intercept } from "../fixtures/intercept.ts";
import { queued } from "./fixtures/queue.ts";

const pairs = backends.map((from, at) => ({ from, to: backends[(at + 1) % backends.length] }));

describe.concurrent.each(pairs)("moving locks from $from.name to $to.name", (pair) => {
  const setUp = () => {
    const [from, to] = [pair.from.store(), pair.to.store()];
    const inPhase = (phase) => migratingStore({ from, to, phase: () => phase });
    return {
      from,
      to,
      inPhase,
      locks: ["from", "both", "to"].map((phase) => createLock(inPhase(phase), "key")),
    };
  };

  test("processes one phase apart exclude each other, and a half-won pair is rolled back", async () => {
    const [old, both, next] = setUp().locks;
    for (const [holder, other] of [
      [old, both],
      [both, old],
      [both, next],
      [next, both],
    ]) {
      await using _ = await holder.acquire({ id: "alice" });
      expect(await other.tryAcquire()).toBeUndefined();
      expect(await both.holders()).toMatchObject([{ id: "alice" }]);
      if (holder === next) expect(await old.isLocked()).toBe(false);
    }
  });

  test("a waiter in both phases that gives up frees the first store", async () => {
    const { to, locks } = setUp();
    const [old, both, next] = locks;
    await next.acquire();
    const controller = new AbortController();
    const waiting = both.acquire({ ttl: "1h", signal: controller.signal });
    await queued(to, "key", 1);
    controller.abort();
    await expect(waiting).rejects.toThrow();
    await queued(to, "key", 0);
    await until(async () => !(await old.isLocked()));
  });

  test.each(["from", "to"])(
    "a blip of %s costs a paired release only time, and frees nobody twice",
    async (side) => {
      const stores = { from: pair.from.store(), to: pair.to.store() };
      let isDown = false;
      const flaky = intercept(stores[side], (_, send) =>
        isDown ? Promise.reject(new StoreError("Offline")) : send(),
      );
      const lock = createLock(migratingStore({ ...stores, [side]: flaky, phase: () => "both" }), "key");
      const blip = (): void => {
        isDown = true;
        setTimeout(() => (isDown = false), 200);
      };
      await lock.run(blip);

      await lock.acquire();
      isDown = true;
      const forcing = lock.forceRelease();
      const successor = await createLock(stores[side === "to" ? "from" : "to"], "key").acquire();
      blip();
      expect([await forcing, await successor.release()]).toEqual([true, true]);
    },
  );

  test("a waiter whose first half runs out while the second store stalls starts again", async () => {
    let stalls = 1;
    const slack = 2 * pair.from.slack;
    const to = intercept(pair.to.store(), (_, send) =>
      stalls-- > 0 ? sleep(700 + slack).then(send) : send(),
    );
    const store = migratingStore({ from: pair.from.store(), to, phase: () => "both" });
    expect(await createLock(store, "key", { heartbeat: 500 }).run(() => "ran")).toBe("ran");
  });

  test("the larger fence reaches both stores, whichever clock is ahead", async () => {
    const ahead = (store) => ({
      ...store,
      native: undefined,
      oncelyTraits: {},
      now: async () => ({ earliest: 4e12, latest: 4e12 }),
    });
    for (const skewed of ["from", "to"]) {
      const stores = { from: pair.from.store(), to: pair.to.store() };
      stores[skewed] = ahead(stores[skewed]);
      const fenceOn = (store) => createLock(store, "key").run(({ fence }) => fence);
      const paired = await fenceOn(migratingStore({ ...stores, phase: () => "both" }));
      expect(paired).toBeGreaterThanOrEqual(4e15);
      expect(Math.min(await fenceOn(stores.from), await fenceOn(stores.to))).toBeGreaterThan(paired);
    }
  });

  test("a named holder is renewed and released across a phase, and a paired one is lost with either half", async () => {
    const [old, both, next] = setUp().locks;
    await old.acquire({ id: "alice" });
    expect([await both.renew("alice"), await both.release("alice"), await old.isLocked()]).toEqual([
      true,
      true,
      false,
    ]);
    const lease = await both.acquire({ id: "bob" });
    expect(await both.renew("bob")).toBe(true);
    await next.forceRelease();
    expect([await both.renew("bob"), await lease.renew()]).toEqual([false, false]);
  });

  test("a rolling change under load never admits two, and fences keep growing", async () => {
    const [froms, tos] = [pair.from.fleet(3), pair.to.fleet(3)];
    const phases = ["from", "from", "from"];
    const turns = [0, 0, 0];
    let [inside, lastFence, isRolling] = [0, 0, true];
    const loops = phases.map(async (_, at) => {
      const store = migratingStore({ from: froms[at], to: tos[at], phase: () => phases[at] });
      const lock = createSemaphore(store, "key", { limit: 1 });
      for (; isRolling; turns[at]++) {
        await lock.run(async ({ fence }) => {
          expect([++inside, fence > lastFence]).toEqual([1, true]);
          lastFence = fence;
          await sleep(1);
          inside--;
        });
      }
    });
    const roll = async () => {
      for (const phase of ["both", "to"]) {
        for (const at of phases.keys()) {
          phases[at] = phase;
          const before = turns[at];
          await until(() => turns[at] >= before + 2);
        }
      }
      isRolling = false;
    };
    await Promise.all([...loops, roll()]).finally(() => {
      isRolling = false;
    });
  });
});

test("a family lists the locks of both stores", async () => {
  const [from, to] = [memoryStore(), memoryStore()];
  await Promise.all([createLock(from, "a").acquire(), createLock(to, "b").acquire()]);
  const locks = createLocks(migratingStore({ from, to, phase: async () => "both" }));
  expect([(await locks.list()).map(({ key }) => key), await locks.forceRelease("")]).toEqual([["a", "b"], 2]);
});

test("what cannot migrate refuses the store", async () => {
  const store = migratingStore({ from: memoryStore(), to: memoryStore(), phase: () => "from" });
  for (const create of [createCache, createClaims, createOnce])
    expect(() => create(store, "name")).toThrow(UnsupportedError);
  expect(() => createCounter(store, "name", { flush() {} })).toThrow(
    "only locks and throttles can use a migratingStore",
  );
  await expect(store.get("key")).rejects.toThrow(UnsupportedError);
});
