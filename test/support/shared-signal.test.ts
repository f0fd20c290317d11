// Node warns of a leak when a signal has more than ten listeners.
import { expect, test, vi } from "vitest";
import {
  createCache,
  createJob,
  createLock,
  createMap,
  createReadWriteLock,
  createSemaphore,
  createSequence,
  createShareLock,
  memoryStore,
  type Store,
} from "../../mod.ts";
import { deferred, sleep } from "../fixtures/events.ts";

type Wait = (work: () => Promise<never>, options: { signal: AbortSignal }) => Promise<unknown>;

test.for<[string, (store: Store) => Wait]>([
  ["a lock", (store) => (work, options) => createLock(store, "k").run(work, options)],
  ["a semaphore", (store) => (work, options) => createSemaphore(store, "k", { limit: 1 }).run(work, options)],
  ["a writer", (store) => (work, options) => createReadWriteLock(store, "k").write.run(work, options)],
  ["a fetch", (store) => (work, options) => createCache(store, "n").fetch("k", work, options)],
  ["a fetchMany", (store) => (work, options) => createCache(store, "n").fetchMany(["a", "b"], work, options)],
  ["a map's fetch", (store) => (work, options) => createMap(store, "n").fetch("k", work, options)],
  ["a sequence's run", (store) => (work, options) => createSequence(store, "n").run(work, options)],
  [
    "a job",
    (store) => (work, options) => createJob(store, "n", { lockTimeout: "1m" }).run("k", work, options),
  ],
  [
    "a share lock",
    () => {
      const lock = createShareLock();
      return (work, options) => lock.exclusive(work, options);
    },
  ],
])("thirty callers that wait for %s add one listener to their signal", async ([, waiterOn]) => {
  const wait = waiterOn(memoryStore());
  const [started, ended] = [deferred(), deferred<never>()];
  const work = () => {
    started.resolve();
    return ended.promise;
  };
  const first = wait(work, { signal: new AbortController().signal }).catch(String);
  await started.promise;

  const controller = new AbortController();
  const added = vi.spyOn(controller.signal, "addEventListener");
  const removed = vi.spyOn(controller.signal, "removeEventListener");
  const waiting = Array.from({ length: 30 }, () => wait(work, { signal: controller.signal }).catch(String));
  await sleep(20);
  expect(added.mock.calls.length - removed.mock.calls.length).toBe(1);
  controller.abort("enough");
  expect(await Promise.all(waiting)).toEqual(Array(30).fill("enough"));
  ended.reject("over");
  await first;
});
