// Without `max`, a memo keeps the 100,000 entries that were used last, and at most twice as many.
import fc from "fast-check";
import { expect, it } from "vitest";
import { type MemoControls, memoize, memoizeMethods, memoOf } from "../../mod.ts";
import { controlsOf } from "../../src/memo/controls.ts";
import { hitPathOf } from "../../src/memo/hit-path/functions.ts";
import { Memo as Engine } from "../../src/memo/memo.ts";
import { readSettings } from "../../src/memo/settings.ts";
import { manualCalls } from "./fixtures/rig.ts";

const KEPT = 100_000;
const shared = {};

type Memo = ((...args: unknown[]) => unknown) & MemoControls;

function create(length: number, options?: object): Memo {
  return memoize(
    Object.defineProperty((..._args: unknown[]): unknown => 1, "length", { value: length }),
    options,
  );
}

function fill(f: (n: number) => unknown, from: number, to: number): void {
  for (let n = from; n < to; n++) f(n);
}

it.each<[string, (n: number) => unknown[], object?]>([
  ["a string", (n) => [`user:${n}`]],
  ["an integer", (n) => [n]],
  ["two arguments", (n) => [n % 500, n]],
  ["an object that stays alive, and a number", (n) => [shared, n]],
  ["a ttl", (n) => [n], { ttl: "1h" }],
  ["a key", (n) => [n], { key: String }],
  ["by value", (n) => [{ n }], { by: "value" }],
])("holds for %s", (_, argsOf, options) => {
  const f = create(argsOf(0).length, options);
  const count = 2.5 * KEPT;
  fill((n) => f(...argsOf(n)), 0, count);
  let [kept, latest] = [0, 0];
  for (let n = 0; n < count; n++) {
    if (!f.has(...argsOf(n))) continue;
    kept++;
    if (n >= count - KEPT) latest++;
  }
  expect(latest).toBe(KEPT);
  expect(kept).toBeLessThanOrEqual(2 * KEPT);
  expect(f.stats().evictions).toBe(count - kept);
});

it("holds at every moment, and for a method", () => {
  const object = memoizeMethods({ get: (_n: number) => 1 }, ["get"]);
  const controls = memoOf(object, "get");
  let [most, missing] = [0, 0];
  for (let n = 0; n < 3.5 * KEPT; n++) {
    object.get(n);
    most = Math.max(most, controls.size);
    if (n >= KEPT && !controls.has(n - KEPT + 1)) missing++;
  }
  expect(missing).toBe(0);
  expect(most).toBeLessThanOrEqual(2 * KEPT);
});

it("keeps an entry that is called or touched, but not one that is only looked at", () => {
  const f = create(1);
  f.preload([["called"], ["touched"], ["seen"]]);
  for (let round = 0; round < 5; round++) {
    fill(f, (round * KEPT) / 2, ((round + 1) * KEPT) / 2);
    f("called");
    f.touch(["touched"]);
    f.peek("seen");
  }
  expect(["called", "touched", "seen"].map((key) => f.has(key))).toEqual([true, true, false]);
  expect(f.stats().misses).toBe(2.5 * KEPT + 3);
});

it("deletes, replaces, lists and clears the entries that are next to go", async () => {
  const calls = manualCalls<number>();
  const f = memoize((key: unknown): unknown => (key === "slow" ? calls.fn() : 1));
  const slow = f("slow");
  fill(f, 0, 1.5 * KEPT);
  f.preset([1], 5);
  expect([f.delete(0), f.has(0), f(1), f("slow")]).toEqual([true, false, 5, slow]);
  calls.at(0).resolve(7);
  expect([await f("slow"), calls.count()]).toEqual([7, 1]);
  expect([f.size, f.entries().length]).toEqual([1.5 * KEPT, 1.5 * KEPT]);
  f.clear();
  expect([f.size, f.has(2)]).toEqual([0, false]);
});

it("disposes of each value that it evicts once, and reports it", () => {
  const disposed = new Map<unknown, string>();
  let [disposals, events] = [0, 0];
  const f = memoize((n: number) => n, {
    dispose: (value, _args, reason) => disposals++ + disposed.set(value, reason).size,
    onEvent: ({ type }) => type === "evict" && events++,
  });
  fill(f, 0, 2.5 * KEPT);
  expect([disposals, disposed.size, events, f.stats().evictions]).toEqual(Array(4).fill(2.5 * KEPT - f.size));
  expect(disposed.get(0)).toBe("evict");
});

it("never evicts the result for one live object, whose identity a program may rely on", () => {
  const f = memoize((_key: object) => ({}));
  const objects = Array.from({ length: 2.5 * KEPT }, () => ({}));
  const [first] = objects.map((object) => f(object));
  expect(f(objects[0] as object)).toBe(first);
});

it("gives way to max: Infinity, which still holds objects weakly", () => {
  const f = create(1, { max: Infinity });
  fill(f, 0, 2.5 * KEPT);
  expect([f.size, f.has(0)]).toEqual([2.5 * KEPT, true]);
  f({});
  expect(() => f.size).toThrow("without weak: false");
});

it("keeps every count true across many small generations, whatever the keys and the calls", () => {
  const keys = fc.oneof(fc.nat(3), fc.nat(40), fc.constantFrom("a", "b", 2 ** 30, -1));
  const actions = fc.constantFrom("call", "call", "call", "delete", "touch", "refresh");
  const steps = fc.array(fc.tuple(actions, fc.array(keys, { maxLength: 3 })), {
    minLength: 100,
    maxLength: 200,
  });
  const options = fc.constantFrom({}, { ttl: "1h" }, { track: true });
  const property = fc.property(fc.nat(4), options, steps, (length, options, steps) => {
    let runs = 0;
    const open = new Set<unknown>();
    const fn = (...args: unknown[]): string => {
      if (++runs % 5 === 0) f(...args.slice(1));
      const value = `${args}:${runs}`;
      open.add(value);
      return value;
    };
    const dispose = (value: unknown) => open.delete(value) || open.add(`${value} twice`);
    const settings = { ...readSettings({ ...options, dispose }), generation: 4 };
    const memo = new Engine(Object.defineProperty(fn, "length", { value: length }), settings);
    const [f, controls] = [hitPathOf(memo), controlsOf(memo)];
    for (const [action, args] of steps) {
      if (action === "touch") controls.touch(args);
      else if (action !== "call") controls[action](...args);
      else expect([`${f(...args)}`.split(":")[0], controls.has(...args)]).toEqual([`${args}`, true]);
      const entries = controls.entries();
      const listed = entries.map(([args, value]) => (controls.peek(...args) === value ? value : "another"));
      expect([controls.size, listed.sort()]).toEqual([open.size, [...open].sort()]);
      expect(controls.size).toBeLessThanOrEqual(8);
    }
  });
  fc.assert(property, { seed: 3, numRuns: 100 });
});
