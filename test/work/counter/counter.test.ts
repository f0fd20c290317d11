import { describe, expect, it, vi } from "vitest";
import {
  type CounterBatch,
  type CounterEvent,
  createCounter,
  LimitError,
  type Store,
  StoreError,
} from "../../../mod.ts";
import { shardOf } from "../../../src/core/escape.ts";
import { backends } from "../../fixtures/backends.ts";
import { deferred, sleep, until } from "../../fixtures/events.ts";
import { impatient, intercept, resending } from "../../fixtures/intercept.ts";

const MANUAL = { delay: Infinity };
const someKeys = (length: number): string[] => Array.from({ length }, (_, at) => `k${at}`);
const fail = (): never => {
  throw new Error("no database");
};

/** A `flush` that keeps its batches. */
function recorder(): { batches: CounterBatch[]; flush(batch: CounterBatch): void } {
  const batches: CounterBatch[] = [];
  return { batches, flush: (batch) => void batches.push(batch) };
}

/** A `flush` that hangs until it is let go. */
function slow() {
  const [started, mayEnd] = [deferred<CounterBatch>(), deferred()];
  const flush = (batch: CounterBatch): Promise<void> => {
    started.resolve(batch);
    return mayEnd.promise;
  };
  return { flush, started: started.promise, end: mayEnd.resolve };
}

/** Adds from a process that then goes silent, as a serverless one does. */
async function addAndFreeze(store: Store, keys: string[], delay = 0): Promise<void> {
  let isFrozen = false;
  const frozen = intercept(store, (_, send) => (isFrozen ? Promise.reject(new Error("frozen")) : send()));
  const views = createCounter(impatient(frozen), "views", { flush: fail, delay, leaseTtl: 100 });
  await Promise.all(keys.map((key) => views.add(key)));
  isFrozen = true;
}

