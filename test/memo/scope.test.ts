import { describe, expect, it, vi } from "vitest";
import { createScope, getOrCompute, memoize } from "../../mod.ts";
import { counter, manualCalls } from "./fixtures/rig.ts";

describe("a scoped memo", () => {
  it("shows one run nothing of another that overlaps it", async () => {
    const request = createScope();
    const user = memoize(counter(), { scope: request });
    const handle = async () => [user(), await Promise.resolve().then(() => user()), user.size];
    expect(await Promise.all([request.run(handle), request.run(handle)])).toEqual([
      [1, 1, 1],
      [2, 2, 1],
    ]);
    expect(user.stats()).toMatchObject({ hits: 2, misses: 2 });
  });

  it("caches nothing outside a run", () => {
    const user = memoize(counter(), { scope: createScope() });
    user.preset([], 50);
    expect([user(), user(), user.has(), user.size]).toEqual([1, 2, false, 0]);
  });

  it("starts empty in a nested run, and is not touched by another scope", () => {
    const request = createScope();
    const user = memoize(counter(), { scope: request });
    expect(request.run(() => [user(), request.run(user), createScope().run(user), user()])).toEqual([
      1, 2, 1, 1,
    ]);
  });

  it("disposes of its values when the run ends, however it ends", async () => {
    const request = createScope();
    const dispose = vi.fn();
    const user = memoize(counter(), { scope: request, dispose });
    const fail = () => JSON.parse(`{${user()}`);
    request.run(user);
    expect(() => request.run(fail)).toThrow(SyntaxError);
    await expect(request.run(async () => fail())).rejects.toThrow(SyntaxError);
    expect(dispose.mock.calls).toEqual([1, 2, 3].map((value) => [value, [], "clear"]));
  });

  it("caches nothing for work that a run left behind", async () => {
    const request = createScope();
    const user = memoize(counter(), { scope: request });
    const { later } = request.run(() => ({
      now: user(),
      later: Promise.resolve().then(() => [user(), user()]),
    }));
    expect(await later).toEqual([2, 3]);
  });

  it("has controls that act on the current run, and listeners that outlast it", () => {
    const request = createScope();
    const user = memoize(counter(), { scope: request });
    const { preset } = user;
    const heard: string[] = [];
    user.onEvent(({ type }) => heard.push(type));
    expect(request.run(() => [preset([], 50), user()])).toEqual([undefined, 50]);
    expect([request.run(user), heard]).toEqual([1, ["store", "hit", "miss", "store"]]);
  });
});

describe("getOrCompute", () => {
  it("computes once for a key of a Map or a WeakMap, undefined included", () => {
    for (const map of [new Map<object, undefined>(), new WeakMap<object, undefined>()]) {
      const [key, compute] = [{}, vi.fn(() => undefined)];
      getOrCompute(map, key, compute);
      getOrCompute(map, key, compute);
      expect([compute.mock.calls, map.has(key)]).toEqual([[[key]], true]);
    }
  });

  it("nests, in one map and across maps", () => {
    const known = new Map<number, number>();
    const fib = (n: number): number => getOrCompute(known, n, () => (n < 2 ? n : fib(n - 1) + fib(n - 2)));
    const outer = new Map<string, Map<number, number>>();
    getOrCompute(
      getOrCompute(outer, "fib", () => new Map()),
      70,
      fib,
    );
    expect(outer.get("fib")?.get(70)).toBe(190_392_490_709_135);
  });

  it("shares a promise, and drops it before anyone sees it reject", async () => {
    const calls = manualCalls();
    const map = new Map<number, Promise<string>>();
    const both = [1, 1].map((key) => getOrCompute(map, key, calls.fn).catch(() => map.has(key)));
    calls.at(0).reject(new Error("down"));
    expect([await Promise.all(both), calls.count()]).toEqual([[false, false], 1]);
  });

  it("leaves what has replaced a promise that rejects", async () => {
    const map = new Map<number, Promise<string>>();
    const failing = getOrCompute(map, 1, () => Promise.reject(new Error("down")));
    map.set(1, Promise.resolve("mine"));
    await expect(failing).rejects.toThrow("down");
    expect(await map.get(1)).toBe("mine");
  });

  it("keeps no throw, and refuses bad input", () => {
    const map = new Map();
    expect(() => getOrCompute(map, 1, () => JSON.parse("{"))).toThrow(SyntaxError);
    expect(() => getOrCompute(map, 1, 2 as never)).toThrow("compute must be a function, got 2");
    expect(() => getOrCompute({} as never, 1, counter())).toThrow(
      "map must be a Map or a WeakMap, got an object",
    );
    expect(map.size).toBe(0);
  });
});
