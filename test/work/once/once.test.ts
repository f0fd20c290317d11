import { describe, expect, test, vi } from "vitest";
import {
  ConflictError,
  createOnce,
  LockLostError,
  NoResultError,
  rawCodec,
  StoreError,
  TimeoutError,
  WorkFailedError,
} from "../../../mod.ts";
import { unused } from "../../cache/fixtures/caches.ts";
import { backends } from "../../fixtures/backends.ts";
import { until } from "../../fixtures/events.ts";
import { impatient, intercept, resending } from "../../fixtures/intercept.ts";
import { breakable } from "../../lock/fixtures/queue.ts";
import { WHOSE } from "../fixtures/whose.ts";
import { held } from "./fixtures/held.ts";

const fail = (): never => {
  throw new Error("declined");
};

describe.concurrent.each(backends)("a once on $name", (backend) => {
  test("runs once for racing callers whose requests are all resent, and gives each the result", async () => {
    const handles = backend.fleet(3).map((store) => createOnce(resending(store), "charges"));
    const receipt = { at: new Date(5), text: 'é😀 "%0041\\\n\0\ud800%', ids: new Set([7n]) };
    const work = vi.fn(() => receipt);
    const calls = [...handles, ...handles].map((once) => once.run(7, work, { fingerprint: { cents: 1 } }));
    expect(await Promise.all(calls)).toEqual(Array(6).fill(receipt));
    expect(work.mock.calls).toEqual([
      [{ attempt: 1, fence: expect.any(Number), signal: expect.any(AbortSignal) }],
    ]);
    expect(await handles[0].tryRun("7", unused)).toEqual({ status: "replayed", value: receipt });
    expect(await handles[0].tryRun(8, () => {})).toEqual({ status: "done", value: undefined });
  });

  test("keeps any text as it is", async () => {
    const once = createOnce(backend.store(), "pages", { codec: rawCodec });
    const text = '😀\udc00\ud800\ud800😀%\0%0000%00e9 "\\/\n\u2028';
    await once.run("k", () => text);
    expect(await once.run("k", unused)).toBe(text);
  });

  test("makes a duplicate wait for the result, until its timeout or its signal", async () => {
    const [here, there] = backend.fleet(2).map((store) => createOnce(store, "charges"));
    const first = await held(here, { fingerprint: "order" });
    const waiting = there.run("k", unused);
    expect(await there.tryRun("k", unused)).toEqual({ status: "running" });
    expect([await there.forget("k"), await there.status("k")]).toEqual([
      false,
      { state: "running", attempts: 1, ...WHOSE },
    ]);
    await expect(there.run("k", unused, { fingerprint: "another" })).rejects.toThrow(ConflictError);
    await expect(there.run("k", unused, { timeout: 20 })).rejects.toThrow(TimeoutError);
    const signal = AbortSignal.timeout(20);
    await expect(there.run("k", unused, { signal })).rejects.toSatisfy((error) => error === signal.reason);
    expect([await first.end("paid"), await waiting]).toEqual(["paid", "paid"]);
    expect([await there.status("k"), await there.forget("k")]).toEqual([
      { state: "done", attempts: 1 },
      true,
    ]);
    expect(await here.run("k", ({ attempt }) => attempt, { fingerprint: "another" })).toBe(1);
  });

  test.for([undefined, "order"])(
    "charges once for concurrent duplicates of work that throws at once, with the fingerprint %s",
    async (fingerprint) => {
      const once = createOnce(resending(backend.store()), "charges");
      const error = new Error("declined");
      const charge = vi.fn(() => Promise.reject(error));
      const calls = Array.from({ length: 5 }, () => once.run("k", charge, { fingerprint }).catch((e) => e));
      expect(await once.tryRun("k", unused, { fingerprint })).toEqual({ status: "running" });
      for (const thrown of await Promise.all(calls)) expect(thrown).toBe(error);
      expect([charge.mock.calls.length, await once.status("k")]).toEqual([
        1,
        { state: "failed", attempts: 1 },
      ]);
      expect(await once.run("k", ({ attempt }) => attempt, { fingerprint })).toBe(2);
    },
  );

  test("shares a throw with those who waited in any process, and runs again for a later call", async () => {
    // A copy of a memory store counts as another process.
    const handles = backend.fleet(3).map((store) => createOnce({ ...store }, "charges"));
    for (const attempt of [1, 2]) {
      const first = await held(handles[0]);
      const waiting = handles.map((once) => once.run("k", unused).catch((error) => error));
      // These go to the store together with the waiters.
      await Promise.all(handles.map((once) => once.tryRun("k", unused)));
      const error = new Error(`é\0%0041 ${attempt} ${"x".repeat(5000)}`);
      await expect(first.end(Promise.reject(error))).rejects.toBe(error);
      const [own, ...others] = await Promise.all(waiting);
      expect([first.context.attempt, own === error]).toEqual([attempt, true]);
      for (const other of others) {
        expect(other).toBeInstanceOf(WorkFailedError);
        expect(other.message.split("which threw: ")[1]).toBe(error.message.slice(0, 1000));
      }
    }
    expect(await handles[1].run("k", ({ attempt }) => attempt)).toBe(3);
  });

  test("keeps the fingerprint after a throw, until the key is forgotten", async () => {
    const [here, there] = backend.fleet(2).map((store) => createOnce(store, "charges"));
    const together = ["order", "another"].map((fingerprint) => here.run("k", fail, { fingerprint }));
    expect(await Promise.allSettled(together)).toMatchObject([
      { reason: { message: "declined" } },
      { reason: expect.any(ConflictError) },
    ]);
    await expect(there.run("k", fail)).rejects.toThrow("declined");
    await expect(there.run("k", unused, { fingerprint: "another" })).rejects.toThrow(ConflictError);
    await there.forget("k");
    expect(await here.run("k", ({ attempt }) => attempt, { fingerprint: "another" })).toBe(1);
  });

  test("records a throw whose message the store has no room for", async () => {
    const once = createOnce({ ...backend.store(), maxValueBytes: 800 }, "charges");
    await expect(once.run("k", () => Promise.reject(new Error("x".repeat(1000))))).rejects.toThrow("xxx");
    expect(await once.status("k")).toEqual({ state: "failed", attempts: 1 });
  });

  test("passes a silent holder's key on, and keeps the successor's result from it", async () => {
    const [here, there] = backend.fleet(2);
    const cut = breakable(here);
    const first = await held(createOnce(cut, "charges", { leaseTtl: 2500 }), { fingerprint: 1 });
    cut.state = "down";
    const once = createOnce(there, "charges");
    await until(async () => (await once.status("k")).state === "interrupted");
    await expect(once.run("k", unused, { fingerprint: 2 })).rejects.toThrow(ConflictError);
    const next = await once.run("k", ({ attempt, fence }) => [attempt, fence > first.context.fence]);
    const loss = await until(() => first.context.signal.reason);
    expect([next, loss]).toEqual([[2, true], expect.any(LockLostError)]);
    cut.state = "up";
    await expect(first.end("stale")).rejects.toThrow(LockLostError);
    expect(await once.run("k", unused)).toEqual(next);
  });

  test("does not run the work with the store down, nor again for a store that went down during it", async () => {
    const store = impatient(breakable(backend.store()));
    const once = createOnce(store, "charges");
    const finishing = once.run("k", () => (store.state = "down"));
    await expect(finishing).rejects.toMatchObject({ outcomeUnknown: true, message: /has run/ });
    await expect(once.run("another", unused)).rejects.toThrow(StoreError);
    store.state = "up";
    expect(await until(() => once.run("k", unused).catch(() => false))).toBe("down");
  });

  test("never runs work again whose result cannot be encoded, is too large, or cannot be decoded", async () => {
    const [here, there] = backend.fleet(2).map((store) => ({ ...store, maxValueBytes: 5000 }));
    const onEvent = vi.fn();
    const [once, other] = [createOnce(here, "charges", { onEvent }), createOnce(there, "charges")];
    for (const [key, value, why] of [
      ["function", { pay() {} }, /has run.*value\["pay"\] is a function/],
      ["large", "x".repeat(6000), /has run.*at most 5000 bytes/],
    ] as const) {
      expect(await once.run(key, () => value)).toBe(value);
      expect(onEvent).toHaveBeenLastCalledWith({ type: "unrecorded", key, value, error: expect.any(Error) });
      const error = await other.run(key, unused).catch((error) => error);
      expect([error instanceof NoResultError, error.message]).toEqual([true, expect.stringMatching(why)]);
      expect(await other.status(key)).toEqual({ state: "done", attempts: 1 });
    }
    await once.run("other codec", () => 1);
    const picky = createOnce(there, "charges", { codec: { encode: String, decode: fail } });
    await expect(picky.run("other codec", unused)).rejects.toThrow(
      /has run.*cannot be decoded. The codec threw$/,
    );
  });

  test("stores only a hash of the fingerprint, and replays in one request", async () => {
    const [here, there] = backend.fleet(2);
    const calls: unknown[][] = [];
    const counted = (store) =>
      intercept(store, ({ method, args }, send) => {
        if (method !== "now") calls.push(args);
        return send();
      });
    const fingerprint = { card: "4242 4242", items: new Set([1, 2]) };
    await createOnce(counted(here), "charges").run("k", () => "paid", { fingerprint });
    expect(JSON.stringify(calls)).not.toContain("4242 4242");
    if (here.native) expect(calls).toHaveLength(2);
    calls.length = 0;
    const again = { fingerprint: { items: new Set([2, 1]), card: "4242 4242" } };
    const once = createOnce(counted(there), "charges");
    expect([await once.run("k", unused, again), calls.length]).toEqual(["paid", 1]);
  });

  test("runs again once its ttl has passed", async () => {
    const once = createOnce(backend.store(), "charges", { ttl: 100 });
    await once.run("k", () => "first");
    await until(async () => (await once.status("k")).state === "idle");
    expect(await once.run("k", ({ attempt }) => attempt)).toBe(1);
  });
});