describe.concurrent.each(backends)("a counter on $name", (backend) => {
  it("hands the fleet's sum to one process after the delay, then calls afterFlush", async () => {
    const { batches, flush } = recorder();
    const after: [CounterBatch, number][] = [];
    const fleet = backend.fleet(3).map((store) => {
      const afterFlush = async (batch: CounterBatch) => after.push([batch, await views.pending("a")]);
      const views = createCounter(store, "views", { flush, afterFlush, delay: 1500 });
      return views;
    });
    const started = performance.now();
    await Promise.all(fleet.flatMap((views) => [views.add("a"), views.add("a", 5), views.add("a", -2)]));
    await until(() => batches.length > 0);
    expect(performance.now() - started).toBeGreaterThanOrEqual(1499);
    await until(() => after.reduce((sum, [{ delta }]) => sum + delta, 0) === 12);
    expect(after.map(([batch]) => batch)).toEqual(batches);
    expect(after.at(-1)?.[1]).toBe(0);
  });

  it("calls neither function for a sum of zero", async () => {
    const hook = vi.fn();
    const views = createCounter(backend.store(), "views", { flush: hook, afterFlush: hook, ...MANUAL });
    await Promise.all([views.add("a", 3), views.add("a", -3), views.add("b", 0)]);
    expect([await views.flush("a"), await views.flush("b"), await views.flushDue()]).toEqual([
      false,
      false,
      0,
    ]);
    expect(hook).not.toHaveBeenCalled();
  });

  it("puts adds during a flush into the next batch, and counts both as pending", async () => {
    const [here, there] = backend.fleet(2) as [Store, Store];
    const [first, { batches, flush }] = [slow(), recorder()];
    const views = createCounter(here, "views", { flush: first.flush, ...MANUAL });
    const other = createCounter(there, "views", { flush, ...MANUAL });
    await views.add("a", 5);
    const flushing = views.flush("a");
    const { batchId } = await first.started;
    await other.add("a", -7);
    expect([await other.pending("a"), await other.flush("a")]).toEqual([-2, false]);
    first.end();
    expect([await flushing, await other.pending("a"), await other.flush("a")]).toEqual([true, -7, true]);
    expect(batches).toEqual([{ key: "a", delta: -7, batchId: expect.not.stringMatching(`^${batchId}$`) }]);
  });

  it("offers a failed batch again unchanged, before what was added since", async () => {
    const flush = vi.fn<(batch: CounterBatch) => void>().mockImplementationOnce(fail);
    const afterFlush = vi.fn();
    const views = createCounter(backend.store(), "views", { flush, afterFlush, ...MANUAL });
    await views.add("a", 5);
    await expect(views.flush("a")).rejects.toThrow("no database");
    expect(afterFlush).not.toHaveBeenCalled();
    await views.add("a", 2);
    await views.flush("a");
    const [failed, again, next] = flush.mock.calls.flat();
    expect([again, next?.delta, await views.pending("a")]).toEqual([failed, 2, 0]);
  });

  it("reports a failure of its timer's flush, and tries again by itself", async () => {
    const flush = vi.fn().mockImplementationOnce(fail);
    const events: CounterEvent[] = [];
    const onEvent = (event: CounterEvent) => events.push(event) && fail();
    const views = createCounter(backend.store(), "views", { flush, onEvent, delay: 0 });
    await views.add("é");
    await until(async () => (await views.pending("é")) === 0);
    expect(events).toEqual([{ type: "error", key: "é", error: new Error("no database") }]);
    expect(flush.mock.calls).toEqual([flush.mock.calls[0], flush.mock.calls[0]]);
  });

  it("keeps its timer through an outage of the store", async () => {
    const { batches, flush } = recorder();
    let [isDown, failures] = [false, 0];
    const store = impatient(intercept(backend.store(), (_, send) => (isDown ? fail() : send())));
    const onEvent = (): void => {
      isDown = ++failures < 2;
    };
    await createCounter(store, "views", { flush, onEvent, delay: 50 }).add("a");
    isDown = true;
    await until(() => batches.length > 0);
    expect(failures).toBe(2);
  });

  it("flushes an add that landed although its caller saw it fail", async () => {
    const { batches, flush } = recorder();
    let [hasLanded, isDown] = [false, true];
    const store = intercept(backend.store(), async ({ method }, send) => {
      if (hasLanded && isDown) fail();
      const reply = await send();
      hasLanded ||= method === "native" || method === "compareAndSwap";
      return hasLanded && isDown ? fail() : reply;
    });
    const adding = createCounter(impatient(store), "views", { flush, delay: 50 }).add("a", 3);
    await expect(adding).rejects.toMatchObject({ outcomeUnknown: true });
    isDown = false;
    expect(await until(() => batches[0], 15_000)).toMatchObject({ key: "a", delta: 3 });
  });

  it("flushes a key that falls due while another key's flush hangs", async () => {
    const [hanging, { batches, flush }] = [slow(), recorder()];
    const views = createCounter(backend.store(), "views", {
      flush: (batch) => (batch.key === "slow" ? hanging.flush(batch) : flush(batch)),
      delay: 400,
    });
    const neighbour = Array.from({ length: 1000 }, (_, at) => `k${at}`).find(
      (key) => shardOf(key, 32) === shardOf("slow", 32),
    ) as string;
    await views.add("slow");
    await sleep(200);
    await views.add(neighbour);
    await hanging.started;
    expect(await until(() => batches[0], 15_000)).toMatchObject({ key: neighbour });
    hanging.end();
  });

  it("flushes the 199 other due keys while one flush hangs", async () => {
    const [hanging, { batches, flush }] = [slow(), recorder()];
    const [here, there] = backend.fleet(2);
    // The adder's own timer must take no batch, as a script's operation or in a record, or that key would not be due.
    const takes = /"take"|\d,\["/;
    const onlyAdds = intercept(there, ({ args }, send) => (takes.test(`${args}`) ? fail() : send()));
    const adder = createCounter(onlyAdds, "views", { flush: fail, delay: 0 });
    await Promise.all(someKeys(200).map((key) => adder.add(key)));
    const views = createCounter(here, "views", {
      flush: (batch) => (batch.key === "k0" ? hanging.flush(batch) : flush(batch)),
      ...MANUAL,
    });
    const flushing = views.flushDue();
    await until(() => batches.length === 199);
    hanging.end();
    expect(await flushing).toBe(200);
  });

  it("runs 16 flushes at once, for its timers and flushDue together", async () => {
    const mayEnd = deferred();
    let [running, most, ended] = [0, 0, 0];
    const flush = async (): Promise<void> => {
      most = Math.max(most, ++running);
      await mayEnd.promise;
      running--;
      ended++;
    };
    const views = createCounter(backend.store(), "views", { flush, delay: 0 });
    await Promise.all(someKeys(100).map((key) => views.add(key)));
    const flushing = views.flushDue();
    await until(() => running >= 16);
    await sleep(100);
    mayEnd.resolve();
    await flushing;
    await until(() => ended === 100);
    expect(most).toBe(16);
  });

  it("ends a batch that was saved, though the store failed just then", async () => {
    let isDown = false;
    const store = impatient(
      intercept(backend.store(), (_, send) => (isDown ? Promise.reject(new StoreError("Down")) : send())),
    );
    const [flush, afterFlush] = [vi.fn(() => (isDown = true)), vi.fn()];
    const views = createCounter(store, "views", { flush, afterFlush, ...MANUAL });
    await views.add("a");
    await expect(views.flush("a")).rejects.toMatchObject({ outcomeUnknown: true });
    isDown = false;
    await until(() => afterFlush.mock.calls.length > 0);
    expect([await views.pending("a"), flush.mock.calls.length]).toEqual([0, 1]);
  });

  it("does not repeat a batch whose afterFlush throws", async () => {
    const { batches, flush } = recorder();
    const views = createCounter(backend.store(), "views", { flush, afterFlush: fail, ...MANUAL });
    await views.add("a");
    await expect(views.flush("a")).rejects.toThrow("no database");
    expect([await views.flush("a"), batches.length]).toEqual([false, 1]);
  });

  it("takes over from a flusher that went silent, and calls afterFlush once", async () => {
    const [here, there] = backend.fleet(2) as [Store, Store];
    const [first, { batches, flush }, afterFlush] = [slow(), recorder(), vi.fn()];
    let isCut = false;
    const cut = intercept(here, (_, send) => (isCut ? Promise.reject(new Error("cut")) : send()));
    const views = createCounter(cut, "views", { flush: first.flush, afterFlush, leaseTtl: 200, ...MANUAL });
    await views.add("a", 5);
    const flushing = views.flush("a");
    const batch = await first.started;
    isCut = true;
    await until(createCounter(there, "views", { flush, afterFlush, ...MANUAL }).flushDue);
    isCut = false;
    first.end();
    await flushing;
    expect([batches, afterFlush.mock.calls]).toEqual([[batch], [[batch]]]);
  });

  it("keeps the key while a slow flush outlasts its lease", async () => {
    const first = slow();
    const store = backend.store();
    const views = createCounter(store, "views", { flush: first.flush, leaseTtl: 2500, ...MANUAL });
    await views.add("a");
    const flushing = views.flush("a");
    await first.started;
    await sleep(2700 + backend.slack);
    expect(await createCounter(store, "views", { flush: fail }).flush("a")).toBe(false);
    first.end();
    await flushing;
  });

  it("finds every due key from another process, whatever its text, and leaves the others", async () => {
    const [here, there] = backend.fleet(2) as [Store, Store];
    const odd = ["\ud800", "\ud801", "a b\n", '"\\', "%0041", "A", "__proto__", "{x}", "\0", "日本/語", "1"];
    const keys = [...odd, ...Array.from({ length: 40 }, (_, at) => `post:${at}`)];
    await addAndFreeze(here, keys);
    await addAndFreeze(here, ["later"], 3_600_000);
    const { batches, flush } = recorder();
    const views = createCounter(there, "views", { flush });
    await until(async () => (await views.flushDue()) >= 0 && batches.length >= keys.length);
    expect(batches.map(({ key }) => key).sort()).toEqual(keys.sort());
    expect(await views.pending("later")).toBe(1);
  });

  it("flushes the other keys when one fails, then rejects", async () => {
    const store = backend.store();
    const saved: string[] = [];
    const flush = ({ key }: CounterBatch) => (key === "bad" ? fail() : saved.push(key));
    const views = createCounter(store, "views", { flush, delay: 0 });
    await addAndFreeze(store, ["a", "bad", "z"]);
    await expect(until(async () => (await views.flushDue()) < 0)).rejects.toThrow("no database");
    await until(() => views.flushDue().catch(() => saved.length === 2));
    expect([saved.sort(), await views.pending("bad")]).toEqual([["a", "z"], 1]);
  });

  it("hands its timed flush to waitUntil", async () => {
    const { batches, flush } = recorder();
    const handed: Promise<unknown>[] = [];
    const waitUntil = (work: Promise<unknown>) => handed.push(work);
    await createCounter(backend.store(), "views", { flush, waitUntil, delay: 0 }).add("a");
    await handed[0];
    expect(batches).toHaveLength(1);
  });

  it("clears a key's sum and its failed batch, and nothing else", async () => {
    const store = backend.store();
    const views = createCounter(store, "views", { flush: fail, ...MANUAL });
    const likes = createCounter(store, "likes", { flush: fail, ...MANUAL });
    await Promise.all([views.add("a"), views.add("b"), likes.add("a")]);
    await views.flush("a").catch(() => views.add("a"));
    expect([await views.clear("a"), await views.clear("a")]).toEqual([true, false]);
    expect([await views.pending("a"), await views.pending("b"), await likes.pending("a")]).toEqual([0, 1, 1]);
  });

  it("refuses a fraction, NaN, an empty key and a sum past the safe integers, and stays as it was", async () => {
    const views = createCounter(backend.store(), "views", { flush: fail, ...MANUAL });
    await views.add("a", Number.MAX_SAFE_INTEGER);
    for (const delta of [1, 0.5, Number.NaN, Infinity]) {
      await expect(views.add("a", delta)).rejects.toThrow(RangeError);
    }
    await expect(views.add("a", "1" as never)).rejects.toThrow(TypeError);
    await expect(views.add("")).rejects.toThrow("key must be a non-empty string");
    await expect(views.flush("a")).rejects.toThrow("no database");
    await expect(views.add("a")).rejects.toThrow("would pass the safe integers");
    expect(await views.pending("a")).toBe(Number.MAX_SAFE_INTEGER);
  });

  it("takes those of several concurrent adds that fit the safe integers", async () => {
    const views = createCounter(backend.store(), "views", { flush: fail, ...MANUAL });
    await views.add("a", Number.MAX_SAFE_INTEGER - 3);
    const outcomes = await Promise.allSettled([views.add("a", 2), views.add("a", 2), views.add("a", 1)]);
    expect(outcomes.map(({ status }) => status)).toEqual(["fulfilled", "rejected", "fulfilled"]);
    expect(await views.pending("a")).toBe(Number.MAX_SAFE_INTEGER);
  });

  it("counts a resent add once", async () => {
    const { batches, flush } = recorder();
    const views = createCounter(resending(backend.store()), "views", { flush, ...MANUAL });
    await Promise.all([views.add("a", 2), views.add("a", 3)]);
    await views.add("a", 4);
    await views.flush("a");
    expect(batches).toMatchObject([{ delta: 9 }]);
  });

  it("calls a flush that is a method of its options, with their this", async () => {
    class Options {
      delay = Infinity;
      saved = 0;
      flush({ delta }: CounterBatch): void {
        this.saved += delta;
      }
    }
    const options = new Options();
    const views = createCounter(backend.store(), "views", options);
    await views.add("a", 3);
    expect([await views.flushAll(), options.saved]).toEqual([1, 3]);
  });

  it("has handles that only add, whose keys come due for a worker", async () => {
    const [web, worker] = backend.fleet(2);
    const { batches, flush } = recorder();
    const adder = createCounter(web, "views", { delay: 20 });
    await adder.add("a", 2);
    for (const call of [() => adder.flush("a"), adder.flushDue, adder.flushAll])
      await expect(call()).rejects.toThrow("this handle only adds");
    const views = createCounter(worker, "views", { flush, ...MANUAL });
    await until(views.flushDue);
    expect([batches, await createCounter(web, "views").pending("a")]).toMatchObject([
      [{ key: "a", delta: 2 }],
      0,
    ]);
  });

  it("flushAll takes every key, due or not, and what waits behind a batch of its own", async () => {
    const { batches, flush } = recorder();
    const first = slow();
    const views = createCounter(backend.store(), "views", {
      flush: (batch) => (batch.delta === 1 ? first.flush(batch) : flush(batch)),
      ...MANUAL,
    });
    await views.add("a");
    const flushing = views.flush("a");
    await first.started;
    await Promise.all([views.add("a", 2), views.add("b", 3)]);
    const all = views.flushAll();
    await until(() => batches.length === 1);
    first.end();
    expect([await all, await flushing, await views.pending("a")]).toEqual([2, true, 0]);
    expect(batches.map(({ delta }) => delta)).toEqual([3, 2]);
  });
});

// A script keeps a counter's keys apart, with no limit to their number.
const sharded = backends.filter((backend) => !backend.store().native);

describe.concurrent.each(sharded)("a counter in shards on $name", (backend) => {
  it("refuses a new key in a full shard, which can still be added to and flushed", async () => {
    const { batches, flush } = recorder();
    const store = { ...backend.store(), maxValueBytes: 5000 };
    const views = createCounter(store, "views", { flush, ...MANUAL });
    const keys = Array.from({ length: 33 }, (_, at) => `${at}`.padEnd(3800, "k"));
    const outcomes = await Promise.allSettled(keys.map((key) => views.add(key)));
    const kept = keys.filter((_, at) => outcomes[at]?.status === "fulfilled");
    const refused = keys.find((key) => !kept.includes(key)) as string;
    await expect(views.add(refused)).rejects.toThrow(LimitError);
    await Promise.all(kept.map((key) => views.add(key).then(() => views.flush(key))));
    expect(batches.map(({ delta }) => delta)).toEqual(kept.map(() => 2));
    await views.add(refused);
  });
});

// A metered store is looked through a shard at a time, which timers.test.ts follows on a virtual clock.
const unmetered = backends.filter((backend) => !backend.store().oncelyTraits?.isMetered);

describe.concurrent.each(unmetered)("a counter with requests to spare on $name", (backend) => {
  it.for(["add", "flush"] as const)(
    "picks up what a process has left in any shard, after %s on another key",
    async (method) => {
      const [gone, here] = backend.fleet(2);
      const keys = someKeys(60);
      const adder = createCounter(gone, "views", { delay: 0 });
      await Promise.all(keys.map((key) => adder.add(key)));
      const { batches, flush } = recorder();
      await createCounter(here, "views", { flush, delay: 50 })[method]("other");
      const left = () => batches.map(({ key }) => key).filter((key) => key !== "other");
      await until(() => left().length === keys.length);
      expect(left().sort()).toEqual(keys.sort());
    },
  );
});
