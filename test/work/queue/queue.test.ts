import { describe, expect, it, vi } from "vitest";
import {
  type BatchQueue,
  createBatchQueue,
  LimitError,
  LockLostError,
  type Store,
  StoreError,
} from "../../../mod.ts";
import { backends } from "../../fixtures/backends.ts";
import { deferred, sleep, until } from "../../fixtures/events.ts";
import { impatient, intercept, resending } from "../../fixtures/intercept.ts";

const echo = (items: string[]): string[] => items;
const fail = (): never => {
  throw new Error("poison");
};
const ONE_BATCH = { drain: false };
const done = (value: unknown, remaining: string[] = []) => ({ status: "done", value, remaining });

/** Starts a run whose handler hangs until `end` is called. */
async function handling(queue: BatchQueue, items: string[]) {
  const [started, mayEnd] = [deferred<AbortSignal>(), deferred()];
  const result = queue.run(
    items,
    (_, { signal }) => {
      started.resolve(signal);
      return mayEnd.promise;
    },
    ONE_BATCH,
  );
  const end = (): typeof result => {
    mayEnd.resolve();
    return result;
  };
  return { signal: await started.promise, end };
}

/** A store that can be cut off, as a dead or paused process is. */
function cuttable(store: Store): { store: Store; isCut: boolean } {
  const line: ReturnType<typeof cuttable> = {
    store: intercept(store, (_, send) => (line.isCut ? Promise.reject(new Error("cut")) : send())),
    isCut: false,
  };
  return line;
}

