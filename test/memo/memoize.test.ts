import { describe, expect, it, vi } from "vitest";
import { type MemoEvent, memoize, resetMemos } from "../../mod.ts";
import { counter, MINUTE, manualCalls, manualClock } from "./fixtures/rig.ts";

describe("arguments", () => {
  it.each([{}, { by: "value" }, { max: 100 }] as const)("keeps lookalikes apart with %o", (options) => {
    class Secret {
      #secret: number;
      constructor(secret: number) {
        this.#secret = secret;
      }
      tell() {
        return this.#secret;
      }
    }
    const keys = [
      1,
      "1",
      1n,
      true,
      "true",
      null,
      undefined,
      "null",
      /a/,
      /b/,
      new Secret(1),
      new Secret(2),
      Symbol("s"),
      Symbol("s"),
      () => 1,
      () => 1,
    ];
    const next = counter();
    const f = memoize((_key: unknown) => next(), options);
    const answers = keys.map((_, at) => at + 1);
    expect(keys.map((key) => f(key))).toEqual(answers);
    expect(keys.map((key) => f(key))).toEqual(answers);
  });

  it("gives each count of arguments its own entry", () => {
    const f = memoize(counter());
    expect([f(1, 2), f(1, 2, 3, 4), f(1, 2), f(), f(undefined), f()]).toEqual([1, 2, 1, 3, 4, 3]);
  });

  it("matches NaN with NaN and 0 with -0, as a Map does", () => {
    const f = memoize(counter());
    expect([f(Number.NaN), f(Number.NaN), f(0), f(-0)]).toEqual([1, 1, 2, 2]);
  });

  it("tells long lists apart by where their objects are", () => {
    const f = memoize(counter());
    const head = Array.from({ length: 5000 }, () => 0);
    const object = {};
    expect([f(...head, object, 1), f(...head, 1, object), f(...head, object, 1)]).toEqual([1, 2, 1]);
  });

  it("counts only `length` arguments, and passes on the rest", () => {
    const fn = vi.fn((id: number, ..._rest: unknown[]) => id * 2);
    const f = memoize(fn, { length: 1 });
    expect([5, 5].map(f)).toEqual([10, 10]);
    expect(fn.mock.calls).toEqual([[5, 0, [5, 5]]]);
    expect(f.entries()).toEqual([[[5], 10]]);
  });

  it("compares what `key` returns, by value if asked", () => {
    const next = counter();
    const f = memoize((_user: { id: number; at: number }) => next(), { key: ({ id }) => [id], by: "value" });
    expect([f({ id: 1, at: 1 }), f({ id: 1, at: 2 }), f({ id: 2, at: 1 })]).toEqual([1, 1, 2]);
  });

  it("takes a function that has a `bind` of its own", () => {
    expect(memoize(Object.assign((n: number) => n, { bind() {} }))(1)).toBe(1);
  });

  it("keeps the function's name and length", () => {
    const f = memoize(function add(a: number, b: number) {
      return a + b;
    });
    expect([f.name, f.length]).toEqual(["add", 2]);
  });
});

describe("results", () => {
  it.each([undefined, null, false, 0, Number.NaN])("runs once for %s", (value) => {
    const fn = vi.fn((_key: number) => value);
    const f = memoize(fn);
    expect([f(0), f(0), f(0)]).toEqual([value, value, value]);
    expect(fn).toHaveBeenCalledTimes(1);
    expect(f.stats()).toMatchObject({ hits: 2, misses: 1 });
  });

  it("does not keep a throw", () => {
    const f = memoize(vi.fn(() => "fine").mockImplementationOnce(() => JSON.parse("{")));
    expect(f).toThrow(SyntaxError);
    expect(f()).toBe("fine");
  });

  it("lets a function call itself, even past `max`", () => {
    const fib: (n: number) => number = memoize((n: number) => (n < 2 ? n : fib(n - 1) + fib(n - 2)), {
      max: 3,
    });
    expect(fib(70)).toBe(190_392_490_709_135);
  });
});

