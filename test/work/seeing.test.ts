// What an operator sees of onces and jobs, and how a run that hangs is ended.
import { describe, expect, test } from "vitest";
import { createJob, createOnce, LockLostError, UnsupportedError } from "../../mod.ts";
import { unused } from "../cache/fixtures/caches.ts";
import { backends } from "../fixtures/backends.ts";
import { deferred, until } from "../fixtures/events.ts";
import { resending } from "../fixtures/intercept.ts";
import { held } from "./once/fixtures/held.ts";

const OWNER = 'web-3 é😀_0041 "{a}",\n!';
const decline = (): Promise<never> => Promise.reject(new Error("declined"));

async function all<T extends { key: string }>(listing: AsyncIterable<T>): Promise<T[]> {
  const listed: T[] = [];
  for await (const each of listing) listed.push(each);
  return listed.sort((a, b) => (a.key < b.key ? -1 : 1));
}

/** Starts a run of the key "k" that hangs until it is ended. */
async function hungJob(job, options = {}) {
  const [started, ending] = [deferred<AbortSignal>(), deferred()];
  const running = job.run("k", ({ signal }) => started.resolve(signal) ?? ending.promise, options);
  running.then(started.reject, started.reject);
  return { signal: await started.promise, end: () => ending.resolve() ?? running };
}