describe.concurrent.each(backends)("a batch queue on $name", (backend) => {
  it("handles up to batchSize items in arrival order, without duplicates", async () => {
    const queue = createBatchQueue(backend.store(), "q", { batchSize: 3 });
    await queue.add(["z", "a", "z"]);
    expect(await queue.run(["a", "m", "b"], echo, ONE_BATCH)).toEqual(done(["z", "a", "m"], ["b"]));
    expect(await queue.run([], echo)).toEqual(done(["b"]));
    expect(await queue.run([], fail)).toEqual(done(undefined));
  });

  it.for(["request", "reply"])("loses no item of a drain whose finishing %s is lost", async (lost) => {
    let phase: "up" | "failing" | "down" = "up";
    let hasResent = false;
    const store = intercept(backend.store(), async ({ method }, send) => {
      if (phase === "down") throw new StoreError("Down");
      if (!/^(native|compareAndSwap)$/.test(method)) return send();
      if (phase === "up") return send().finally(() => (hasResent = true));
      phase = "down";
      if (lost === "reply") await send();
      throw new StoreError("Down");
    });
    const queue = createBatchQueue(impatient(store), "q", { batchSize: 1 });
    const running = queue.run(["a", "b"], () => (phase = "failing"));
    expect(await running.catch((error) => error)).toMatchObject({ outcomeUnknown: true });
    [phase, hasResent] = ["up", false];
    // After a lost reply, the resend only reads on some stores.
    await (lost === "request" ? until(() => hasResent) : sleep(200));
    expect(await queue.peek()).toEqual(["b"]);
  });

  it("takes 1,000 items at a time by default, until none is left", async () => {
    const items = Array.from({ length: 9500 }, (_, at) => `${at}`);
    const batches: string[][] = [];
    const queue = createBatchQueue(backend.store(), "q");
    expect(await queue.run(items, (batch) => batches.push(batch))).toEqual(done(10));
    expect([batches[0]?.length, batches.flat()]).toEqual([1000, items]);
  });

  it("gives back any text as it came", async () => {
    const items = [
      "\ud800",
      "\ud801",
      "a b\n",
      '"\\',
      "%0041",
      "A",
      "__proto__",
      "\0",
      "日本/語",
      "1",
      "null",
    ];
    expect(await createBatchQueue(backend.store(), "{q}").run(items, echo)).toEqual(done(items));
  });

  it("enqueues while another handles, even an item of the batch in flight", async () => {
    const [queue, other] = backend.fleet(2).map((store) => createBatchQueue(store, "q")) as BatchQueue[];
    const first = await handling(queue as BatchQueue, ["a", "b"]);
    expect(await other?.run(["c", "a"], fail)).toEqual({ status: "enqueued" });
    expect(await other?.peek()).toEqual(["a", "b", "c"]);
    expect(await first.end()).toEqual(done(undefined, ["c", "a"]));
  });

  it("strands no item that arrives just as the handler finishes", async () => {
    const [here, there] = backend.fleet(2) as [Store, Store];
    for (let round = 0; round < 12; round++) {
      const first = await handling(createBatchQueue(here, `q${round}`), ["a"]);
      const [ended, late] = await Promise.all([
        sleep(round % 3).then(first.end),
        sleep(round % 4).then(() => createBatchQueue(there, `q${round}`).run(["b"], echo)),
      ]);
      expect([ended, late]).toEqual(
        late.status === "enqueued" ? [done(undefined, ["b"]), late] : [done(undefined), done(["b"])],
      );
    }
  });

  it("handles the items of all of ten overlapping runs", async () => {
    const queues = backend.fleet(2).map((store) => createBatchQueue(store, "q"));
    const items = Array.from({ length: 10 }, (_, at) => `${at}`);
    const handled: string[] = [];
    let ended = 0;
    const handle = (batch: string[]) => until(() => ended === 9).then(() => handled.push(...batch));
    await Promise.all(items.map((item, at) => queues[at % 2].run([item], handle).then(() => ended++)));
    expect([handled.sort(), await queues[0].peek()]).toEqual([items, []]);
  });

  it("lifts the expiry that a queue was stored with at its next write", async () => {
    const store = backend.store();
    const timed = createBatchQueue(store, "q", { ttl: 4000, batchSize: 1, maxAttempts: 1 });
    await expect(timed.run(["dead", "waiting"], fail)).rejects.toThrow("poison");
    const queue = createBatchQueue(store, "q");
    await queue.add([]);
    const witness = createBatchQueue(store, "witness", { ttl: 4000 });
    await witness.add(["a"]);
    await until(async () => (await witness.peek()).length === 0);
    expect([await queue.dead(), await queue.peek()]).toEqual([["dead"], ["waiting"]]);
  });

  it("leaves nothing behind when every caller drains", async () => {
    const handled: string[] = [];
    const queues = backend.fleet(4).map((store) => createBatchQueue(store, "q", { batchSize: 2 }));
    const calls = queues.map(async (queue, who) => {
      for (let at = 0; at < 8; at++) {
        await queue.run([`${who}.${at}`], (items) => handled.push(...items));
      }
    });
    await Promise.all(calls);
    expect([handled.length, new Set(handled).size]).toEqual([32, 32]);
  });

  it("offers a failed batch again, without later items and without handling any twice", async () => {
    const queue = createBatchQueue(backend.store(), "q");
    await expect(queue.run(["a", "b"], (items) => items.pop() && fail())).rejects.toThrow("poison");
    expect(await queue.run(["b", "c"], echo, ONE_BATCH)).toEqual(done(["a", "b"], ["c"]));
  });

  it("moves a batch to dead after maxAttempts, from where it can be requeued or discarded", async () => {
    const queue = createBatchQueue(backend.store(), "q");
    const handle = vi.fn(fail);
    for (const items of [["a", "b", "c"], ["d"], []]) {
      expect(await queue.dead()).toEqual([]);
      await expect(queue.run(items, handle)).rejects.toThrow("poison");
    }
    expect([await queue.dead(), await queue.peek()]).toEqual([["a", "b", "c"], ["d"]]);
    const counts = [await queue.discard([]), await queue.discard(["b", "d"]), await queue.requeue(["c"])];
    expect([...counts, await queue.requeue()]).toEqual([0, 1, 1, 1]);
    expect([await queue.dead(), await queue.run([], echo)]).toEqual([[], done(["d", "c", "a"])]);
  });

  it("offers a silent handler's batch again, and lets that handler settle nothing", async () => {
    const [here, there] = backend.fleet(2) as [Store, Store];
    const line = cuttable(here);
    const first = await handling(createBatchQueue(line.store, "q", { leaseTtl: 200 }), ["a"]);
    line.isCut = true;
    const queue = createBatchQueue(there, "q");
    await until(() => queue.run([], fail).then(() => false, Boolean));
    await until(() => first.signal.aborted);
    line.isCut = false;
    await expect(first.end()).rejects.toThrow(LockLostError);
    expect(await queue.peek()).toEqual(["a"]);
  });

  it("counts a handler's death as an attempt", async () => {
    const store = backend.store();
    const line = cuttable(store);
    await handling(createBatchQueue(line.store, "q", { leaseTtl: 200, maxAttempts: 1 }), ["a"]);
    line.isCut = true;
    const queue = createBatchQueue(store, "q");
    await until(async () => (await queue.dead()).length);
    expect([await queue.run(["b"], echo), await queue.dead()]).toEqual([done(["b"]), ["a"]]);
  });

  it("keeps the batch and the queue while a slow handler outlasts its lease and the ttl", async () => {
    const queue = createBatchQueue(backend.store(), "q", { leaseTtl: 2500, ttl: 50 });
    const first = await handling(queue, ["a"]);
    await sleep(2700 + backend.slack);
    expect([await queue.run(["b"], fail), first.signal.aborted]).toEqual([{ status: "enqueued" }, false]);
    expect(await first.end()).toEqual(done(undefined, ["b"]));
  });

  it("expires once it has been idle for ttl, however often it is read", async () => {
    const store = backend.store();
    const queue = createBatchQueue(store, "q", { ttl: 300 });
    const lasting = createBatchQueue(store, "lasting", { ttl: Infinity });
    await lasting.add(["a"]);
    const started = performance.now();
    await queue.add(["a"]);
    await until(async () => (await queue.peek()).length === 0);
    expect(performance.now() - started).toBeGreaterThanOrEqual(299);
    expect(await lasting.peek()).toEqual(["a"]);
  });

  it("refuses items past its limit whole, and can still fail, dead-letter and drain when full", async () => {
    const store = backend.store();
    const limited = { ...store, maxValueBytes: Math.min(store.maxValueBytes ?? Infinity, 1_000_000) };
    const queue = createBatchQueue(limited, "q", { batchSize: 40, maxAttempts: 1 });
    const items = Array.from({ length: 100 }, (_, at) => `${at}`.padEnd(7992, "i"));
    await expect(queue.add([...items, "x"])).rejects.toThrow(LimitError);
    await queue.add(items.slice(0, 99));
    await expect(queue.run(["x", items[99] as string], fail)).rejects.toThrow("would pass 800000 bytes");
    await expect(queue.run(items, fail)).rejects.toThrow("poison");
    await expect(queue.add(["x"])).rejects.toThrow(LimitError);
    expect(await queue.requeue()).toBe(40);
    const handled: string[] = [];
    await queue.run([], (batch) => handled.push(...batch));
    expect(handled.join() === [...items.slice(40), ...items.slice(0, 40)].join()).toBe(true);
  });

  it("refuses anything but a list of keys, and adds none of it", async () => {
    const queue = createBatchQueue(backend.store(), "q");
    for (const items of ["ab", undefined, ["a", ""], ["a", 1.5], Array(1)]) {
      await expect(queue.add(items as never)).rejects.toThrow(TypeError);
    }
    await expect(queue.run(["a"], undefined as never)).rejects.toThrow("handle must be a function");
    await expect(queue.run(["a"], echo, { drian: true } as never)).rejects.toThrow("unknown option");
    await expect(queue.discard(null as never)).rejects.toThrow("items must be an array");
    expect(await queue.peek()).toEqual([]);
  });

  it("applies a resent request once", async () => {
    const queue = createBatchQueue(resending(backend.store()), "q", { batchSize: 1, maxAttempts: 2 });
    await expect(queue.run(["a", "b", "c"], fail)).rejects.toThrow("poison");
    const handled: string[] = [];
    await queue.run([], (items) => handled.push(...items));
    expect(handled).toEqual(["a", "b", "c"]);
  });
});
