// What the features do with records that they did not write, and with arguments, on the compare-and-swap path.
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import {
  createBatchQueue,
  createCounter,
  createJob,
  createOnce,
  createSequence,
  memoryStore,
  migratingStore,
  rawCodec,
  type Store,
  UnsupportedError,
} from "../../mod.ts";
import { damaged } from "./fixtures/damage.ts";

const ignore = (): void => {};
const isText = (value: unknown): boolean => typeof value === "string";

/** Each feature's record as this release writes it, and calls that resolve to whether their result is sound. */
const features = [
  {
    name: "counter",
    key: "counter:n:9",
    state: '[["a",5,1700000000000,["batch",-3,"token",1700000030000]]]',
    reads: (store: Store) => createCounter(store, "n", { flush: ignore }).pending("a"),
    expected: 2,
    calls(store: Store) {
      const views = createCounter(store, "n", {
        flush: ({ delta, batchId }) =>
          expect(delta && Number.isSafeInteger(delta) && isText(batchId)).toBe(true),
        delay: Infinity,
      });
      return [
        () => views.pending("a").then(Number.isSafeInteger),
        () => views.add("a").then(() => true),
        () => views.flushDue().then(Number.isSafeInteger),
      ];
    },
  },
  {
    name: "sequence",
    key: "sequence:n",
    state: "[41,7]",
    reads: (store: Store) => createSequence(store, "n").next(),
    expected: 42,
    calls(store: Store) {
      const ids = createSequence(store, "n");
      return [() => ids.current().then(Number.isSafeInteger), () => ids.next().then(Number.isSafeInteger)];
    },
  },
  {
    name: "queue",
    key: "queue:n",
    state:
      '{"batch":["a"],"token":"t","until":1700000030000,"retries":1,"waiting":["%00e9"],"dead":["c"],"expires":0}',
    reads: (store: Store) => createBatchQueue(store, "n").peek(),
    expected: ["a", "é"],
    calls(store: Store) {
      const queue = createBatchQueue(store, "n");
      return [
        () => queue.dead().then((items) => items.every(isText)),
        () => queue.run(["d"], (items) => expect(items.every(isText)).toBe(true)).then(() => true),
      ];
    },
  },
  {
    name: "job",
    key: "job:n:a",
    state:
      '{"state":"retry","fence":1700000000000000,"attempts":1,"lastAttemptAt":1700000000000,"lastError":"x","ticks":[1700000001000],"keep":3000000000000}',
    reads: (store: Store) => createJob(store, "n").status("a"),
    expected: { state: "retry", attempts: 1, lastAttemptAt: 1_700_000_000_000, lastError: "x" },
    calls(store: Store) {
      const job = createJob(store, "n");
      return [
        () => job.status("a").then(({ state, attempts }) => isText(state) && Number.isSafeInteger(attempts)),
        () =>
          job.run("a", (_, attempt) => expect(attempt).toBeGreaterThan(0), { attempt: 2 }).then(() => true),
      ];
    },
  },
  {
    name: "once",
    key: "once:n:a",
    state:
      '{"state":"done","token":"t","previous":"","fence":1700000000000000,"attempt":1,"fingerprint":"","until":0,"expires":0,"isAwaited":false,"text":"paid"}',
    reads: (store: Store) => createOnce(store, "n", { codec: rawCodec }).run("a", () => "again"),
    expected: "paid",
    calls(store: Store) {
      const once = createOnce(store, "n", { codec: rawCodec });
      return [
        () => once.status("a").then(({ state, attempts }) => isText(state) && Number.isSafeInteger(attempts)),
        () => once.run("a", () => "again").then((value) => value !== "again"),
      ];
    },
  },
];

describe.each(features)("the record of a $name", ({ key, state, reads, expected, calls }) => {
  const record = `1:{"state":${state},"receipts":[]}`;
  /** A copy of the memory store goes through compare-and-swap, as other backends do. */
  async function holding(text: string): Promise<Store> {
    const store = { ...memoryStore() };
    await store.set(key, text);
    return store;
  }

  it("is read in format 1", async () => {
    expect(await reads(await holding(record))).toEqual(expected);
  });

  it("is refused in a newer format, and left as it is", async () => {
    const newer = record.replace("1:", "2:");
    const store = await holding(newer);
    for (const call of calls(store)) await expect(call()).rejects.toThrow("needs a newer oncely");
    expect(await store.get(key)).toBe(newer);
  });

  it("is read soundly or refused when damaged", async () => {
    const property = fc.asyncProperty(damaged(record), async (text) => {
      const store = await holding(text);
      for (const call of calls(store)) {
        const before = await store.get(key);
        const outcome = await call().catch((error) => error);
        if (outcome === true) continue;
        expect(String(outcome)).toMatch(/^StoreError: .*its record/);
        expect(await store.get(key)).toBe(before);
      }
    });
    await fc.assert(property, { seed: 6, numRuns: 300 });
  });
});

const factories = [
  {
    name: "counter",
    create: (store: Store, name: string, options?: object) =>
      createCounter(store, name, { flush: ignore, ...options }),
    wrong: [{ flush: null }, { delay: -1 }, { afterFlush: 1 }],
  },
  { name: "sequence", create: createSequence, wrong: [{ init: 5 }] },
  { name: "queue", create: createBatchQueue, wrong: [{ batchSize: 0 }, { maxAttempts: 1.5 }, { ttl: 0 }] },
  {
    name: "job",
    create: createJob,
    wrong: [{ attempts: 0 }, { retryDelay: "soon" }, { onError: "log" }, { keepFor: 0 }],
  },
  { name: "once", create: createOnce, wrong: [{ ttl: 0 }, { timeout: "soon" }, { codec: JSON }] },
];

describe.each(factories)("creating a $name", ({ create, wrong }) => {
  it("refuses an empty name, a wrong store and wrong or unknown options", () => {
    const store = memoryStore();
    expect(() => create(store, "")).toThrow("name must be a non-empty string");
    expect(() => create({} as Store, "n")).toThrow("store must be a Store");
    const migrating = migratingStore({ from: store, to: memoryStore(), phase: () => "to" });
    expect(() => create(migrating, "n")).toThrow(UnsupportedError);
    for (const options of [...wrong, { leaseTtl: Infinity }, { typo: 1 }]) {
      expect(() => create(store, "n", options as never)).toThrow(Object.keys(options)[0]);
    }
  });
});