describe("async calls", () => {
  it("share one call", async () => {
    const calls = manualCalls();
    const f = memoize(calls.fn);
    const both = Promise.all([f(1), f(1)]);
    calls.at(0).resolve("a");
    expect([await both, await f(1), calls.count()]).toEqual([["a", "a"], "a", 1]);
  });

  it("get the first caller's promise once it has settled", async () => {
    const f = memoize(async (_key: unknown) => "a");
    for (const key of [1, "b", {}]) {
      const first = f(key);
      await first;
      expect(f(key)).toBe(first);
    }
  });

  it("run again for a caller that catches a rejection and calls at once", async () => {
    const f = memoize(vi.fn(async () => "fine").mockRejectedValueOnce(new Error("down")));
    expect(await Promise.all([f().catch(() => f()), f().catch(() => f())])).toEqual(["fine", "fine"]);
  });

  it("start a thenable once", async () => {
    const then = vi.fn((resolve: (value: string) => void) => resolve("rows"));
    const f = memoize(() => ({ then }));
    expect([await f(), await f()]).toEqual(["rows", "rows"]);
    expect(then).toHaveBeenCalledTimes(1);
  });

  it("count their ttl from fulfilment", async () => {
    const clock = manualClock();
    const calls = manualCalls();
    const f = memoize(calls.fn, { ttl: 500 });
    const first = f();
    clock.advance(600);
    expect(f.has()).toBe(true);
    calls.at(0).resolve("a");
    await first;
    expect(f.inspect()?.expiresIn).toBe(500);
  });

  it.each(["resolve", "reject"] as const)(
    "leave a later entry alone when they %s after a delete",
    async (end) => {
      const calls = manualCalls();
      const f = memoize(calls.fn);
      const first = f(1).catch(String);
      f.delete(1);
      const second = f(1);
      calls.at(1).resolve("new");
      await second;
      calls.at(0)[end]("old");
      expect([await first, await f(1)]).toEqual(["old", "new"]);
    },
  );

  it("all get their values when there are more than `max`", async () => {
    const f = memoize(async (n: number) => n * 2, { max: 2 });
    expect(await Promise.all([1, 2, 3, 4].map((n) => f(n)))).toEqual([2, 4, 6, 8]);
    expect(f.size).toBe(2);
  });
});

describe("ttl", () => {
  it("ends on time with no timer firing", () => {
    const clock = manualClock();
    const f = memoize(counter(), { ttl: 20 });
    f();
    clock.advance(19);
    expect(f()).toBe(1);
    clock.advance(1);
    expect(f()).toBe(2);
  });

  it("goes by a clock that a test installs after the value was stored", () => {
    const f = memoize((_key: number) => Math.random(), { ttl: MINUTE });
    const [first] = [f(1), f(1)];
    const time = performance.now();
    manualClock().advance(time + MINUTE);
    expect(f(1)).not.toBe(first);
  });

  it("reclaims entries as new ones come, with no timer and no read", () => {
    const clock = manualClock();
    let held = 0;
    const f = memoize((_key: number) => held++, { ttl: MINUTE, dispose: () => held-- });
    let most = 0;
    for (let key = 0; key < 5000; key++) {
      f(key);
      clock.advance(MINUTE / 50);
      most = Math.max(most, held);
    }
    expect(most).toBeLessThan(200);
  });

  it.each([["a string"], [{}]])("reclaims the entry for %o from a quiet memo", async (key) => {
    const expired = await new Promise<MemoEvent>((resolve) => {
      const f = memoize(counter(), { ttl: 5 });
      const waiting = setInterval(() => f.stats(), 5);
      f.onEvent((event) => {
        if (event.type !== "expire") return;
        clearInterval(waiting);
        resolve(event);
      });
      f(key);
    });
    expect(expired).toEqual({ type: "expire", args: [key] });
  });

  it("ends under `ttlResolution` once that has passed", async () => {
    const clock = manualClock();
    const f = memoize(counter(), { ttl: MINUTE, ttlResolution: 1 });
    expect([f(), f(), f()]).toEqual([1, 1, 1]);
    clock.advance(MINUTE);
    await new Promise((resolve) => setTimeout(resolve, 1));
    expect(f()).toBe(2);
  });

  it("may be longer than a timer can be", () => {
    const clock = manualClock();
    const f = memoize(counter(), { ttl: "45d" });
    f();
    clock.advance(2 ** 31 + 1);
    expect(f()).toBe(1);
  });
});

