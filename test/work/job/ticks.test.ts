// What a job remembers of its ticks, through outages and over months, on a virtual clock.
import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { createJob, type Job, LockLostError, memoryStore, type Store } from "../../../mod.ts";
import { parseTicks, printTicks } from "../../../src/job/tick-text.ts";
import { unused } from "../../cache/fixtures/caches.ts";
import { deferred } from "../../fixtures/events.ts";
import { intercept } from "../../fixtures/intercept.ts";
import { breakable } from "../../lock/fixtures/queue.ts";
import { never, pass, stall, track, useVirtualClock } from "../../support/fixtures/virtual-clock.ts";

useVirtualClock();

const DAY = 86_400_000;
const refused = new Error("refused");
const succeed = (): string => "sent";
const refuse = (): Promise<never> => Promise.reject(refused);
const isExpected = (): boolean => true;
const logged = () => vi.spyOn(console, "error").mockImplementation(() => {}).mock.calls;

const tick = async (job: Job, scheduledAt: number, work: () => unknown = succeed, attempt = 1) =>
  (await job.run("k", work, { scheduledAt, attempt })).status;
const stateIn = async (store: Store) => JSON.parse((await store.get("job:j:k")).slice(2)).state;
const write = (store: Store, state: object) =>
  store.set("job:j:k", `1:${JSON.stringify({ state, receipts: [] })}`);

