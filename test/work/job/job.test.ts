import { beforeAll, describe, expect, it, vi } from "vitest";
import {
  createJob,
  type Job,
  LockLostError,
  LockTimeoutError,
  memoryStore,
  type Store,
  StoreError,
} from "../../../mod.ts";
import { backends } from "../../fixtures/backends.ts";
import { deferred, sleep, until } from "../../fixtures/events.ts";
import { impatient, intercept, resending } from "../../fixtures/intercept.ts";
import { WHOSE } from "../fixtures/whose.ts";

class RemoteError extends Error {}

const isExpected = (error: unknown): boolean => error instanceof RemoteError;
const succeed = (): string => "pushed";
const refuse = (): never => {
  throw new RemoteError("refused");
};
const crash = (): never => {
  throw new Error("bug");
};

/** Starts a run that hangs until `end` is called with the rest of its work. */
async function running(job: Job) {
  const [started, rest] = [deferred(), deferred<() => unknown>()];
  const result = job.run("k", async () => {
    started.resolve();
    return (await rest.promise)();
  });
  await started.promise;
  return (work: () => unknown): typeof result => {
    rest.resolve(work);
    return result;
  };
}

// Several tests have callbacks that throw. What is logged of that is tested in ticks.test.ts.
beforeAll(() => {
  const spy = vi.spyOn(console, "error").mockImplementation(() => {});
  return () => spy.mockRestore();
});

