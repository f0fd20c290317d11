import { expect, test, vi } from "vitest";
import { createShareLock, LockTimeoutError } from "../../../mod.ts";
import { deferred, sleep } from "../../fixtures/events.ts";

/** A lock, a log, and a way to run a step inside a call only when the test says so. */
function stage() {
  const lock = createShareLock();
  const log: string[] = [];
  const note = (word: string) => () => void log.push(word);
  const share = (inside: () => unknown = () => {}) => {
    const go = deferred();
    const done = lock.shared(() => go.promise.then(inside));
    return {
      done,
      go: () =>
        sleep(0)
          .then(go.resolve)
          .then(() => sleep(0)),
    };
  };
  return { lock, log, note, share };
}

const loading = { purpose: "load", compatible: ["load"] };

test("sharers run together, and a waiting exclusive goes ahead of new ones", async () => {
  const { lock, log, note, share } = stage();
  const [first, second] = [share(), share(() => lock.shared(note("nested share")))];
  const rest = [
    lock.exclusive(note("exclusive"), { purpose: "unload" }),
    lock.shared(note("new share")),
    lock.exclusive(note("later")),
  ];
  expect(lock.state()).toMatchObject({
    holders: [{ mode: "shared" }, { mode: "shared" }],
    waiters: [{ mode: "exclusive", purpose: "unload", lends: 0 }, { mode: "shared" }, { mode: "exclusive" }],
  });
  await first.go();
  await second.go();
  await Promise.all(rest);
  expect(log).toEqual(["nested share", "exclusive", "new share", "later"]);
  expect(lock.state()).toEqual({ holders: [], yielding: [], waiters: [] });
});

test("both modes are reentrant, in any nesting", async () => {
  const { exclusive, shared } = createShareLock();
  expect(await shared(() => exclusive(() => sleep(1).then(() => shared(() => exclusive(() => "in")))))).toBe(
    "in",
  );
});

test("wait: false runs only if the lock is free", async () => {
  const { lock, share } = stage();
  const sharer = share();
  expect(await lock.exclusive(() => 1, { wait: false })).toEqual({ ran: false });
  await sharer.go();
  expect(await lock.exclusive(() => 1, { wait: false })).toEqual({ ran: true, value: 1 });
});

test("two exclusives forked inside one share exclude each other", async () => {
  const { lock, log, share } = stage();
  const step = (name) =>
    lock.exclusive(async () => log.push(name, `${await sleep(1).then(() => log.length)}`));
  const other = share();
  const forked = lock.shared(() => Promise.all([step("a"), step("b")]));
  await other.go();
  await forked;
  expect(log).toEqual(["a", "0", "b", "2"]);
});

test("two compatible upgraders both get through", async () => {
  const { lock, log, note, share } = stage();
  const sharers = ["a", "b"].map((name) => share(() => lock.exclusive(note(name), loading)));
  await sharers[0].go();
  expect(lock.state().waiters).toEqual([{ mode: "exclusive", ...loading, lends: 1 }]);
  await sharers[1].go();
  await Promise.all(sharers.map(({ done }) => done));
  expect(log.sort()).toEqual(["a", "b"]);
});

test("two upgraders that are not compatible wait until one gives up", async () => {
  const { lock, log, note, share } = stage();
  const controller = new AbortController();
  const quitter = share(() =>
    lock.exclusive(note("quitter"), { ...loading, signal: controller.signal }).catch(note("gave up")),
  );
  const stayer = share(() => lock.exclusive(note("stayer"), { purpose: "unload", compatible: ["unload"] }));
  await quitter.go();
  await stayer.go();
  expect(log).toEqual([]);
  controller.abort();
  await stayer.done;
  expect(log).toEqual(["gave up", "stayer"]);
});

test("an upgrader lends its share only to the purposes that it names", async () => {
  const { lock, log, note, share } = stage();
  const unloader = share(() =>
    lock.exclusive(note("unload"), { purpose: "unload", compatible: ["load", "unload"] }),
  );
  const loader = share(() => lock.exclusive(note("load"), loading).then(note("loader's share ends")));
  await loader.go();
  await unloader.go();
  await unloader.done;
  expect(log).toEqual(["load", "loader's share ends", "unload"]);
});

test.each([
  [undefined, ["second loads", "second goes on", "first loads", "first goes on"]],
  [["load"], ["second loads", "first loads", "second goes on", "first goes on"]],
])("with afterCompatible %j, the order is %j", async (afterCompatible, order) => {
  const { lock, log, note, share } = stage();
  const sharers = ["first", "second"].map((name) =>
    share(() =>
      lock.exclusive(note(`${name} loads`), { ...loading, afterCompatible }).then(note(`${name} goes on`)),
    ),
  );
  for (const sharer of sharers) await sharer.go();
  await Promise.all(sharers.map(({ done }) => done));
  expect(afterCompatible ? [...log.slice(0, 2), ...log.slice(2).sort().reverse()] : log).toEqual(order);
});

