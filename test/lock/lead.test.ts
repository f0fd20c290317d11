// A leader among several, on a virtual clock.
import { expect, test, vi } from "vitest";
import { createLock, LockLostError, memoryStore, type Store, StoreError } from "../../mod.ts";
import { intercept } from "../fixtures/intercept.ts";
import { pass, track, useVirtualClock } from "../support/fixtures/virtual-clock.ts";
import { breakable } from "./fixtures/queue.ts";

useVirtualClock();

const untilAborted = (signal: AbortSignal): Promise<unknown> =>
  new Promise((resolve) => signal.addEventListener("abort", resolve));

/** A process of its own, whose work lasts until its signal aborts. */
function candidate(shared: Store, work = ({ signal }): unknown => untilAborted(signal), options = {}) {
  const [store, stopping, leases, events] = [breakable(shared), new AbortController(), [], []];
  const lock = createLock(store, "worker", { onEvent: ({ type }) => events.push(type), ...options });
  const leading = lock.lead((lease) => leases.push(lease) && work(lease), { signal: stopping.signal });
  return {
    store,
    leases,
    events,
    outcome: track(leading),
    stop: () => stopping.abort(),
    isValid: () => leases.at(-1)?.expiresIn > 0,
  };
}

const keysOf = async (store: Store, prefix: string): Promise<string[]> => {
  const keys: string[] = [];
  for await (const key of store.list(prefix)) keys.push(key);
  return keys;
};

test("one leads for as long as it lives, and the next begins once its work has ended", async () => {
  const store = memoryStore();
  const lingering = ({ signal }) =>
    untilAborted(signal).then(() => new Promise((end) => setTimeout(end, 60_000)));
  const first = candidate(store, lingering);
  await pass(0);
  const [second, third] = [candidate(store), candidate(store)];
  await pass(600_000);
  expect([first, second, third].map(({ leases }) => leases.length)).toEqual([1, 0, 0]);

  first.stop();
  third.stop();
  await pass(59_999);
  expect([first.isValid(), first.outcome.state, third.outcome.state, second.leases]).toEqual([
    true,
    "pending",
    "resolved",
    [],
  ]);
  await pass(1);
  expect([first.outcome.state, second.isValid()]).toEqual(["resolved", true]);
  expect(second.leases[0].fence).toBeGreaterThan(first.leases[0].fence);
  second.stop();
  await pass(0);
  expect([await createLock(store, "worker").isLocked(), await keysOf(store, "lead:")]).toEqual([false, []]);
  await pass(60_000);
  expect(vi.getTimerCount()).toBe(0);
});

test("a leader that is cut off stops within its term, and stands again", async () => {
  const store = memoryStore();
  const first = candidate(store, ({ signal }) => untilAborted(signal).then(() => signal.throwIfAborted()));
  await pass(0);
  const second = candidate(store);
  first.store.state = "down";
  await pass(30_001);
  expect([first.leases[0].signal.reason, second.isValid()]).toEqual([expect.any(LockLostError), true]);
  await pass(300_000);
  first.store.state = "up";
  second.stop();
  await pass(1000);
  expect([first.leases.length, first.isValid(), first.outcome.state]).toEqual([2, true, "pending"]);
  expect(first.events.filter((type) => type === "lost")).toHaveLength(1);
});

test("it does not stand again while the work of its last term goes on", async () => {
  const store = memoryStore();
  const only = candidate(store, () => new Promise((end) => setTimeout(end, 100_000)), { maxHold: "10s" });
  await pass(99_999);
  expect([only.leases.length, await createLock(store, "worker").isLocked()]).toEqual([1, false]);
  await pass(1000);
  expect([only.leases.length, only.isValid()]).toEqual([2, true]);
});

test.for(["empty", "from a snapshot"])(
  "after a store restarts %s, nobody begins within the last term",
  async (how) => {
    let current = memoryStore();
    const store = intercept({ ...current, subscribe: undefined }, ({ method, args }) =>
      current[method](...args),
    );
    const first = candidate(store);
    await pass(0);
    const others = [candidate(store), candidate(store)];
    await pass(1000);
    const restarted = memoryStore();
    if (how !== "empty")
      for (const key of await keysOf(current, "")) await restarted.set(key, await current.get(key));
    await pass(59_500);
    // It has just renewed, and cannot learn of the restart.
    first.store.state = "silent";
    current = restarted;
    for (let second = 0; second < 35; second++) {
      await pass(1000);
      expect([first, ...others].filter(({ isValid }) => isValid()).length).toBeLessThan(2);
    }
    expect(others.filter(({ isValid }) => isValid())).toHaveLength(1);
  },
);

