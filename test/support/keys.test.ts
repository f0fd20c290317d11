import { describe, expect, it } from "vitest";
import {
  createBatchQueue,
  createCache,
  createClaims,
  createCounter,
  createJob,
  createLock,
  createLocks,
  createMap,
  createOnce,
  createReadWriteLock,
  createSemaphore,
  createSequence,
  createThrottle,
  memoryStore,
  type Store,
} from "../../mod.ts";
import { unused } from "../cache/fixtures/caches.ts";
import { backends } from "../fixtures/backends.ts";

const work = (): string => "ran";

describe.concurrent.each(backends)("on $name", (backend) => {
  describe.each([
    [7, "7"],
    [0, "0"],
    [-0, "0"],
    [2n ** 70n, "1180591620717411303424"],
  ] as const)("%o is the key %j", (key, text) => {
    it("in a cache", async () => {
      const store = backend.store();
      const [cache, other] = [createCache(store, key, { local: true }), createCache(store, text)];
      expect(await cache.fetch(key, work, { tags: [key] })).toBe("ran");
      expect([await other.fetch(text, unused), await other.has(key)]).toEqual(["ran", true]);
      await other.deleteTags([text]);
      cache.forget(key);
      expect(await cache.get(key)).toBeUndefined();
      for (const remove of [() => other.delete(key), () => other.deleteMany([key])]) {
        await other.set(key, 1);
        expect(await other.get(text)).toBe(1);
        await remove();
        expect(await other.has(text)).toBe(false);
      }
    });

    it("in every kind of lock, and as a holder's id", async () => {
      const store = backend.store();
      const lock = createLock(store, key);
      expect([lock.key, (await lock.tryAcquire({ id: key }))?.id]).toEqual([text, text]);
      const others = [createSemaphore(store, key, { limit: 2 }), createReadWriteLock(store, key).read];
      for (const other of others)
        expect([other.key, await other.tryRun(work)]).toEqual([text, { ran: false }]);
      const locks = createLocks(store);
      expect(await locks.tryRun(["a", key], work)).toEqual({ ran: false });
      expect([await lock.renew(key), await locks.get(key).release(key)]).toEqual([true, true]);
      expect(await locks.run(key, (lease) => lease.fence)).toBeGreaterThan(0);
      expect(await locks.run([key, text], ([one, other]) => one === other)).toBe(true);
    });

    it("in a throttle, a job, a counter, a queue, a sequence and claims", async () => {
      const store = backend.store();
      await createThrottle(store, key).run(key, work);
      expect(await createThrottle(store, text).run(text, work)).toMatchObject({ ran: false });

      const failed: string[] = [];
      const job = createJob(store, key, { onError: (_, run) => failed.push(run.key) });
      await expect(job.run(key, unused)).rejects.toThrow("should not");
      expect([failed, (await createJob(store, text).status(text)).state]).toEqual([[text], "failed"]);

      const flushed: unknown[] = [];
      const flush = ({ key, delta }: { key: string; delta: number }) => flushed.push(key, delta);
      const counter = createCounter(store, key, { flush, delay: Infinity });
      await Promise.all([counter.add(key, 2n), counter.add(text)]);
      expect([await counter.pending(key), await counter.flush(key), flushed]).toEqual([3, true, [text, 3]]);

      await createBatchQueue(store, key).add([key, text, "a"]);
      expect(await createBatchQueue(store, text).peek()).toEqual([text, "a"]);

      expect([await createSequence(store, key).next(), await createSequence(store, text).next()]).toEqual([
        1, 2,
      ]);

      await createClaims(store, key, { scope: key }).claim(key, key);
      expect(await createClaims(store, text, { scope: text }).release(text, text)).toBe(true);
    });
  });
});

describe.concurrent.each(backends)("on $name", (backend) => {
  it("a map's key may be a number, and comes back as text", async () => {
    const store = backend.store();
    const map = createMap<string>(store, 7, { onLoad: (value, key) => `${value} at ${JSON.stringify(key)}` });
    await map.set(1, "a");
    await map.fetch(2n, () => "b");
    expect([await map.get(1), await map.has("2")]).toEqual(['a at "1"', true]);
    expect(await map.entry(2)).toMatchObject({ key: "2", value: 'b at "2"' });
    expect([await map.delete(2), await createMap(store, "7").update(1, (value) => `${value}!`)]).toEqual([
      true,
      "a!",
    ]);
  });
});

it.each([1.5, Number.NaN, Infinity, 2 ** 53, true, null, {}, [7]])(
  "%o is no key, and nothing is written",
  async (key) => {
    const store = memoryStore();
    await expect(createCache(store, "c").set(key as never, 1)).rejects.toThrow(TypeError);
    await expect(createBatchQueue(store, "q").add(["a", key as never])).rejects.toThrow(TypeError);
    expect(() => createLock(store, key as never)).toThrow(TypeError);
    for await (const written of store.list?.("") ?? []) expect.unreachable(written);
  },
);

describe.each([
  createBatchQueue,
  createCache,
  createClaims,
  createCounter,
  createJob,
  createLock,
  createLocks,
  createMap,
  createOnce,
  createReadWriteLock,
  createSemaphore,
  createSequence,
  createThrottle,
] as ((store: Store, ...rest: never[]) => unknown)[])("%o", (create) => {
  it.each([
    ["no store", ["invoice"], "A store comes first. Make"],
    ["options in its place", ["invoice", { ttl: 1 }], "A store comes first. Make"],
    ["a client", [{ get() {}, set() {} }, "k"], "a client is not one"],
    ["a promise", [Promise.resolve(memoryStore()), "k"], "Await it"],
    ["a function", [memoryStore, "k"], "not a function"],
  ])("given %s, says that a store comes first and how to make one", (_, args, words) => {
    const call = () => Reflect.apply(create, undefined, args);
    expect(call).toThrow(words);
    expect(call).toThrow(/store must be a Store.*memoryStore\(\).*redisStore\(client\)/);
  });
});
