import { afterEach, describe, expect, test, vi } from "vitest";
import { memoryStore, StoreError } from "../../mod.ts";
import { run } from "../../src/store/run.ts";
import { sessionOf } from "../../src/store/session-of.ts";
import { backends } from "../fixtures/backends.ts";
import { intercept, resending } from "../fixtures/intercept.ts";

const adder = {
  step(sum = 0, _now, amount) {
    if (amount < 0) throw new RangeError("negative");
    return { state: sum + amount, result: sum + amount };
  },
  keepUntil: () => Infinity,
  parse: (sum) => (Number.isFinite(sum) ? sum : undefined),
};
const add = (store, amount) => run(sessionOf(store, "add"), adder, "sum", amount);

describe.concurrent.each(backends)("on $name", (backend) => {
  test("racing steps each apply once, though every request is sent twice", async () => {
    const stores = backend.fleet(4, { requestTimeout: "30s" }).map(resending);
    const sums = await Promise.all(
      stores.map(async (store) => [await add(store, 1), await add(store, 1), await add(store, 1)]),
    );
    expect(sums.flat().sort((a, b) => a - b)).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]);
  });

  test("a condition that is not a string is refused, and never taken for no condition", async () => {
    const store = sessionOf(backend.store(), "swap").store;
    await store.set("there", "value");
    for (const key of ["there", "missing"]) {
      for (const expected of [undefined, null, 5]) {
        await expect(store.compareAndSwap(key, expected, "new")).rejects.toThrow(TypeError);
        await expect(store.compareAndDelete(key, expected)).rejects.toThrow(TypeError);
      }
      await expect(store.expire(key, 1, null)).rejects.toThrow(TypeError);
    }
    expect([await store.get("there"), await store.get("missing")]).toEqual(["value", undefined]);
  });
});

describe("the loop", () => {
  afterEach(() => void vi.useRealTimers());
  const onSwap = (store, around) =>
    intercept(store, ({ method }, send) => (method === "compareAndSwap" ? around(send) : send()));

  test("folds concurrent calls into one write, and a call that throws fails alone", async () => {
    let swaps = 0;
    const store = onSwap(memoryStore(), (send) => ++swaps && send());
    const results = await Promise.all([1, -1, 2].map((amount) => add(store, amount).catch(String)));
    expect([results, swaps]).toEqual([[1, "RangeError: negative", 3], 1]);
  });

  test("tries again after a store's own StoreError from a swap", async () => {
    let swaps = 0;
    const store = onSwap(memoryStore(), (send) =>
      swaps++ ? send() : Promise.reject(new StoreError("Busy")),
    );
    expect(await add(store, 1)).toBe(1);
  });

  test("a call that would make the record too large fails alone", async () => {
    const session = sessionOf({ ...memoryStore(), maxValueBytes: 500 }, "append");
    const appender = {
      step: (text = "", _now, more) => ({ state: text + more, result: text + more }),
      keepUntil: () => Infinity,
      parse: (text) => text,
    };
    const append = (more) => run(session, appender, "text", more).catch(({ code }) => code);
    expect(await Promise.all(["a", "b", "x".repeat(500), "c"].map(append))).toEqual([
      "a",
      "ab",
      "ONCELY_LIMIT",
      "abc",
    ]);
  });

  test("finds its receipt after a lost reply, though another writer came between", async () => {
    const shared = memoryStore();
    const other = resending(shared);
    const store = onSwap(shared, (send) =>
      send()
        .then(() => add(other, 10))
        .then(() => Promise.reject(new Error("lost"))),
    );
    expect([await add(store, 1), await add(other, 0)]).toEqual([1, 11]);
  });

  test("applies once when a swap that failed lands after all", async () => {
    let late: (() => Promise<unknown>) | undefined;
    const store = onSwap(memoryStore(), (send) => {
      if (late) return late().then(send);
      late = send;
      throw new Error("lost");
    });
    expect([await add(store, 1), await add(store, 0)]).toEqual([1, 1]);
  });

  test("says that the outcome is unknown when its receipt may be gone, and known when nothing was sent", async () => {
    vi.useFakeTimers();
    const paused = onSwap(memoryStore(), async (send) => {
      await send();
      await paused.set("sum", '1:{"state":5,"receipts":[]}');
      vi.advanceTimersByTime(6000);
      return false;
    });
    const unknown = add(paused, 1).catch((error) => error);
    await vi.advanceTimersByTimeAsync(100);
    expect(await unknown).toMatchObject({
      outcomeUnknown: true,
      message: expect.stringContaining("outcome is unknown"),
    });

    const down = intercept(memoryStore(), ({ method }, send) =>
      method === "setNX" ? Promise.reject(new Error("down")) : send(),
    );
    const known = add(down, 1).catch((error) => error);
    await vi.advanceTimersByTimeAsync(5000);
    expect(await known).toMatchObject({ name: StoreError.name, outcomeUnknown: false });
  });
});
