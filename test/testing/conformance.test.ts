import { describe, expect, test } from "vitest";
import { memoryStore, type Store } from "../../mod.ts";
import { storeConformance } from "../../src/testing/mod.ts";
import { everyBackend } from "../fixtures/backends.ts";
import { sleep } from "../fixtures/events.ts";
import { conforms } from "./fixtures/conforms.ts";

describe.concurrent.each(await everyBackend())("$name", conforms);

// These run after the real stores: a ttl that is cut short cannot be told from an event loop that stalls.
describe("the conformance suite", () => {
  /** A store that reads, lets others in, and then writes without a guard. */
  const unguarded = (
    store: Store,
    key: string,
    test: (value?: string) => boolean,
    write: (value: string) => Promise<unknown>,
  ) =>
    store.get(key).then(async (value) => {
      await sleep(1);
      if (test(value)) await write(value as string);
      return test(value);
    });

  const flaws: [string, (store: Store) => Partial<Store>, string][] = [
    [
      "a setNX that reads and then writes",
      (store) => ({
        setNX: (key, value, ttl) =>
          unguarded(
            store,
            key,
            (old) => old === undefined,
            () => store.set(key, value, ttl),
          ),
      }),
      "racing setNX",
    ],
    [
      "a swap that reads and then writes",
      (store) => ({
        compareAndSwap: (key, expected, value, ttl) =>
          unguarded(
            store,
            key,
            (old) => old === expected,
            () => store.set(key, value, ttl),
          ),
      }),
      "racing swaps",
    ],
    [
      "a conditional delete that reads and then deletes",
      (store) => ({
        compareAndDelete: (key, expected) =>
          unguarded(
            store,
            key,
            (old) => old === expected,
            () => store.delete(key),
          ),
      }),
      "never both win",
    ],
    [
      "an expire that reads and then rewrites",
      (store) => ({
        expire: (key, ttl) =>
          unguarded(
            store,
            key,
            (old) => old !== undefined,
            (old) => store.set(key, old, ttl),
          ),
      }),
      "never brings back",
    ],
    [
      "keys that travel as UTF-8",
      (store) => {
        const lossy = (key: string) => new TextDecoder().decode(new TextEncoder().encode(key));
        return { get: (key) => store.get(lossy(key)), set: (key, ...rest) => store.set(lossy(key), ...rest) };
      },
      "different keys",
    ],
    [
      "a ttl that is never applied",
      (store) => ({ set: (key, value) => store.set(key, value) }),
      "never early",
    ],
    [
      "a ttl that is cut short",
      (store) => ({ set: (key, value, ttl) => store.set(key, value, ttl && (ttl > 1000 ? ttl : 1)) }),
      "never early",
    ],
    [
      "an index that takes a long key only if it compresses",
      (store) => ({
        set: async (key, ...rest) =>
          key.replace(/(.)\1+/g, "$1").length > 2704 ? undefined : store.set(key, ...rest),
      }),
      "different keys",
    ],
    [
      "a time that is the client's own",
      () => ({ now: async () => ({ earliest: Date.now(), latest: Date.now() + 1 }) }),
      "own date",
    ],
    [
      "an expiry that is stamped by the client's clock",
      (store) => ({
        async compareAndSwap(key, expected, value, ttl) {
          const { latest } = await store.now(key);
          return store
            .compareAndSwap(key, expected, value, Math.max(0.001, Date.now() + ttl - latest))
            .then(() => sleep(5));
        },
      }),
      "own date",
    ],
    ["a limit that is not enforced", () => ({ maxValueBytes: 1000 }), "past the limit"],
    ["a clock that stands still", () => ({ now: async () => ({ earliest: 2e12, latest: 2e12 }) }), "clock"],
  ];

  test.concurrent.each(flaws)("fails %s", async (_, flaw, caughtBy) => {
    const store = memoryStore();
    const suite = storeConformance(() => ({ ...store, ...flaw(store) }), { patience: 200 });
    await expect(suite.find(({ name }) => name.includes(caughtBy))?.run()).rejects.toThrow(/^Expected/);
  });

  test("fails a store that reads its own date only after a round trip, and puts the date right", async () => {
    const [store, realNow] = [memoryStore(), Date.now];
    const now = () => sleep(1).then(() => ({ earliest: Date.now(), latest: Date.now() + 1 }));
    const suite = storeConformance(() => ({ ...store, now }));
    await expect(suite.find(({ name }) => name.includes("own date")).run()).rejects.toThrow(
      "clock is behind",
    );
    expect(Date.now).toBe(realNow);
  });

  test("passes a store that goes by the clock which its clients share, if it is told so", async () => {
    const store = memoryStore();
    const now = async () => ({ earliest: Date.now(), latest: Date.now() + 1 });
    const suite = storeConformance(() => ({ ...store, now }), { sharesClock: true });
    await expect(suite.find(({ name }) => name.includes("own date")).run()).resolves.toBeUndefined();
  });

  test("passes a list by a client that sees a key expire later than its writer does", async () => {
    const [own, late] = [memoryStore(), memoryStore()];
    const writer = {
      ...own,
      set: (key, value, ttl) => late.set(key, value, ttl + 300).then(() => own.set(key, value, ttl)),
      delete: (key) => late.delete(key).then(() => own.delete(key)),
    };
    const clients = [writer, late];
    const suite = storeConformance(() => clients.shift());
    await expect(suite.find(({ name }) => name.startsWith("list")).run()).resolves.toBeUndefined();
  });
});
