// An error that has no caller and no listener goes to the console.
import { describe, expect, test } from "vitest";
import {
  createBatchQueue,
  createClaims,
  createCounter,
  createSequence,
  createThrottle,
  memoryStore,
  migratingStore,
  type Store,
} from "../../mod.ts";
import { deferred, sleep } from "../fixtures/events.ts";
import { intercept } from "../fixtures/intercept.ts";
import { breakable } from "../lock/fixtures/queue.ts";
import { watchLog } from "../support/fixtures/console.ts";
import { pass, stall, track, useVirtualClock } from "../support/fixtures/virtual-clock.ts";

useVirtualClock();

const fail = (): never => {
  throw new Error("mine");
};
const line = (start: string): unknown => expect.stringContaining(start);

describe("a counter", () => {
  const FAILED = 'Counter "views" failed to flush';

  test("logs a timed flush that throws, and thins the repeats", async () => {
    const log = watchLog();
    await createCounter(memoryStore(), "views", { flush: fail }).add("a");
    await pass(55_000);
    expect(log).toEqual([`${FAILED}: Error: mine`]);
  });

  test.each(["flushDue", "flushAll"] as const)(
    "throws the first error of %s, and logs the rest",
    async (method) => {
      const [log, store] = [watchLog(), memoryStore()];
      const adder = createCounter(store, "views", { delay: 0 });
      await Promise.all([adder.add("a"), adder.add("b")]);
      const flush = ({ key }: { key: string }) => Promise.reject(new Error(key));
      const thrown = await createCounter(store, "views", { flush })
        [method]()
        .catch(({ message }) => message);
      expect(log).toEqual([`${FAILED}: Error: ${thrown === "a" ? "b" : "a"}`]);
    },
  );

  test("logs nothing that onEvent hears of", async () => {
    const [log, errors] = [watchLog(), [] as unknown[]];
    await createCounter(memoryStore(), "views", {
      flush: fail,
      onEvent: ({ error }) => errors.push(error),
    }).add("a");
    await pass(10_000);
    expect([errors, log]).toEqual([[new Error("mine")], []]);
  });
});

type Handle = (store: Store, work: () => unknown) => Promise<unknown>;

const leased: [string, string, Handle][] = [
  [
    "a counter",
    'Counter "views" failed to flush',
    async (store, flush) => {
      const views = createCounter(store, "views", { flush, delay: Infinity });
      await views.add("a");
      return views.flush("a");
    },
  ],
  [
    "a queue",
    'Queue "q" failed to keep or give back a batch',
    (store, handle) => createBatchQueue(store, "q").run(["a"], handle),
  ],
];

describe.each(leased)("the lease on a batch of %s", (_, subject, handle) => {
  test("logs a renewal that fails", async () => {
    const [log, store] = [watchLog(), breakable(memoryStore())];
    const handling = track(
      handle(store, async () => {
        store.state = "down";
        await sleep(16_000);
        store.state = "up";
        await sleep(2000);
      }),
    );
    await pass(20_000);
    expect([handling.state, log]).toEqual(["resolved", [line(`${subject}: StoreError`)]]);
  });

  test("logs a failure to give it back, as the caller gets the work's error", async () => {
    const [log, store] = [watchLog(), breakable(memoryStore())];
    const handling = track(handle(store, () => Object.assign(store, { state: "down" }) && fail()));
    await pass(6000);
    expect([handling.value, log]).toEqual([new Error("mine"), [line(`${subject}: StoreError`)]]);
  });

  test("logs a loss that the work's error hides", async () => {
    const log = watchLog();
    const handling = track(handle(memoryStore(), () => sleep(20_000).then(fail)));
    await pass(0);
    stall(31_000);
    await pass(20_000);
    expect([handling.value, log]).toEqual([new Error("mine"), [line(`${subject}: LockLostError`)]]);
  });
});

describe("a sequence", () => {
  const GAP = 'Sequence "ids" failed to give a number back';

  test("logs an init that fails after the work did, and leaves a gap", async () => {
    const log = watchLog();
    let calls = 0;
    const ids = createSequence(memoryStore(), "ids", {
      init: () => (calls++ ? Promise.reject("no database") : 0),
    });
    await expect(ids.run(fail)).rejects.toThrow("mine");
    expect([await ids.next(), log]).toEqual([2, [`${GAP}: no database`]]);
  });

  test("logs a store that fails to take the number", async () => {
    const [log, store] = [watchLog(), breakable(memoryStore())];
    const ids = createSequence(store, "ids", { init: () => 0 });
    const running = track(ids.run(() => Object.assign(store, { state: "down" }) && fail()));
    await pass(12_000);
    expect([running.value, log[0]]).toEqual([new Error("mine"), line(`${GAP}: StoreError`)]);
  });

  test("gives back the number of work that never started, even without init", async () => {
    let isFrozen = false;
    const store = intercept(memoryStore(), async ({ method, key }, send) => {
      const reply = await send();
      if (method !== "compareAndSwap" || key !== "sequence:ids" || isFrozen) return reply;
      isFrozen = true;
      stall(2000);
      return reply;
    });
    const ids = createSequence(store, "ids", { leaseTtl: "1s" });
    await expect(ids.run(fail)).rejects.toMatchObject({ code: "ONCELY_LOCK_LOST" });
    expect(await ids.next()).toBe(1);
  });
});

test("claims log a toOwner that fails for a loser, and throw it to a winner", async () => {
  const log = watchLog();
  const claims = createClaims(memoryStore(), "article", { toOwner: (id) => (id === "alice" ? id : fail()) });
  await expect(claims.claim("A", "nobody")).rejects.toThrow("mine");
  await claims.claim("A", "alice");
  expect(log).toEqual([]);
  expect(await claims.claim("A", "nobody")).toEqual({ acquired: false, owner: "alice" });
  expect(log).toEqual(['The toOwner of claims "article" failed: Error: mine']);
});

describe("a throttle logs tokens that it fails to give back", () => {
  const KEPT = line("A throttle's unused tokens were not given back: StoreError");

  test("for a waiter that has aborted", async () => {
    const [log, controller, taken] = [watchLog(), new AbortController(), deferred()];
    const store = breakable(
      intercept(memoryStore(), async ({ method }, send) => {
        const reply = await send();
        if (method !== "compareAndSwap") return reply;
        store.state = "down";
        controller.abort("enough");
        taken.resolve();
        return reply;
      }),
    );
    const waiting = track(
      createThrottle(store, "api", { period: "1h" }).wait("a", { signal: controller.signal }),
    );
    await taken.promise;
    await pass(6000);
    expect([waiting.value, log]).toEqual(["enough", [KEPT]]);
  });

  test("to one store of a move, when the other has failed", async () => {
    const [log, to] = [watchLog(), breakable(memoryStore())];
    const from = intercept(memoryStore(), () => Object.assign(to, { state: "down" }) && fail());
    const moving = migratingStore({ from, to, phase: () => "both" });
    const taking = track(createThrottle(moving, "api", { period: "1h" }).take("a"));
    await pass(12_000);
    expect([taking.state, log]).toEqual(["rejected", [KEPT]]);
  });
});