describe.concurrent.each(backends)("on $name", (backend) => {
  function twoProcesses() {
    const [here, there] = backend.fleet(2);
    return [{ ...here, owner: OWNER }, there];
  }
  const between = (from: number) =>
    expect.toSatisfy(
      (time: number) => time >= from - backend.slack - 1000 && time <= Date.now() + backend.slack + 1000,
    );

  test("a once says whose a run is and since when, until it has ended", async () => {
    const [here, there] = twoProcesses().map((store) => createOnce(store, "hooks"));
    const before = Date.now();
    const run = await held(here);
    expect(await there.status("k")).toEqual({
      state: "running",
      attempts: 1,
      owner: OWNER,
      since: between(before),
    });
    await run.end("handled");
    expect(await there.status("k")).toStrictEqual({ state: "done", attempts: 1 });
  });

  test("a once that is interrupted keeps its attempts and its fingerprint, and a waiter takes over", async () => {
    const [first, second] = twoProcesses();
    const [here, there] = [createOnce(first, "hooks"), createOnce(resending(second), "hooks")];
    expect(await there.interrupt("k")).toBe(false);
    const hung = await held(here, { fingerprint: "event" });
    const { since } = await there.status("k");
    expect([await there.interrupt("k"), await there.interrupt("k")]).toEqual([true, false]);
    expect(await there.status("k")).toEqual({ state: "interrupted", attempts: 1, owner: OWNER, since });
    await expect(there.run("k", unused, { fingerprint: "another" })).rejects.toThrow("another fingerprint");

    const next = await held(here);
    const waiting = there.run("k", ({ attempt }) => attempt);
    await there.interrupt("k");
    expect(await waiting).toBe(3);
    for (const run of [hung, next]) await expect(run.end("stale")).rejects.toThrow(LockLostError);
    expect([await there.interrupt("k"), await here.run("k", unused)]).toEqual([false, 3]);
  });

  test("a run that was interrupted cannot renew, and its result still counts if nobody has taken over", async () => {
    const [here, there] = twoProcesses().map((store) => createOnce(store, "hooks", { leaseTtl: "6s" }));
    const run = await held(here);
    await there.interrupt("k");
    await until(() => run.context.signal.aborted);
    expect((await there.status("k")).state).toBe("interrupted");
    expect([await run.end("handled"), await there.run("k", unused)]).toEqual(["handled", "handled"]);
  });

  test("a run that throws once it is interrupted fails nobody else", async () => {
    const [here, there] = twoProcesses().map((store) => createOnce(store, "hooks"));
    const run = await held(here);
    await there.interrupt("k");
    await expect(run.end(decline())).rejects.toThrow("declined");
    expect((await there.status("k")).state).toBe("interrupted");
  });

  test("an interrupted run's error does not reach those who wait for its successor", async () => {
    const once = createOnce(backend.store(), "hooks");
    const hung = await held(once);
    const [begun, ending] = [deferred(), deferred<string>()];
    const waiting = [1, 2].map(() => once.run("k", () => begun.resolve() ?? ending.promise));
    await once.interrupt("k");
    await begun.promise;
    await expect(hung.end(decline())).rejects.toThrow("declined");
    ending.resolve("handled");
    expect(await Promise.all(waiting)).toEqual(["handled", "handled"]);
  });

  test("work that stops at maxHold is interrupted, so a duplicate or the same tick runs", async () => {
    const [here, there] = twoProcesses();
    const options = { maxHold: "2s", leaseTtl: "1h" };
    const begun = deferred();
    // As some clients do, it throws an error of its own.
    const obeying = ({ signal }) =>
      new Promise((_, reject) => signal.addEventListener("abort", () => reject(new Error("canceled"))));
    const stopped = Promise.allSettled([
      createOnce(here, "hooks", options).run("k", (context) => begun.resolve() ?? obeying(context)),
      createJob(here, "sync", options).run("k", obeying, { scheduledAt: 1000 }),
    ]);
    await begun.promise;
    expect(await createOnce(there, "hooks").run("k", ({ attempt }) => attempt)).toBe(2);
    expect((await stopped).map(({ reason }) => reason.message)).toEqual(["canceled", "canceled"]);
    const job = createJob(there, "sync", { lockTimeout: "30s" });
    await until(async () => (await job.status("k")).state !== "running");
    expect((await job.status("k")).state).toBe("interrupted");
    expect(await job.run("k", () => 1, { scheduledAt: 1000 })).toEqual({ status: "done", value: 1 });
  });

  test("maxHold frees the key of a once or a job that hangs", async () => {
    const [here, there] = twoProcesses();
    const options = { maxHold: "2s", leaseTtl: "1h" };
    const [run, job] = [
      await held(createOnce(here, "hooks", options)),
      await hungJob(createJob(here, "sync", options)),
    ];
    expect(await createOnce(there, "hooks").run("k", ({ attempt }) => attempt)).toBe(2);
    expect(await createJob(there, "sync", { lockTimeout: "30s" }).run("k", () => 1)).toEqual({
      status: "done",
      value: 1,
    });
    for (const signal of [run.context.signal, job.signal])
      await until(() => signal.reason?.message.includes("maxHold"));
    await expect(run.end("stale")).rejects.toThrow(LockLostError);
    await expect(job.end()).rejects.toThrow(LockLostError);
  });

  test("a job says whose a run is, and keeps its attempts and its ticks when that is interrupted", async () => {
    const [here, there] = twoProcesses().map((store) => createJob(store, "sync", { lockTimeout: 0 }));
    await here.run("k", () => {}, { scheduledAt: 1000 });
    expect(await there.interrupt("k")).toBe(false);
    const before = Date.now();
    const hung = await hungJob(here, { scheduledAt: 2000, attempt: 2 });
    const status = await there.status("k");
    expect(status).toMatchObject({ state: "running", attempts: 2, owner: OWNER, since: between(before) });
    expect(await there.run("k", unused)).toMatchObject({ status: "busy", owner: OWNER, since: status.since });

    expect(await there.interrupt("k")).toBe(true);
    expect(await there.status("k")).toEqual({ ...status, state: "interrupted" });
    expect(await there.run("k", unused, { scheduledAt: 1000 })).toEqual({ status: "skipped" });
    expect(await there.run("k", (_, attempt) => attempt, { scheduledAt: 2000, attempt: 3 })).toEqual({
      status: "done",
      value: 3,
    });
    await expect(hung.end()).rejects.toThrow(LockLostError);
    expect(Object.keys(await there.status("k"))).not.toContain("owner");
  });

  test("list gives the keys of its own name, by state, or says that the store cannot", async () => {
    const [here, there] = twoProcesses();
    const [once, job] = [createOnce(here, "a:*"), createJob(here, "a:*")];
    const listings = [createOnce(there, "a:*"), createJob(there, "a:*")];
    if (!there.list) {
      for (const each of listings) await expect(all(each.list())).rejects.toThrow(UnsupportedError);
      return;
    }
    const odd = "b:é{%003a}\n";
    for (const feature of [once, job]) {
      for (const key of [odd, "forgotten"]) await feature.run(key, () => {});
      await feature.forget("forgotten");
      await feature.run("failed", decline).catch(() => {});
    }
    for (const name of ["a", "a:*b"])
      for (const create of [createOnce, createJob]) await create(here, name).run("*:x", () => {});
    const hung = [await held(once), await hungJob(job)];
    for (const each of listings) {
      expect((await all(each.list())).map(({ key, state }) => [key, state])).toEqual([
        [odd, "done"],
        ["failed", "failed"],
        ["k", "running"],
      ]);
      expect(await all(each.list({ state: "running" }))).toEqual([{ key: "k", ...(await each.status("k")) }]);
      await each.interrupt("k");
      expect(await all(each.list({ state: "interrupted" }))).toMatchObject([{ key: "k", owner: OWNER }]);
      await expect(all(each.list({ state: "stuck" }))).rejects.toThrow('state must be "running"');
    }
    await Promise.allSettled(hung.map((run) => run.end()));
  });
});

test("list reads a page at a time, and ends the store's listing when its caller stops", async () => {
  let [asked, isEnded] = [0, false];
  const store = backends[0].store();
  const endless = {
    ...store,
    async *list(prefix) {
      try {
        for (;;) yield `${prefix}${asked++ % 2}`;
      } finally {
        isEnded = true;
      }
    },
  };
  await createOnce(store, "hooks").run(1, () => {});
  for await (const { key } of createOnce(endless, "hooks").list()) if (key === "1") break;
  expect([asked, isEnded]).toEqual([1000, true]);
});