test("yieldShares admits compatible exclusives only, and takes its shares back after them", async () => {
  const { lock, log, note } = stage();
  const [yielding, excluding] = [deferred(), deferred()];
  const sharer = lock.shared(() =>
    lock.shared(() =>
      lock.yieldShares(() => yielding.promise, { purpose: "io", compatible: ["load"] }).then(note("back")),
    ),
  );
  await sleep(0);
  expect(lock.state().yielding).toEqual([{ mode: "yield", purpose: "io", compatible: ["load"], lends: 2 }]);
  for (const purpose of ["unload", undefined])
    expect(await lock.exclusive(note("no"), { purpose, wait: false })).toEqual({ ran: false });
  await lock.shared(note("new share"));
  const loader = lock.exclusive(() => excluding.promise.then(note("loaded")), loading);
  yielding.resolve();
  await sleep(0);
  excluding.resolve();
  await Promise.all([sharer, loader]);
  expect(log).toEqual(["new share", "loaded", "back"]);
});

test("blockShare keeps new sharers out while the shares are lent", async () => {
  const { lock, log, note } = stage();
  const finish = deferred();
  const sharer = lock.shared(() =>
    lock.yieldShares(() => lock.shared(note("own")).then(() => finish.promise), { blockShare: true }),
  );
  await sleep(0);
  await expect(lock.shared(note("new"), { timeout: 10 })).rejects.toThrow(LockTimeoutError);
  finish.resolve();
  await sharer;
  expect(log).toEqual(["own"]);
});

test("nested yields admit only what both allow", async () => {
  const { shared, yieldShares, exclusive } = createShareLock();
  const finish = deferred();
  const sharer = shared(() =>
    yieldShares(() => shared(() => yieldShares(() => finish.promise, { compatible: ["a", "b"] })), {
      compatible: ["b", "c"],
    }),
  );
  await sleep(0);
  const admitted = [];
  for (const purpose of ["a", "b", "c"])
    await exclusive(() => admitted.push(purpose), { purpose, wait: false });
  finish.resolve();
  await sharer;
  expect(admitted).toEqual(["b"]);
});

test("an upgrader that gives up does not go on while another is exclusive", async () => {
  const { lock, log, note, share } = stage();
  const finish = deferred();
  const controller = new AbortController();
  const quitter = share(() =>
    lock.exclusive(note("no"), { ...loading, signal: controller.signal }).catch(note("gave up")),
  );
  const winner = share(() => lock.exclusive(() => finish.promise.then(note("loaded")), loading));
  await quitter.go();
  await winner.go();
  controller.abort();
  await sleep(0);
  finish.resolve();
  await quitter.done;
  expect(log).toEqual(["loaded", "gave up"]);
});

test("work that throws lets go", async () => {
  const lock = createShareLock();
  const fail = () => Promise.reject(new Error("mine"));
  await expect(lock.shared(() => lock.yieldShares(() => lock.exclusive(fail)))).rejects.toThrow("mine");
  expect(lock.state()).toEqual({ holders: [], yielding: [], waiters: [] });
});

test("a wait that times out leaves no listener on its signal", async () => {
  const lock = createShareLock();
  const { signal } = new AbortController();
  const [added, removed] = [vi.spyOn(signal, "addEventListener"), vi.spyOn(signal, "removeEventListener")];
  const finish = deferred();
  const holding = lock.exclusive(() => finish.promise);
  for (const mode of ["shared", "exclusive"])
    await expect(lock[mode](() => {}, { signal, timeout: 1 })).rejects.toThrow(LockTimeoutError);
  finish.resolve();
  await holding;
  expect([added.mock.calls.length, removed.mock.calls.length]).toEqual([2, 2]);
});

test("a sharer inside a share goes as soon as nobody is exclusive, however many wait ahead of it", async () => {
  const { lock, log, note } = stage();
  const [excluding, nesting] = [deferred(), deferred()];
  const sharer = lock.shared(() =>
    lock.yieldShares(() => nesting.promise.then(() => lock.shared(note("nested"))), { compatible: ["load"] }),
  );
  await sleep(0);
  const rest = [
    lock.exclusive(() => excluding.promise, loading),
    lock.exclusive(note("unload"), { purpose: "unload" }),
    lock.shared(note("new share")),
  ];
  nesting.resolve();
  await sleep(0);
  excluding.resolve();
  await Promise.all([sharer, ...rest]);
  expect(log).toEqual(["nested", "unload", "new share"]);
});

test("an upgrader that gives up keeps its place, ahead of later exclusives and yields", async () => {
  const { lock, log, note, share } = stage();
  const [excluding, yielding, controller] = [deferred(), deferred(), new AbortController()];
  const yielder = share(() => lock.yieldShares(() => yielding.promise, loading));
  const quitter = share(() =>
    lock.exclusive(note("no"), { ...loading, signal: controller.signal }).catch(() => {}),
  );
  const winner = share(() => lock.exclusive(() => excluding.promise, loading));
  for (const sharer of [yielder, quitter, winner]) await sharer.go();
  const later = lock.exclusive(() => log.push(`${lock.state().waiters.length} waiting`), loading);
  yielding.resolve();
  await sleep(0);
  controller.abort();
  await sleep(0);
  excluding.resolve();
  await Promise.all([later, yielder.done, quitter.done, winner.done]);
  expect(log).toEqual(["0 waiting"]);
});
