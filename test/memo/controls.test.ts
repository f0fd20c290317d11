import { describe, expect, it, vi } from "vitest";
import { defaultCodec, type MemoDump, memoize, resetMemos } from "../../mod.ts";
import { counter, MINUTE, manualCalls, manualClock } from "./fixtures/rig.ts";

describe("controls", () => {
  it("look without computing, and without counting as a use", () => {
    const { has, peek, inspect, preload, entries } = memoize(counter(), { max: 2 });
    preload([["a"], ["b"]]);
    expect([has("a"), peek("a"), inspect("a")?.value, has("z"), peek("z"), inspect("z")]).toEqual([
      true,
      1,
      1,
      false,
      undefined,
      undefined,
    ]);
    preload([["c"]]);
    expect(entries()).toEqual([
      [["b"], 2],
      [["c"], 3],
    ]);
  });

  it("preset a value with a ttl of its own, also where the memo has none", () => {
    const clock = manualClock();
    const f = memoize(counter());
    f.preset([1], 50, { ttl: "1m" });
    expect([f(1), f(1)]).toEqual([50, 50]);
    clock.advance(MINUTE);
    expect(f(1)).toBe(1);
  });

  it("do not hold on to the lists that they are given or return", () => {
    const f = memoize(counter());
    const args = [1, 2];
    f.preset(args, 50);
    args[0] = 9;
    f.entries()[0]?.[0].pop();
    expect(f.delete(1, 2)).toBe(true);
    expect([f.size, f.has(1, 2)]).toEqual([0, false]);
  });

  it("drop a preset promise that rejects, quietly", async () => {
    const f = memoize(async () => "computed");
    const rejected = Promise.reject(new Error("down"));
    f.preset([], rejected);
    await rejected.catch(() => {});
    expect(await f()).toBe("computed");
  });

  it("preload async calls, and wait for them", async () => {
    const f = memoize(async (n: number) => n * 2);
    await f.preload(new Set([[1], [2]] as const));
    expect(f.dump().entries.map(({ value }) => value)).toEqual([2, 4]);
  });

  it("refresh an entry, and keep it if that throws", () => {
    const fn = vi.fn(counter());
    const f = memoize(fn);
    expect([f(1), f.refresh(1), f(1)]).toEqual([1, 2, 2]);
    fn.mockImplementationOnce(() => JSON.parse("{"));
    expect(() => f.refresh(1)).toThrow(SyntaxError);
    expect(f(1)).toBe(2);
  });

  it("touch an entry to restart or replace its ttl, until it has expired", () => {
    const clock = manualClock();
    const f = memoize(counter(), { ttl: MINUTE });
    f(1);
    clock.advance(MINUTE - 1);
    expect([f.touch([1]), f.inspect(1)?.expiresIn]).toEqual([true, MINUTE]);
    expect([f.touch([1], { ttl: "1h" }), f.inspect(1)?.expiresIn]).toEqual([true, 60 * MINUTE]);
    clock.advance(60 * MINUTE);
    expect([f.touch([1]), f.touch([2])]).toEqual([false, false]);
  });

  it("inspect an entry's age, time left, staleness, hits and rank", () => {
    const clock = manualClock();
    const f = memoize(counter(), { max: 3, ttl: MINUTE, track: true });
    f.preload([["a"], ["b"], ["a"], ["a"]]);
    clock.advance(1000);
    expect(f.inspect("a")).toEqual({
      value: 1,
      age: 1000,
      expiresIn: 59_000,
      isStale: false,
      hits: 2,
      rank: 1,
    });
    clock.advance(MINUTE);
    expect(f.inspect("b")).toEqual({ value: 2, age: 61_000, expiresIn: 0, isStale: true, hits: 0, rank: 0 });
  });

  it("inspect without `track` or `max`, and leave out what those give", () => {
    const f = memoize(counter());
    f();
    expect(f.inspect()).toEqual({ value: 1, expiresIn: Infinity, isStale: false });
  });

  it("refuse to list weakly held arguments, naming the way out", () => {
    const f = memoize(counter());
    f(1, {});
    for (const list of [() => f.size, f.entries, f.dump]) expect(list).toThrow("weak: false");
    f.clear();
    expect(f.size).toBe(0);
    const strong = memoize(counter(), { weak: false });
    strong(1, {});
    expect(strong.entries()).toEqual([[[1, {}], 1]]);
  });

  it("refuse bad input and store nothing", () => {
    const f = memoize(counter());
    expect(() => f.preset("a" as never, 1)).toThrow('Cannot preset: args must be an array, got "a"');
    expect(() => f.preset([], 1, { ttl: 0 })).toThrow(RangeError);
    expect(() => f.touch([], { tll: 1 } as never)).toThrow('Cannot touch: unknown option "tll"');
    expect(() => f.preload([[1], 2 as never])).toThrow("Cannot preload: args must be an array, got 2");
    expect(() => f.onEvent(1 as never)).toThrow("listener must be a function");
    expect(f.size).toBe(0);
  });
});

describe("resetMemos()", () => {
  it("empties every memo, and keeps no call that was in flight", async () => {
    const calls = manualCalls();
    const [sync, async] = [memoize(counter()), memoize(calls.fn)];
    const object = {};
    const pending = async();
    expect([sync(object), sync(object)]).toEqual([1, 1]);
    resetMemos();
    calls.at(0).resolve("old");
    expect([await pending, async.has(), sync(object)]).toEqual(["old", false, 2]);
  });
});