test("any rising list of ticks comes back from its text", () => {
  const number = fc.oneof(
    fc.integer({ min: -5, max: 30 }),
    fc.double({ noNaN: true, noDefaultInfinity: true }),
  );
  const property = fc.property(fc.array(number), (numbers) => {
    const ticks = [...new Set(numbers)].sort((a, b) => a - b);
    expect(parseTicks(printTicks(ticks))).toEqual(ticks);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
  expect(printTicks([1000, 1060, 1120, 1180, 1185])).toBe("1000 +60*3 +5");
  for (const text of ["+5", "2 1", "1 +0", "1  2", "1*2", "1e999", "x"])
    expect(() => parseTicks(text)).toThrow();
});

test("a tick that ran late stays skipped after a run on a server that reckons the clock poorly", async () => {
  const store = memoryStore();
  const now = async () => ({ earliest: Date.now() - 4600, latest: Date.now() });
  const [job, poor] = [{ ...store }, { ...store, now }].map((each) => createJob(each, "j"));
  const first = Date.now();
  stall(5100);
  expect([await tick(job, first), await tick(poor, first + 1000)]).toEqual(["done", "done"]);
  expect([await tick(job, first, unused), await tick(poor, first, unused)]).toEqual(["skipped", "skipped"]);
  // This is what makes 0.2.0 skip it.
  expect((await stateIn(store)).lastSuccessAt).toBeGreaterThan(first);
});

test("a job remembers its last 1,000 ticks in a small record, and skips older ones", async () => {
  const store = memoryStore();
  const job = createJob(store, "j", { isExpected });
  const first = Date.now();
  const at = (second: number): number => first + second * 1000;
  for (let second = 0; second < 1200; second++) {
    if (second !== 190 && second !== 210) await tick(job, at(second), second === 5 ? refuse : succeed);
    stall(1000);
  }
  expect((await store.get("job:j:k")).length).toBeLessThan(500);
  const again = [await tick(job, at(0)), await tick(job, at(190)), await tick(job, at(211))];
  expect([again, await tick(job, at(210))]).toEqual([Array(3).fill("skipped"), "done"]);
  const retries = [
    await tick(job, at(5)),
    await tick(job, at(5), succeed, 2),
    await tick(job, at(5), unused, 2),
  ];
  expect(retries).toEqual(["skipped", "done", "skipped"]);
});

test("a job that throws at every tick keeps its record small, and runs no tick twice", async () => {
  const store = memoryStore();
  const job = createJob(store, "j", { isExpected });
  for (let at = 1; at <= 1200; at++) await tick(job, at * 1000, refuse);
  expect((await store.get("job:j:k")).length).toBeLessThan(500);
  for (const at of [1, 150, 1200]) expect(await tick(job, at * 1000, unused)).toBe("skipped");
  expect(await tick(job, 150_000, succeed, 2)).toBe("done");
});

test("a status lasts for 90 days by default", async () => {
  const store = memoryStore();
  const job = createJob(store, "j");
  await tick(job, 1);
  stall(90 * DAY - 1000);
  expect(await tick(job, 1, unused)).toBe("skipped");
  stall(2000);
  expect([await job.status("k"), await store.get("job:j:k")]).toEqual([
    { state: "idle", attempts: 0 },
    undefined,
  ]);
});

test("an interrupted tick runs again, and so does an interrupted retry", async () => {
  const store = memoryStore();
  const job = createJob(store, "j", { isExpected });
  for (const attempt of [1, 2]) {
    const cut = breakable(store);
    track(tick(createJob(cut, "j"), 1, never, attempt));
    await pass(0);
    cut.state = "silent";
    stall(31_000);
    expect([(await job.status("k")).state, await tick(job, 1, refuse, attempt)]).toEqual([
      "interrupted",
      "retry",
    ]);
  }
});

test.for([
  [succeed, false],
  [succeed, true],
  [refuse, false],
  [refuse, true],
] as const)("a run that has lost its lease still records its tick (%#)", async ([work, isReplaced]) => {
  const job = createJob(memoryStore(), "j", { isExpected });
  const rest = deferred<void>();
  const late = tick(job, 1, () => rest.promise.then(work));
  await pass(0);
  stall(31_000);
  if (isReplaced) await tick(job, 2);
  const status = await job.status("k");
  rest.resolve();
  await expect(late).rejects.toThrow(LockLostError);
  expect(await tick(job, 1, unused)).toBe("skipped");
  if (isReplaced || work === succeed) expect(await job.status("k")).toEqual(status);
});

test("work that stops at maxHold each time uses up its attempts", async () => {
  const onFailed = vi.fn();
  const job = createJob(memoryStore(), "j", { maxHold: 50, isExpected: () => true, onFailed });
  const work = vi.fn(({ signal }) => new Promise((_, reject) => signal.addEventListener("abort", reject)));
  for (const attempt of [1, 2, 3]) {
    const stopped = expect(job.run("k", work, { scheduledAt: 1, attempt })).rejects.toThrow(LockLostError);
    await pass(100);
    await stopped;
  }
  expect([await tick(job, 1, work, 4), work.mock.calls.length, onFailed.mock.calls.length]).toEqual([
    "failed",
    3,
    1,
  ]);
});

test("a late throw does not undo its tick's success", async () => {
  const job = createJob(memoryStore(), "j");
  const rest = deferred<void>();
  const late = tick(job, 1, () => rest.promise.then(refuse));
  await pass(0);
  stall(31_000);
  await tick(job, 1);
  rest.resolve();
  await expect(late).rejects.toBe(refused);
  expect(await tick(job, 1, unused, 2)).toBe("skipped");
});

test.for([
  { work: succeed, answer: { state: "rejected", value: { outcomeUnknown: true } }, logs: 0 },
  { work: refuse, answer: { state: "resolved", value: "retry" }, logs: 1 },
])(
  "the lock is kept until an end that the store missed has been resent (%#)",
  async ({ work, answer, logs }) => {
    const printed = logged();
    const store = memoryStore();
    let isFailing = false;
    const failing = intercept(store, ({ args }, send) =>
      isFailing && args[0] === "job:j:k" ? Promise.reject(new Error("ECONNRESET")) : send(),
    );
    const failAfter = (): unknown => {
      isFailing = true;
      return work();
    };
    const first = track(tick(createJob(failing, "j", { isExpected }), 1, failAfter));
    await pass(6000);
    const other = track(tick(createJob(store, "j", { lockTimeout: "1m" }), 1, unused));
    await pass(10_000);
    expect([first, other, printed.length]).toMatchObject([answer, { state: "pending" }, logs]);
    isFailing = false;
    await pass(3000);
    expect(other).toEqual({ state: "resolved", value: "skipped" });
  },
);

test.for(["here", "elsewhere"])(
  "a tick outlasts an outage longer than its lease, for a call %s",
  async (where) => {
    logged();
    const store = memoryStore();
    const cut = breakable(store);
    const job = createJob(cut, "j");
    track(tick(job, 1, () => (cut.state = "down")));
    await pass(120_000);
    cut.state = "up";
    if (where === "elsewhere") await pass(1500);
    const again = track(tick(where === "here" ? job : createJob(store, "j"), 1, unused));
    await pass(300);
    expect(again).toEqual({ state: "resolved", value: "skipped" });
  },
);

test("after a success by 0.2.0, the ticks that it would skip are skipped, and later ones run", async () => {
  const store = memoryStore();
  const job = createJob(store, "j", { isExpected });
  const now = Date.now();
  await tick(job, now - 3000, refuse);
  await tick(job, now + 2000, refuse);
  const ours = await stateIn(store);
  await write(store, {
    ...ours,
    state: "done",
    fence: ours.fence + 1,
    lastSuccessAt: now,
    ticks: [now + 2000],
  });
  stall(60_000);
  // Each write takes the place of what 0.2.0 left.
  for (const later of [now + 1000, now]) {
    for (const ran of [now - 3000, now - 1, now + 2000])
      expect(await tick(job, ran, unused, 2)).toBe("skipped");
    expect(await tick(job, later)).toBe("done");
  }
});

test("the error of a callback is logged, and so is that of a last attempt that nobody hears of", async () => {
  const logs = logged();
  const store = memoryStore();
  await tick(createJob(store, "heard", { isExpected, attempts: 1, onFailed() {} }), 1, refuse);
  await tick(createJob(store, "unheard", { isExpected, attempts: 1 }), 1, refuse);
  const broken = new Error("broken");
  const onError = () => Promise.reject(broken);
  await expect(tick(createJob(store, "hooked", { onError }), 1, refuse)).rejects.toBe(refused);
  expect(logs).toEqual([
    ["oncely:", 'Job "unheard" failed its last attempt:', refused],
    ["oncely:", 'Job "hooked" has a callback that failed:', broken],
  ]);
});

test("a damaged ledger is refused, and not taken for an empty one", async () => {
  const store = memoryStore();
  const job = createJob(store, "j");
  await tick(job, 1);
  const state = await stateIn(store);
  const lists = [
    { succeeded: 1 },
    { succeeded: "1 +1*9999" },
    { threw: [["retry", "1", "1"]] },
    { threw: {} },
  ];
  for (const ledger of [null, "", { floor: "1" }, ...lists]) {
    await write(store, { ...state, ledger });
    await expect(tick(job, 1, unused)).rejects.toThrow("is corrupt");
  }
});
