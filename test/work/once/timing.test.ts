// Leases, waits and outages, on a virtual clock.

import { expect, test, vi } from "vitest";
import {
  ConflictError,
  createOnce,
  LockLostError,
  memoryStore,
  type Store,
  TimeoutError,
  WorkFailedError,
} from "../../../mod.ts";
import { onceSteps } from "../../../src/once/machine.ts";
import { unused } from "../../cache/fixtures/caches.ts";
import { deferred } from "../../fixtures/events.ts";
import { intercept } from "../../fixtures/intercept.ts";
import { breakable } from "../../lock/fixtures/queue.ts";
import { letWorkVanish, pass, stall, track, useVirtualClock } from "../../support/fixtures/virtual-clock.ts";
import { WHOSE } from "../fixtures/whose.ts";
import { held } from "./fixtures/held.ts";

useVirtualClock();

const attemptOf = ({ attempt }: { attempt: number }): number => attempt;
const resolved = (value: unknown) => ({ state: "resolved", value });

/** A process of its own on `store`, which counts its reads. */
function reader(store: Store) {
  const counted = { reads: 0 };
  const count = ({ method }, send) => {
    if (method === "get") counted.reads++;
    return send();
  };
  return { counted, once: createOnce(intercept(store, count), "n", { timeout: "1h" }) };
}

test("work that outlasts many leases keeps its key, and its result counts from its end", async () => {
  const store = memoryStore();
  const once = createOnce(store, "n", { leaseTtl: "3s", ttl: "1s" });
  const first = await held(once);
  await pass(60_000);
  expect([await once.tryRun("k", unused), first.context.signal.aborted]).toEqual([
    { status: "running" },
    false,
  ]);
  await first.end("paid");
  await pass(999);
  expect(await once.run("k", unused)).toBe("paid");
  await pass(2);
  expect(await once.run("k", attemptOf)).toBe(1);
});

test("by default a result lasts 30 days, and a duplicate waits 30 s; a ttl of Infinity is for good", async () => {
  const store = { ...memoryStore() };
  const [once, lasting] = [createOnce(store, "n"), createOnce(store, "lasting", { ttl: Infinity })];
  const first = await held(once);
  const duplicate = track(once.run("k", unused));
  await pass(29_990);
  expect(duplicate.state).toBe("pending");
  await pass(20);
  expect(duplicate.value).toBeInstanceOf(TimeoutError);
  await Promise.all([first.end("paid"), lasting.run("k", () => "kept")]);
  stall(30 * 86_400_000 - 1000);
  expect(await once.run("k", unused)).toBe("paid");
  stall(2000);
  expect([await once.run("k", attemptOf), await lasting.run("k", unused)]).toEqual([1, "kept"]);
});

test("many waiters poll as one, and hear of the end at once", async () => {
  const store = memoryStore();
  const first = await held(createOnce(store, "n"));
  const { once, counted } = reader(store);
  const waiting = track(Promise.all(Array.from({ length: 40 }, () => once.run("k", unused))));
  await pass(4500);
  await first.end("paid");
  await pass(0);
  expect(waiting).toEqual(resolved(Array(40).fill("paid")));
  expect(counted.reads).toBeLessThan(10);
});

test("without notifications a waiter backs off, and takes over as the lease lapses", async () => {
  const store = { ...memoryStore(), subscribe: undefined };
  const cut = breakable(store);
  await held(createOnce(cut, "n"));
  cut.state = "silent";
  const { once, counted } = reader(store);
  const waiting = track(once.run("k", attemptOf));
  await pass(29_999);
  expect(waiting.state).toBe("pending");
  await pass(5);
  expect([waiting, counted.reads < 40]).toEqual([resolved(2), true]);
});

test("a waiter outlasts an outage, and polls no more once it has gone", async () => {
  const store = memoryStore();
  const first = await held(createOnce(store, "n"));
  const cut = breakable(store);
  const { once, counted } = reader(cut);
  const [waiting, leaving] = [track(once.run("k", unused)), track(once.run("k", unused, { timeout: 50 }))];
  await pass(100);
  cut.state = "down";
  await first.end("paid");
  await pass(20_000);
  cut.state = "up";
  await pass(2500);
  expect([waiting, leaving.value]).toEqual([resolved("paid"), expect.any(TimeoutError)]);

  await once.forget("k");
  await held(createOnce(store, "n"));
  track(once.run("k", unused, { timeout: 50 }));
  await pass(100);
  const { reads } = counted;
  await pass(10_000);
  expect(counted.reads).toBe(reads);
});