describe("a dump", () => {
  it("survives the default codec, and warms a memo with the time that was left", async () => {
    const clock = manualClock();
    const options = { by: "value", ttl: MINUTE } as const;
    const old = memoize(async (query: object, n: bigint) => new Map([[n, query]]), options);
    await old({ since: new Date(5) }, 1n);
    clock.advance(MINUTE / 4);
    const text = defaultCodec.encode(old.dump());

    const fn = vi.fn(async (_query: object, _n: bigint) => new Map());
    const fresh = memoize(fn, options);
    fresh.load(defaultCodec.decode(text) as never);
    await expect(fresh({ since: new Date(5) }, 1n)).resolves.toEqual(new Map([[1n, { since: new Date(5) }]]));
    expect(fresh.inspect({ since: new Date(5) }, 1n)?.expiresIn).toBe(45_000);
    expect(fn).not.toHaveBeenCalled();
  });

  it("leaves out what is pending or expired", async () => {
    const clock = manualClock();
    const f = memoize(manualCalls().fn);
    f.preset([1], Promise.resolve("old"), { ttl: MINUTE });
    await f(1);
    f(2);
    clock.advance(MINUTE);
    expect(f.dump().entries).toEqual([]);
  });

  it("merges into what is there, in its order of use", () => {
    const from = memoize(counter(), { max: 3 });
    from.preload([["a"], ["b"], ["a"]]);
    const to = memoize((_key?: unknown) => 0, { max: 3 });
    to.preload([["a"], ["z"]]);
    to.load(from.dump() as never);
    expect(to.entries().join(" ")).toBe("z,0 b,2 a,1");
  });

  it("in format 1 stays readable, and is what is written", async () => {
    manualClock();
    const stored =
      '{"version":1,"entries":[{"args":["tea",2],"value":300,"ttl":1500,"async":false},{"args":[],"value":"all","async":true}]}';
    const f = memoize((..._args: unknown[]): unknown => "computed");
    f.load(JSON.parse(stored));
    expect(f("tea", 2)).toBe(300);
    await expect(f()).resolves.toBe("all");
    const [tea, all] = JSON.parse(stored).entries;
    const { version, entries } = JSON.parse(JSON.stringify(f.dump()));
    expect([version, entries.length]).toEqual([1, 2]);
    expect(entries).toEqual(expect.arrayContaining([{ ...tea, expiresAt: Date.now() + 1500 }, all]));
  });

  it("counts the time that has passed since it was made", () => {
    const clock = manualClock();
    const from = memoize(counter(), { ttl: (_value, ttl) => ttl as number });
    from.preload([[200], [1000]]);
    const dump = from.dump();
    clock.advance(600);
    const to = memoize((_ttl?: unknown) => 0);
    to(200);
    to.load(dump as never);
    expect([to.peek(200), to.peek(1000), to.inspect(1000)?.expiresIn]).toEqual([0, 2, 400]);
  });

  it("gains no time where the date is behind", () => {
    manualClock();
    const f = memoize(counter());
    f.load({ version: 1, entries: [{ args: [], value: 5, ttl: 200, expiresAt: Date.now() + MINUTE }] });
    expect(f.inspect()?.expiresIn).toBe(200);
  });

  it("does not shorten the ttl that a touch restarts", () => {
    manualClock();
    const f = memoize(counter(), { ttl: MINUTE });
    f.load({ version: 1, entries: [{ args: [], value: 5, ttl: 10_000 }] });
    f.touch([]);
    expect(f.inspect()?.expiresIn).toBe(MINUTE);
  });

  const good = { args: [1], value: 1 };
  it.each([
    [{ version: 2, entries: [good] }, "Cannot load: version must be 1, got 2"],
    [null, "version must be 1"],
    [{ version: 1 }, "entries must be an array"],
    [{ version: 1, entries: [good, null] }, "args must be an array"],
    [{ version: 1, entries: [good, { ...good, ttl: -1 }] }, "ttl must be"],
    [{ version: 1, entries: [good, { ...good, ttl: 1, expiresAt: "soon" }] }, "expiresAt must be"],
  ])("that is newer or damaged is refused whole: %j", (dump, message) => {
    const f = memoize(counter());
    expect(() => f.load(dump as MemoDump<unknown[], number>)).toThrow(message);
    expect(f.size).toBe(0);
  });
});

it("a dump leaves out an entry whose arguments have since come to mean another key", () => {
  const create = () =>
    memoize((query: { page: number }) => `page ${query.page}`, { key: ({ page }) => page });
  const [old, fresh, query] = [create(), create(), { page: 1 }];
  old({ page: 3 });
  old(query);
  query.page = 2;
  fresh.load(old.dump());
  expect([fresh.size, fresh({ page: 2 })]).toEqual([1, "page 2"]);
});

it("a listener that is added twice and removed once still hears", () => {
  const f = memoize(counter());
  f();
  const listener = vi.fn();
  const [stopFirst, stopSecond] = [f.onEvent(listener), f.onEvent(listener)];
  stopFirst();
  stopFirst();
  f();
  stopSecond();
  f();
  expect(listener.mock.calls).toEqual([[{ type: "hit", args: [] }]]);
});