describe("dispose", () => {
  it("runs once for each value that leaves, with the reason", () => {
    const clock = manualClock();
    const dispose = vi.fn();
    const f = memoize((key: string) => key.toUpperCase(), { max: 2, ttl: MINUTE, dispose });
    f.preload([["a"], ["b"], ["c"]]);
    f.delete("b");
    f.preset(["c"], "new");
    f.preset(["c"], "new");
    f.touch(["c"]);
    clock.advance(MINUTE);
    f("c");
    f.clear();
    f("d");
    resetMemos();
    expect(dispose.mock.calls).toEqual([
      ["A", ["a"], "evict"],
      ["B", ["b"], "delete"],
      ["C", ["c"], "replace"],
      ["new", ["c"], "expire"],
      ["C", ["c"], "clear"],
      ["D", ["d"], "clear"],
    ]);
  });

  it("gets what a promise resolved to, even if it left while pending, and no rejection", async () => {
    const calls = manualCalls();
    const dispose = vi.fn();
    const f = memoize(calls.fn, { dispose });
    const all = Promise.allSettled([f(1), f(2), f(3)]);
    f.delete(1);
    f.delete(2);
    calls.at(0).resolve("a");
    calls.at(1).reject(new Error("down"));
    calls.at(2).resolve("c");
    await all;
    f.clear();
    expect(dispose.mock.calls).toEqual([
      ["a", [1], "delete"],
      ["c", [3], "clear"],
    ]);
  });

  it("may throw, and may use the memo", () => {
    const f = memoize((key: number) => key, {
      max: 2,
      dispose(value) {
        if (value === 1) f.delete(2);
        throw new Error("careless");
      },
    });
    expect([f(1), f(2), f(3)]).toEqual([1, 2, 3]);
    expect(f.entries()).toEqual([[[3], 3]]);
  });
});

describe("events", () => {
  it("report hits, misses, stores, evictions and expiry", () => {
    const clock = manualClock();
    const heard: string[] = [];
    const f = memoize(counter(), {
      max: 1,
      ttl: MINUTE,
      onEvent: ({ type, args }) => heard.push(`${type} ${args}`),
    });
    f.preload([["a"], ["a"], ["b"]]);
    clock.advance(MINUTE);
    f.has("b");
    expect(heard).toEqual(["miss a", "store a", "hit a", "miss b", "evict a", "store b", "expire b"]);
    expect(f.stats()).toEqual({ hits: 1, misses: 2, evictions: 1, expirations: 1 });
  });

  it("reach a listener from when it is added until it is removed, whatever another does", () => {
    const f = memoize(counter());
    const listener = vi.fn();
    f.preload([[], []]);
    f.onEvent(() => Promise.reject(new Error("careless")));
    const remove = f.onEvent(listener);
    f();
    remove();
    f();
    expect(listener.mock.calls).toEqual([[{ type: "hit", args: [] }]]);
  });
});

describe("bad input", () => {
  it.each([
    [{ max: 0 }, RangeError, "Cannot memoize: max must be an integer of at least 1, got 0"],
    [{ ttl: "30" }, RangeError, 'ttl must be a positive duration such as 250 or "30s", got "30"'],
    [{ ttl: 0 }, RangeError, "ttl must be"],
    [{ ttlResolution: -1 }, RangeError, "ttlResolution must be"],
    [{ by: "json" }, RangeError, 'by must be "identity" or "value", got "json"'],
    [{ key: "id" }, TypeError, "key must be a function"],
    [{ length: 1.5 }, RangeError, "length must be"],
    [{ scope: {} }, TypeError, "scope must be made by createScope"],
    [{ max: 1, weak: true }, TypeError, "weak must be false with max or dispose"],
    [{ maxAge: 5 }, TypeError, 'unknown option "maxAge"'],
  ])("%o is refused", (options, Kind, message) => {
    const create = () => memoize(counter(), options as never);
    expect(create).toThrow(Kind);
    expect(create).toThrow(message);
  });

  it("that is no function is refused", () => {
    expect(() => memoize(5 as never)).toThrow("Cannot memoize: fn must be a function, got 5");
  });
});