test("a holder that was frozen past its lease still records its result, if nobody has taken over", async () => {
  const onEvent = vi.fn();
  const once = createOnce(memoryStore(), "n", { onEvent });
  const first = await held(once);
  stall(31_000);
  await pass(10_000);
  expect([await first.end("paid"), await once.run("k", unused)]).toEqual(["paid", "paid"]);
  expect(onEvent.mock.calls.flat()).toEqual([
    { type: "lost", key: "k", error: expect.any(LockLostError) },
    { type: "ran", key: "k", attempt: 1, duration: 41_000 },
    { type: "replayed", key: "k" },
  ]);
});

test.for(["ends", "throws"])("a lapsed holder that %s leaves its successor's run alone", async (how) => {
  const once = createOnce(memoryStore(), "n");
  const first = await held(once);
  stall(31_000);
  const second = await held(once);
  const ending = first.end(how === "ends" ? "stale" : Promise.reject(new Error("declined")));
  await expect(ending).rejects.toThrow(how === "ends" ? LockLostError : "declined");
  expect([await once.status("k"), await second.end("paid")]).toEqual([
    { state: "running", attempts: 2, ...WHOSE },
    "paid",
  ]);
});

test.for(["here", "elsewhere"])(
  "a result outlasts an outage longer than its lease, for a retry %s",
  async (where) => {
    const store = memoryStore();
    const cut = breakable(store);
    const onEvent = vi.fn();
    const once = createOnce(cut, "n", { onEvent });
    const first = await held(once);
    cut.state = "down";
    const ending = track(first.end("paid"));
    await pass(120_000);
    expect(ending.value).toMatchObject({ outcomeUnknown: true });
    expect(onEvent).toHaveBeenLastCalledWith({
      type: "unrecorded",
      key: "k",
      value: "paid",
      error: ending.value,
    });
    cut.state = "up";
    if (where === "elsewhere") await pass(1500);
    const retry = track((where === "here" ? once : createOnce(store, "n")).run("k", unused));
    await pass(300);
    expect(retry).toEqual(resolved("paid"));
  },
);

test("a result that a store drops without a reason is not run again, and is stored if it can be after all", async () => {
  let isRefusing = true;
  const store = intercept(memoryStore(), ({ args }, send) =>
    isRefusing && `${args}`.length > 2000 ? Promise.reject(new Error("ECONNRESET")) : send(),
  );
  const once = createOnce(store, "n");
  const value = "x".repeat(2000);
  const first = track(once.run("k", () => value));
  await pass(11_000);
  expect(first).toEqual(resolved(value));
  isRefusing = false;
  await pass(3000);
  expect(await once.run("k", unused)).toBe(value);
});

test.for(["its reply is lost", "its caller aborts", "it arrives after its term"])(
  "a lease is given back unused, and counts as no attempt, if %s",
  async (fault) => {
    const store = memoryStore();
    const controller = new AbortController();
    let isTroubled = false;
    const troubled = intercept(store, async ({ method }, send) => {
      if (isTroubled && fault === "its reply is lost") throw new Error("ECONNRESET");
      const reply = await send();
      if (method !== "compareAndSwap" || isTroubled || controller.signal.aborted) return reply;
      if (fault === "its caller aborts") controller.abort();
      else isTroubled = true;
      if (fault === "its reply is lost") throw new Error("ECONNRESET");
      if (fault === "it arrives after its term") stall(1100);
      return reply;
    });
    const work = vi.fn();
    const once = createOnce(troubled, "n", { leaseTtl: fault === "its reply is lost" ? "1h" : "1s" });
    const call = track(once.run("k", work, { signal: controller.signal }));
    await pass(5100);
    if (fault === "its reply is lost") isTroubled = false;
    controller.abort();
    await pass(5000);
    expect([call.state, work.mock.calls, await once.status("k")]).toEqual([
      "rejected",
      [],
      { state: "idle", attempts: 0 },
    ]);
    expect(await once.run("k", attemptOf)).toBe(1);
  },
);

test.for([4000, 6000, 9000])(
  "a blip of %i ms at the end of the work shows no duplicate a long result as missing",
  async (ms) => {
    const store = memoryStore();
    const cut = breakable(store);
    const first = await held(createOnce(cut, "n"));
    const waiting = track(reader(store).once.run("k", unused));
    cut.state = "down";
    const value = "x".repeat(2000);
    const ending = track(first.end(value));
    await pass(ms);
    cut.state = "up";
    await pass(500);
    expect([ending, waiting]).toEqual([resolved(value), resolved(value)]);
  },
);