describe.concurrent.each(backends)("a job on $name", (backend) => {
  it("runs one at a time per key, and tells the others when to come back", async () => {
    const options = { lockTimeout: 30, retryDelay: "1m" };
    const [job, other] = backend.fleet(2).map((store) => createJob(store, "j", options)) as [Job, Job];
    expect(await other.status("k")).toEqual({ state: "idle", attempts: 0 });
    const end = await running(job);
    const before = Date.now();
    const busy = await other.run("k", crash, { attempt: 2 });
    expect(busy).toEqual({ status: "busy", attempt: 2, retryAt: expect.any(Number), ...WHOSE });
    expect("retryAt" in busy && busy.retryAt - 60_000).toSatisfy((at) => at >= before && at <= Date.now());
    expect(await other.run("another", succeed)).toEqual({ status: "done", value: "pushed" });
    expect(await other.status("k")).toEqual({
      ...WHOSE,
      state: "running",
      attempts: 1,
      lastAttemptAt: expect.any(Number),
    });
    expect(await other.forget("k")).toBe(false);
    expect(await end(succeed)).toEqual({ status: "done", value: "pushed" });
    const { state, lastAttemptAt, lastSuccessAt } = await other.status("k");
    expect([state, lastSuccessAt]).toEqual(["done", lastAttemptAt]);
  });

  it("skips a trigger only if a successful run began after it", async () => {
    const job = createJob(backend.store(), "j", { isExpected });
    const longAgo = new Date(Date.now() - 60_000);
    await job.run("k", refuse);
    const during = await job.run("k", () => sleep(5).then(Date.now), { skipIfRanSince: longAgo });
    expect(await job.run("k", crash, { skipIfRanSince: longAgo })).toEqual({ status: "skipped" });
    const skipIfRanSince = during.status === "done" ? during.value : Number.NaN;
    expect((await job.run("k", succeed, { skipIfRanSince })).status).toBe("done");
  });

  it("runs once for each tick, on servers whose clocks are ahead of the store's", async () => {
    const servers = backend.fleet(3).map((store) => createJob(store, "j"));
    const first = Date.now() + 60_000;
    const statuses: string[] = [];
    // The last server is more than a tick behind the first.
    for (const [server, tick] of [
      [0, 0],
      [1, 0],
      [0, 1],
      [2, 0],
      [1, 1],
      [2, 1],
      [0, 2],
    ]) {
      const scheduledAt = new Date(first + tick * 1000);
      statuses.push((await servers[server].run("k", succeed, { scheduledAt })).status);
    }
    expect(statuses.join()).toBe("done,skipped,done,skipped,skipped,skipped,done");
    await expect(servers[0].run("k", crash, { scheduledAt: first - 1 })).rejects.toThrow("bug");
    expect((await servers[1].run("k", succeed, { scheduledAt: first - 1, attempt: 2 })).status).toBe("done");
    expect(
      Object.keys(await servers[0].status("k"))
        .sort()
        .join(),
    ).toBe("attempts,lastAttemptAt,lastError,lastSuccessAt,state");
  });

  it("runs each missed tick once, in any order, whatever else has succeeded", async () => {
    const servers = backend.fleet(2).map((store) => createJob(store, "j"));
    const now = Date.now();
    await servers[0].run("k", succeed);
    for (const [at, status] of ["done", "skipped"].entries()) {
      for (const hours of [2, 3, 1])
        expect((await servers[at].run("k", succeed, { scheduledAt: now - hours * 3_600_000 })).status).toBe(
          status,
        );
    }
  });

  it("runs a tick that throws on one of three servers, and again only for a higher attempt", async () => {
    const servers = backend.fleet(3).map((store) => createJob(resending(store), "j", { lockTimeout: "30s" }));
    const mails: number[] = [];
    const mail = (_: unknown, attempt: number): never => {
      mails.push(attempt);
      return crash();
    };
    for (const attempt of [undefined, 2, 5]) {
      const runs = servers.map((job) => job.run("k", mail, { scheduledAt: 1000, attempt }));
      const ends = await Promise.all(runs.map((run) => run.then(({ status }) => status, String)));
      expect(ends.sort()).toEqual(["Error: bug", "skipped", "skipped"]);
    }
    expect(mails).toEqual([1, 2, 5]);
  });

  it("counts each tick's attempts by themselves, while other ticks come and go", async () => {
    const onFailed = vi.fn();
    const job = createJob(backend.store(), "j", { isExpected, onFailed, attempts: 2 });
    const calls = [
      [1, 1, refuse, "retry"],
      [2, 1, refuse, "retry"],
      [3, 1, succeed, "done"],
      [1, 1, crash, "skipped"],
      [1, 2, refuse, "failed"],
      [2, 2, succeed, "done"],
      [2, 3, crash, "skipped"],
      [1, 1, crash, "failed"],
      [1, 3, crash, "failed"],
    ] as const;
    for (const [scheduledAt, attempt, work, status] of calls)
      expect((await job.run("k", work, { scheduledAt, attempt })).status).toBe(status);
    expect(onFailed).toHaveBeenCalledOnce();
  });

  it("drops a key's status after keepFor, or with forget", async () => {
    const store = backend.store();
    const [brief, lasting] = [createJob(store, "j", { keepFor: 100 }), createJob(store, "j")];
    const scheduledAt = Date.now() - 60_000;
    await Promise.all([brief.run("brief", succeed), brief.run("lasting", succeed)]);
    await lasting.run("lasting", succeed);
    await brief.run("brief", succeed);
    await until(async () => (await lasting.status("brief")).state === "idle");
    expect([await lasting.forget("brief"), await brief.forget("lasting")]).toEqual([false, true]);
    expect(await brief.status("lasting")).toEqual({ state: "idle", attempts: 0 });
    for (const key of ["brief", "lasting"])
      expect((await brief.run(key, succeed, { scheduledAt })).status).toBe("done");
  });

  it("retries an expected error, then fails with one onFailed, even if the last retry comes twice", async () => {
    const [onFailed, onError, work] = [vi.fn(crash), vi.fn(), vi.fn(refuse)];
    const job = createJob(resending(backend.store()), "j", { isExpected, onFailed, onError });
    const first = await job.run("k", work, { retryDelay: "1h" });
    expect(first).toMatchObject({ status: "retry", attempt: 2 });
    expect("retryAt" in first && first.retryAt).toBeGreaterThan(Date.now() + 3_000_000);
    expect(await job.status("k")).toMatchObject({ state: "retry", attempts: 1, lastError: "refused" });
    expect(await job.run("k", work, { attempt: 2 })).toMatchObject({ status: "retry", attempt: 3 });
    expect(await job.run("k", work, { attempt: 3 })).toEqual({ status: "failed" });
    expect(await job.run("k", work, { attempt: 3 })).toEqual({ status: "failed" });
    expect(await job.status("k")).toMatchObject({ state: "failed", attempts: 3 });
    expect(onFailed.mock.calls).toEqual([[expect.any(RemoteError), { key: "k", attempt: 3 }]]);
    expect([work.mock.calls.length, onError.mock.calls.length]).toEqual([3, 0]);
    expect(await job.run("k", work)).toMatchObject({ status: "retry", attempt: 2 });
  });

  it("starts the count again at a fresh trigger or a success, for retries already under way too", async () => {
    const job = createJob(backend.store(), "j", { isExpected });
    await job.run("k", refuse);
    await job.run("k", refuse, { attempt: 2 });
    await job.run("k", refuse);
    expect(await job.run("k", refuse, { attempt: 3 })).toMatchObject({ status: "retry", attempt: 3 });
    expect(await job.run("k", (_, attempt) => attempt, { attempt: 3 })).toEqual({ status: "done", value: 3 });
    expect(await job.run("k", refuse, { attempt: 3 })).toMatchObject({ status: "retry", attempt: 2 });
  });

  it("marks an unexpected error as failed, reports it and rethrows it", async () => {
    const [onFailed, onError] = [vi.fn(), vi.fn(refuse)];
    const job = createJob(backend.store(), "j", { isExpected, onFailed, onError });
    await job.run("k", succeed);
    const { lastSuccessAt } = await job.status("k");
    await expect(job.run("k", crash)).rejects.toThrow("bug");
    expect(await job.status("k")).toMatchObject({ state: "failed", lastError: "bug", lastSuccessAt });
    expect([onError.mock.calls, onFailed.mock.calls]).toEqual([
      [[new Error("bug"), { key: "k", attempt: 1 }]],
      [],
    ]);
  });

  it("records whatever is thrown, and does not take the work's own lock timeout for busy", async () => {
    const job = createJob(backend.store(), "j", { isExpected: crash });
    const cases = [
      [new LockTimeoutError("inner"), "inner"],
      ["x".repeat(5000), "x".repeat(1000)],
      [Object.create(null), "an object"],
      [undefined, "undefined"],
    ];
    for (const [thrown, lastError] of cases) {
      await expect(job.run("k", () => Promise.reject(thrown))).rejects.toBe(thrown);
      expect(await job.status("k")).toMatchObject({ state: "failed", lastError });
    }
  });

  it.for([succeed, refuse])(
    "shows a silent run as interrupted, and keeps its successor's status",
    async (work) => {
      const [here, there] = backend.fleet(2) as [Store, Store];
      let isCut = false;
      const cut = intercept(here, (_, send) => (isCut ? Promise.reject(new Error("cut")) : send()));
      const onFailed = vi.fn();
      const end = await running(createJob(cut, "j", { leaseTtl: 2500, attempts: 1, isExpected, onFailed }));
      isCut = true;
      const job = createJob(there, "j", { lockTimeout: "30s" });
      await until(async () => (await job.status("k")).state === "interrupted");
      await expect(job.run("k", crash)).rejects.toThrow("bug");
      const status = await job.status("k");
      isCut = false;
      await expect(end(work)).rejects.toThrow(LockLostError);
      expect([await job.status("k"), onFailed.mock.calls]).toEqual([status, []]);
    },
  );

  it("does not call a broken store busy", async () => {
    const broken = intercept(backend.store(), () => Promise.reject(new Error("down")));
    await expect(createJob(impatient(broken), "j").run("k", crash)).rejects.toThrow(StoreError);
  });

  it("refuses bad arguments before it records anything", async () => {
    const job = createJob(backend.store(), "j");
    const wrong = [
      { attempt: 0 },
      { attempt: 1.5 },
      { scheduledAt: Number.NaN },
      { scheduledAt: new Date("") },
      { skipIfRanSince: "today" },
    ];
    for (const options of [...wrong, { scheduledAt: "today" }, { retryDelay: "30" }, { attempts: 2 }]) {
      await expect(job.run("k", succeed, options as never)).rejects.toThrow('Cannot use job "j": ');
    }
    await expect(job.run("", succeed)).rejects.toThrow("key must be a non-empty string");
    expect((await job.status("k")).state).toBe("idle");
  });
});

it("a job skips no trigger because a coarse clock is set a second ahead", async () => {
  const now = async () => ({ earliest: Date.now() + 1000, latest: Date.now() + 3000 });
  const job = createJob({ ...memoryStore(), now }, "j");
  await job.run("k", succeed);
  expect((await job.run("k", succeed, { skipIfRanSince: Date.now() })).status).toBe("done");
});
