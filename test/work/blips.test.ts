// A transient fault costs the callers of counters, sequences, queues, jobs, claims, throttles and onces only time.
import { describe, expect, test } from "vitest";
import {
  createBatchQueue,
  createClaims,
  createCounter,
  createJob,
  createOnce,
  createSequence,
  createThrottle,
  type Store,
  StoreError,
} from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { until } from "../fixtures/events.ts";
import { impatient, intercept } from "../fixtures/intercept.ts";
import { blip, breakable } from "../lock/fixtures/queue.ts";

/** Calls each feature once, and gives what came of it. */
function useEverything(store: Store): Promise<unknown[]> {
  const counter = createCounter(store, "views", { flush() {}, delay: Infinity });
  return Promise.all([
    counter.add("a", 2).then(() => counter.pending("a")),
    createSequence(store, "ids").run((number) => number),
    createBatchQueue(store, "queue").run(["a"], (items) => items),
    createJob(store, "job", { lockTimeout: 50 }).run("a", () => "ran"),
    createClaims(store, "claims").claim("a", "alice"),
    createThrottle(store, "throttle").run("a", () => "ran"),
    createOnce(store, "once").tryRun("a", ({ attempt }) => attempt),
  ]);
}

const ONCE_EACH = [
  2,
  1,
  { status: "done", value: ["a"], remaining: [] },
  { status: "done", value: "ran" },
  { acquired: true, owner: "alice" },
  { ran: true, value: "ran" },
  { status: "done", value: 1 },
];

describe.concurrent.each(backends)("on $name", (backend) => {
  test("calls that begin during a blip succeed after it", async () => {
    const store = breakable(backend.store());
    expect((await Promise.all([blip(store, 300), useEverything(store)]))[1]).toEqual(ONCE_EACH);
  });

  test("calls act once, though every third reply is lost", async () => {
    const replies = new Map<string, number>();
    const lossy = intercept(backend.store(), async ({ key, method }, send) => {
      const reply = await send();
      if (method === "now" || method === "subscribe") return reply;
      replies.set(key, (replies.get(key) ?? 0) + 1);
      if (replies.get(key) % 3 === (backend.store().native ? 1 : 0)) throw new Error("ECONNRESET");
      return reply;
    });
    expect(await useEverything(lossy)).toEqual(ONCE_EACH);
  });

  test("a job that ends during a long outage is recorded as done once the store is back", async () => {
    const store = impatient(breakable(backend.store()));
    const job = createJob(store, "job");
    await expect(job.run("a", () => (store.state = "down"))).rejects.toMatchObject({ outcomeUnknown: true });
    store.state = "up";
    expect(await until(async () => (await job.status("a")).lastSuccessAt)).toBeTypeOf("number");
  });

  test("a batch whose grant was lost is given back once the store is back", async () => {
    const [here, there] = backend.fleet(2);
    let losesGrant = false;
    const lossy = intercept(here, async ({ method }, send) => {
      const reply = await send();
      if (!losesGrant || !/^(native|compareAndSwap)$/.test(method)) return reply;
      [store.state, losesGrant] = ["down", false];
      throw new Error("ECONNRESET");
    });
    const store = impatient(breakable(lossy));
    const [options, handle] = [{ flush() {}, delay: Infinity, leaseTtl: "1h" }, () => "handled"];
    const counters = [store, there].map((each) => createCounter(each, "views", options));
    const queues = [store, there].map((each) => createBatchQueue(each, "queue", { leaseTtl: "1h" }));
    await counters[0].add("a");
    for (const take of [() => counters[0].flush("a"), () => queues[0].run(["a"], handle)]) {
      losesGrant = true;
      await expect(take()).rejects.toMatchObject({ outcomeUnknown: true });
      store.state = "up";
      await until(async () => (await counters[1].flush("a")) || (await queues[1].run([], handle)).value);
    }
  });

  test("a number that could not be given back during an outage is given back after it", async () => {
    let isDown = false;
    const refusing = intercept(backend.store(), (_, send) =>
      isDown ? Promise.reject(new StoreError("Offline")) : send(),
    );
    const ids = createSequence(impatient(refusing), "ids", { init: () => 0 });
    const failing = ids.run(() => {
      isDown = true;
      throw new Error("mine");
    });
    await expect(failing).rejects.toThrow("mine");
    isDown = false;
    await until(async () => (await ids.current()) === 0);
    expect(await ids.next()).toBe(1);
  });
});
