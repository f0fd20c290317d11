import { describe, expect, it, vi } from "vitest";
import { createLock, createSequence, LockTimeoutError, type Store, TimeoutError } from "../../../mod.ts";
import { backends } from "../../fixtures/backends.ts";
import { deferred, sleep } from "../../fixtures/events.ts";
import { resending } from "../../fixtures/intercept.ts";

const range = (first: number, count: number): number[] =>
  Array.from({ length: count }, (_, at) => first + at);
const sorted = (numbers: number[]): number[] => numbers.toSorted((a, b) => a - b);
const fail = (): never => {
  throw new Error("no insert");
};

describe.concurrent.each(backends)("a sequence on $name", (backend) => {
  it("counts from 1 in the order of the calls, apart from other names", async () => {
    const store = backend.store();
    const ids = createSequence(store, "issues");
    expect(await ids.current()).toBe(0);
    expect(await Promise.all(range(0, 50).map(() => ids.next()))).toEqual(range(1, 50));
    expect(await ids.reserve(10)).toEqual({ first: 51, last: 60 });
    expect(await ids.current()).toBe(60);
    expect(await createSequence(store, "issues:").next()).toBe(1);
  });

  it("keeps each handle to its own init, or lack of one", async () => {
    const store = backend.store();
    const others = [{}, { init: fail }, { init: () => new Promise(() => {}), initTimeout: 10 }];
    const reads = others.map((options) => createSequence(store, "issues", options).current().catch(String));
    expect(await createSequence(store, "issues", { init: () => 41 }).next()).toBe(42);
    await Promise.all(reads);
  });

  it("shares a call of init among handles, but not one that began before the caller", async () => {
    const store = backend.store();
    const [started, mayEnd] = [deferred(), deferred()];
    let [highest, calls] = [41, 0];
    const open = () =>
      createSequence(store, "issues", {
        async init() {
          const found = highest;
          calls++;
          started.resolve();
          await mayEnd.promise;
          return found;
        },
      });
    const early = open().current();
    await started.promise;
    highest = 42;
    const numbers = Promise.all(range(0, 50).map(() => open().next()));
    await sleep(50);
    mayEnd.resolve();
    expect([await early, sorted(await numbers), calls]).toEqual([41, range(43, 50), 2]);
  });

  it("makes racing first callers agree on one result of init", async () => {
    const fleet = backend.fleet(4).map((store, at) => createSequence(store, "n", { init: () => at * 1000 }));
    const numbers = sorted(await Promise.all(fleet.flatMap((ids) => range(0, 10).map(() => ids.next()))));
    expect([1, 1001, 2001, 3001]).toContain(numbers[0]);
    expect(numbers).toEqual(range(numbers[0] as number, 40));
  });

  it("calls init once for callers that start together, and not again", async () => {
    const init = vi.fn(async () => null);
    const ids = createSequence(backend.store(), "n", { init });
    expect(await Promise.all([ids.next(), ids.next(), ids.next()])).toEqual([1, 2, 3]);
    await ids.next();
    expect(init).toHaveBeenCalledTimes(1);
  });

  it("gives up on an init that hangs, and calls it again for the next caller", async () => {
    const init = vi.fn(async () => 41).mockReturnValueOnce(new Promise(() => {}));
    const ids = createSequence(backend.store(), "n", { init, initTimeout: 50 });
    await expect(ids.next()).rejects.toThrow(TimeoutError);
    expect(await ids.next()).toBe(42);
  });

  it.for(["41", 41n, "41.00"])("takes %o for 41, as SQL drivers give it", async (column) => {
    const store = backend.store();
    expect(await createSequence(store, "a", { init: async () => column }).next()).toBe(42);
    const ids = createSequence(store, "b");
    expect([await ids.raiseTo(column), await ids.reserve(2n)]).toEqual([41, { first: 42, last: 43 }]);
    expect([await ids.rewind("43"), await ids.rewind(42n), await ids.next()]).toEqual([true, true, 42]);
  });

  it("stores nothing when init fails or gives no whole number", async () => {
    const store = backend.store();
    await expect(createSequence(store, "n", { init: fail }).next()).rejects.toThrow("no insert");
    for (const result of [
      1.5,
      Number.NaN,
      -1,
      "7.5",
      "",
      " 7",
      "0x7",
      "-7",
      -7n,
      2n ** 53n,
      "9007199254740993",
    ]) {
      const ids = createSequence(store, "n", { init: () => result as number });
      await expect(ids.next()).rejects.toThrow("the result of init must be an integer");
    }
    expect(await createSequence(store, "n", { init: () => 7 }).next()).toBe(8);
  });

  it("follows an imported number, and never goes below itself or init", async () => {
    const ids = createSequence(backend.store(), "n", { init: () => 100 });
    expect(await ids.current()).toBe(100);
    expect([await ids.raiseTo(5), await ids.raiseTo(200), await ids.raiseTo(150)]).toEqual([100, 200, 200]);
    expect(await ids.next()).toBe(201);
  });

  it("takes back only the last number, and never one that is used elsewhere", async () => {
    const ids = createSequence(backend.store(), "n", { init: () => 10 });
    expect(await ids.rewind(10)).toBe(false);
    await ids.reserve(2);
    const answers = [await ids.rewind(11), await ids.rewind(12), await ids.rewind(11), await ids.rewind(10)];
    expect(answers).toEqual([false, true, true, false]);
    await ids.raiseTo(await ids.next());
    expect([await ids.rewind(11), await ids.next()]).toEqual([false, 12]);
  });

  it("runs one at a time, and leaves no gap for work that fails before it has used its number", async () => {
    const kept: number[] = [];
    let running = 0;
    const runs = backend.fleet(3).flatMap((store) =>
      range(0, 4).map((at) =>
        createSequence(store, "n", { init: () => kept.at(-1) }).run(async (number) => {
          const others = running++;
          await sleep(1);
          running--;
          return at % 2 ? fail() : kept.push(others === 0 ? number : -1);
        }),
      ),
    );
    const failed = (await Promise.allSettled(runs)).filter(({ status }) => status === "rejected");
    expect([kept, failed.length]).toEqual([range(1, 6), 6]);
  });

  it.for(["with", "without"])("repeats no number that was committed before a throw, %s init", async (how) => {
    const rows: number[] = [];
    const ids = createSequence(backend.store(), "n", how === "with" ? { init: () => rows.at(-1) } : {});
    await expect(ids.run((number) => rows.push(number) && fail())).rejects.toThrow("no insert");
    await ids.run((number) => rows.push(number));
    expect(rows).toEqual([1, 2]);
  });

  it("leaves a gap if init is behind the sequence, and so shows nothing", async () => {
    const ids = createSequence(backend.store(), "n", { init: () => 100 });
    await ids.next();
    await expect(ids.run(fail)).rejects.toThrow("no insert");
    expect(await ids.next()).toBe(103);
  });

  it("leaves a gap, not a repeat, when next overtakes a failing run", async () => {
    const ids = createSequence(backend.store(), "n", { init: () => 0 });
    await expect(ids.run(() => ids.next().then(fail))).rejects.toThrow("no insert");
    expect(await ids.next()).toBe(3);
  });

  it("takes no number for a run that gives up waiting, and shares no lock with the user's", async () => {
    const store = backend.store();
    const ids = createSequence(store, "n");
    await createLock(store, "n").acquire();
    const [started, mayEnd] = [deferred(), deferred()];
    const first = ids.run(() => {
      started.resolve();
      return mayEnd.promise;
    });
    await started.promise;
    await expect(ids.run(fail, { timeout: 20 })).rejects.toThrow(LockTimeoutError);
    await expect(ids.run(fail, { signal: AbortSignal.abort(new Error("left")) })).rejects.toThrow("left");
    mayEnd.resolve();
    await first;
    expect(await ids.current()).toBe(1);
  });

  it("is exact up to the last safe integer, and refuses to pass it", async () => {
    const ids = createSequence(backend.store(), "n");
    await ids.raiseTo(Number.MAX_SAFE_INTEGER - 2);
    const outcomes = await Promise.allSettled([ids.next(), ids.reserve(2), ids.next(), ids.next()]);
    expect(outcomes).toMatchObject([
      { value: Number.MAX_SAFE_INTEGER - 1 },
      { reason: expect.any(RangeError) },
      { value: Number.MAX_SAFE_INTEGER },
      { reason: expect.any(RangeError) },
    ]);
    expect(await ids.current()).toBe(Number.MAX_SAFE_INTEGER);
  });

  it("refuses a number that is not whole, and stays as it was", async () => {
    const ids = createSequence(backend.store(), "n");
    await ids.next();
    for (const bad of [1.5, Number.NaN, Infinity, 2 ** 53, -1]) {
      for (const call of [ids.reserve, ids.raiseTo, ids.rewind]) {
        await expect(call(bad)).rejects.toThrow(RangeError);
      }
    }
    await expect(ids.reserve(0)).rejects.toThrow("count must be an integer of at least 1, got 0");
    expect(await ids.current()).toBe(1);
  });

  it("applies a resent request once", async () => {
    const ids = createSequence(resending(backend.store()), "n");
    expect([await ids.next(), await ids.next(), await ids.rewind(2), await ids.next()]).toEqual([
      1,
      2,
      true,
      2,
    ]);
  });

  it("asks init again when the store has lost its record", async () => {
    const store: Store = backend.store();
    let highest = 0;
    const ids = createSequence(store, "n", { init: () => highest });
    highest = (await ids.reserve(5)).last;
    expect(await store.delete("sequence:n")).toBe(true);
    expect(await ids.next()).toBe(6);
  });
});