test("an outage that loses nothing does not delay the next leader", async () => {
  const only = candidate(memoryStore());
  await pass(0);
  only.store.state = "down";
  await pass(120_000);
  only.store.state = "up";
  await pass(1000);
  expect([only.leases.length, only.isValid()]).toEqual([2, true]);
});

test("work that returns keeps the lock, and is not called again", async () => {
  const store = memoryStore();
  const first = candidate(store, () => {});
  await pass(0);
  const second = candidate(store);
  await pass(600_000);
  expect([first.leases.length, first.isValid(), first.outcome.state, second.leases]).toEqual([
    1,
    true,
    "pending",
    [],
  ]);
  first.stop();
  await pass(0);
  expect([first.leases[0].signal.aborted, first.outcome.state, second.isValid()]).toEqual([
    true,
    "resolved",
    true,
  ]);
});

test("work that releases its lease gives way, and makes no busy loop", async () => {
  const only = candidate(memoryStore(), (lease) => lease.release());
  await pass(1000);
  expect([only.leases.length, only.leases[0].signal.aborted, only.outcome.state]).toEqual([
    5,
    true,
    "pending",
  ]);
});

test.for([new Error("declined"), new StoreError("another store is down"), new LockLostError("another lock")])(
  "work that throws %s while it leads ends it, and frees the lock",
  async (error) => {
    const store = memoryStore();
    const first = candidate(store, () => Promise.reject(error));
    const second = candidate(store);
    await pass(100);
    expect([first.outcome, first.leases[0].signal.aborted]).toEqual([
      { state: "rejected", value: error },
      true,
    ]);
    expect(second.isValid()).toBe(true);
  },
);

test("an error of the work after a loss is reported, and the candidate stands again", async () => {
  const [store, failure, errors] = [memoryStore(), new Error("could not close"), []];
  const onEvent = ({ type, error }) => type === "error" && errors.push(error);
  const leader = candidate(store, ({ signal }) => untilAborted(signal).then(() => Promise.reject(failure)), {
    onEvent,
  });
  await pass(100);
  await createLock(store, "worker").forceRelease();
  await pass(11_000);
  expect([errors, leader.leases.length, leader.isValid()]).toEqual([[failure], 2, true]);
});

test("work may end by throwing the reason of the signal, and any other error of its shutdown is not hidden", async () => {
  const failure = new Error("could not close");
  const [clean, failing] = [(signal) => signal.reason, () => failure].map((errorOf) =>
    candidate(memoryStore(), ({ signal }) =>
      untilAborted(signal).then(() => Promise.reject(errorOf(signal))),
    ),
  );
  await pass(0);
  for (const each of [clean, failing]) each.stop();
  await pass(0);
  expect([clean.outcome.state, failing.outcome]).toEqual(["resolved", { state: "rejected", value: failure }]);
});

test("the signal ends it during an outage, and a store that fails for good ends it with its error", async () => {
  const stopped = candidate(memoryStore());
  stopped.store.state = "silent";
  const refusal = new StoreError("wrong password", { isPermanent: true });
  const refused = candidate(intercept(memoryStore(), () => Promise.reject(refusal)));
  await pass(0);
  stopped.stop();
  await pass(250);
  expect([stopped.outcome.state, refused.outcome]).toEqual([
    "resolved",
    { state: "rejected", value: refusal },
  ]);
});

test("a signal that has aborted asks the store nothing, and bad arguments are refused", async () => {
  const asked = vi.fn((_, send) => send());
  const lock = createLock(intercept(memoryStore(), asked), "worker");
  await lock.lead(asked, { signal: AbortSignal.abort() });
  expect(asked).not.toHaveBeenCalled();
  await expect(lock.lead()).rejects.toThrow("work must be a function");
  await expect(lock.lead(asked, { signal: new AbortController() })).rejects.toThrow("signal must be");
});