test("a takeover that is given back unused leaves the interrupted run as it was", async () => {
  const store = memoryStore();
  const once = createOnce(store, "n");
  const first = await held(once, { fingerprint: "order" });
  stall(31_000);
  const controller = new AbortController();
  const aborting = intercept(store, ({ method }, send) => {
    if (method === "compareAndSwap") controller.abort("gone");
    return send();
  });
  await expect(createOnce(aborting, "n").run("k", unused, { signal: controller.signal })).rejects.toBe(
    "gone",
  );
  expect(await once.status("k")).toEqual({ state: "interrupted", attempts: 1, owner: WHOSE.owner });
  await expect(once.run("k", unused, { fingerprint: "another" })).rejects.toThrow(ConflictError);
  expect([await first.end("paid"), await once.run("k", unused)]).toEqual(["paid", "paid"]);
});

test("a waiter that has to poll does not miss a result with a short ttl", async () => {
  const store = { ...memoryStore(), subscribe: undefined };
  const [here, there] = [store, { ...store }].map((each) => createOnce(each, "n", { ttl: 300 }));
  const first = await held(here);
  const waiting = track(there.run("k", unused));
  await pass(6100);
  await first.end("paid");
  await pass(300);
  expect(waiting).toEqual(resolved("paid"));
});

test("a fence rises past a forgotten run's, though the next process reckons the clock lower", async () => {
  const store = memoryStore();
  const [ahead, behind] = [2000, 0].map((lead) => {
    const now = async () => ({ earliest: Date.now() + lead / 2 - 1000, latest: Date.now() + lead });
    return createOnce({ ...store, now }, "n");
  });
  const first = await ahead.run("k", ({ fence }) => fence);
  await ahead.forget("k");
  expect(await behind.run("k", ({ fence }) => fence)).toBeGreaterThan(first);
});

test("a waiter goes on when the request that was watching for it has vanished", async () => {
  const endRequests = letWorkVanish();
  const store = { ...memoryStore(), subscribe: undefined };
  const first = await held(createOnce(store, "n"));
  const { once } = reader(store);
  track(once.run("k", unused));
  await pass(50);
  endRequests();
  const waiting = track(once.run("k", unused));
  await pass(50);
  await first.end("paid");
  await pass(1500);
  expect(waiting).toEqual(resolved("paid"));
});

test("the first call is the one that runs, however long its fingerprint takes to hash", async () => {
  const once = createOnce(memoryStore(), "n");
  const fingerprints = ["x".repeat(2_000_000), "y"];
  const calls = fingerprints.map((fingerprint) => once.run("k", () => fingerprint[0], { fingerprint }));
  expect(await Promise.allSettled(calls)).toMatchObject([
    { value: "x" },
    { reason: expect.any(ConflictError) },
  ]);
});

const declined = new Error("declined");
const decline = (): Promise<never> => Promise.reject(declined);
const rejected = (value: unknown) => ({ state: "rejected", value });
const logged = () => vi.spyOn(console, "error").mockImplementation(() => {}).mock.calls;

test.for([100, 1000, 2500])(
  "%i duplicates of work that throws cost one run and a few requests",
  async (count) => {
    const { once, counted } = reader(memoryStore());
    const work = vi.fn(decline);
    const calls = Array.from({ length: count }, () => track(once.run("k", work)));
    await pass(0);
    expect([calls, work.mock.calls.length]).toEqual([Array(count).fill(rejected(declined)), 1]);
    expect(counted.reads).toBeLessThan(10);
    expect(await once.status("k")).toEqual({ state: "failed", attempts: 1 });
  },
);

test("a duplicate that is still hashing its fingerprint when the work throws shares the error", async () => {
  const once = createOnce(memoryStore(), "n");
  const hash = deferred<ArrayBuffer>();
  vi.spyOn(crypto.subtle, "digest").mockReturnValue(hash.promise);
  const duplicates = [once.run, once.tryRun].map((run) => track(run("k", unused, { fingerprint: 1 })));
  await expect(once.run("k", decline)).rejects.toBe(declined);
  hash.resolve(new ArrayBuffer(32));
  await pass(0);
  expect(duplicates).toEqual([rejected(declined), resolved({ status: "running" })]);
});

test("a duplicate whose request is overtaken by the throw gives its lease back, and leaves the failure", async () => {
  letWorkVanish();
  const store = { ...memoryStore(), subscribe: undefined };
  let delay: Promise<void> | undefined;
  const once = createOnce(
    intercept(store, (_, send) => (delay ? delay.then(send) : send())),
    "n",
  );
  const first = await held(once, { fingerprint: "order" });
  const elsewhere = track(reader(store).once.run("k", unused));
  const late = deferred<void>();
  delay = late.promise;
  const duplicate = track(once.run("k", unused));
  await pass(0);
  delay = undefined;
  await expect(first.end(decline())).rejects.toBe(declined);
  late.resolve();
  await pass(1000);
  expect([duplicate, elsewhere.value]).toEqual([rejected(declined), expect.any(WorkFailedError)]);
  expect(elsewhere.value.message).toMatch(/which threw: declined$/);
  expect(await once.status("k")).toEqual({ state: "failed", attempts: 1 });
  await expect(once.run("k", unused, { fingerprint: "another" })).rejects.toThrow(ConflictError);
});

test("a retry that begins at once gives its outcome to the waiters that missed the throw", async () => {
  const store = { ...memoryStore(), subscribe: undefined };
  const once = createOnce(store, "n");
  const first = await held(once);
  const [here, elsewhere] = [once, reader(store).once].map((each) => track(each.run("k", unused)));
  await pass(5000);
  const second = await first.end(decline()).catch(() => held(once));
  await pass(5000);
  expect([here, elsewhere.state]).toEqual([rejected(declined), "pending"]);
  await second.end("paid");
  await pass(2500);
  expect(elsewhere).toEqual(resolved("paid"));
});

test("the throw of a run that has been replaced is not for its successor's waiters", async () => {
  const once = createOnce(memoryStore(), "n");
  const first = await held(once);
  stall(31_000);
  const second = await held(once);
  const waiting = track(once.run("k", unused));
  await expect(first.end(decline())).rejects.toBe(declined);
  await second.end("paid");
  await pass(0);
  expect(waiting).toEqual(resolved("paid"));
});

test("with the store away, waiters in the runner's process get its error, and wait on for its result", async () => {
  const logs = logged();
  const ends = [decline, () => "paid"].map(async (work) => {
    const cut = breakable(memoryStore());
    const once = createOnce(cut, "n");
    const first = await held(once);
    const waiting = track(once.run("k", unused));
    await once.tryRun("k", unused);
    return { cut, waiting, end: () => track(first.end(work())) };
  });
  const runs = await Promise.all(ends);
  await pass(100);
  for (const { cut, end } of runs) {
    cut.state = "down";
    end();
  }
  await pass(12_000);
  expect(runs.map(({ waiting }) => waiting)).toEqual([rejected(declined), { state: "pending" }]);
  for (const { cut } of runs) cut.state = "up";
  await pass(3000);
  expect(runs[1].waiting).toEqual(resolved("paid"));
  expect(logs.map(([, subject]) => subject)).toContain('Once "n" could not record that its work threw:');
});

test("without onEvent, a result that is not stored and a renewal that fails are logged, and quote no value", async () => {
  const logs = logged();
  const cut = breakable(memoryStore());
  const encode = (value: unknown): never => {
    throw new Error(`Unsupported: "${value}"`);
  };
  const once = createOnce(cut, "n", { codec: { encode, decode: String } });
  const first = await held(once);
  cut.state = "down";
  await pass(16_000);
  cut.state = "up";
  await pass(1000);
  expect(await first.end("secret")).toBe("secret");
  expect(logs.map(([, subject]) => subject)).toEqual([
    'Once "n" could not renew a lease:',
    'Once "n" could not store a result:',
  ]);
  await expect(once.run("k", unused)).rejects.toThrow(/the codec threw$/);
  expect(`${logs}`).not.toContain("secret");
});

test("bad input is refused before anything is asked of the store", async () => {
  const once = createOnce(intercept(memoryStore(), unused), "n");
  const wrong = [
    [once.run("", unused), "key must be a non-empty string"],
    [once.run("k", "work"), "work must be a function"],
    [once.run("k", unused, { timeout: -1 }), "timeout must be a duration"],
    [once.tryRun("k", unused, { ttl: 1 }), 'unknown option "ttl"'],
    [once.run("k", unused, { fingerprint: { at() {} } }), 'fingerprint["at"] is a function'],
    [once.run("k", unused, { signal: AbortSignal.abort(new Error("gone")) }), "gone"],
    [
      once.run("k", unused, {
        fingerprint: new (class Order {
          cacheKey = 7;
        })(),
      }),
      "instance of Order. Pass plain data",
    ],
    [once.status(1.5), "key must be"],
  ] as const;
  await Promise.all(wrong.map(([call, words]) => expect(call).rejects.toThrow(words)));
});

test("a run that was interrupted is not taken to have thrown, after two that took over and never ran", () => {
  const { begin, end, read } = onceSteps.steps;
  const terms = { leaseTtl: 10, ttl: 1000 };
  const at = (time: number) => ({ earliest: time, latest: time });
  let state = begin(undefined, at(0), terms, "crashed", "", 0).state;
  state = begin(state, at(20), terms, "second", "", 0).state;
  state = begin(state, at(40), terms, "third", "", 0).state;
  for (const token of ["third", "second", "second"])
    state = end(state, at(60), terms, token, "unused", "").state;
  expect(read(state, at(60)).result).toEqual({ state: "interrupted", attempts: 1, token: "-", fence: 0 });
  expect(begin(state, at(60), terms, "waiter", "", 1).result).toMatchObject({
    status: "running",
    attempt: 2,
  });
});
