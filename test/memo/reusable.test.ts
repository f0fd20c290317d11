// A result that can be read only once is refused, so that nobody gets it spent.
import { expect, it, vi } from "vitest";
import { getOrCompute, memoize, memoizeMethods } from "../../mod.ts";

const REMEDY = /can be read only once\. Return its content/;

function* numbers(): Generator<number> {
  yield* [1, 2, 3];
}

const spent: [string, () => unknown][] = [
  ["a generator", numbers],
  [
    "an async generator",
    async function* () {
      yield 1;
    },
  ],
  ["an array's iterator", () => [1].values()],
  ["matches", () => "a".matchAll(/a/g)],
  ["a Response", () => new Response("a")],
  ["a Request", () => new Request("http://localhost/", { method: "POST", body: "a" })],
  ["a ReadableStream", () => new Blob(["a"]).stream()],
];

it.each(spent)("refuses %s, however it comes to be stored", async (_, make) => {
  const full = memoize((key: number) => (key < 2 ? key : make()), { max: 2 });
  full.preload([[0], [1]]);
  const later = memoize(async () => make());
  const map = new Map();
  for (let call = 0; call < 2; call++) {
    expect(memoize(make)).toThrow(REMEDY);
    expect(() => full(2)).toThrow(REMEDY);
    expect(() => full.preset([3], make())).toThrow(REMEDY);
    expect(() => memoizeMethods({ make }, ["make"]).make()).toThrow(REMEDY);
    expect(() => getOrCompute(map, 1, make)).toThrow(REMEDY);
    await expect(getOrCompute(map, 1, async () => make())).rejects.toThrow(REMEDY);
    await expect(later()).rejects.toThrow(REMEDY);
  }
  expect([full.size, later.size, later.stats().misses, map.size]).toEqual([2, 0, 2, 0]);
});

it("disposes of what it refuses", () => {
  const dispose = vi.fn();
  const response = new Response("a");
  expect(memoize(() => response, { dispose })).toThrow(REMEDY);
  expect(dispose.mock.calls).toEqual([[response, [], "expire"]]);
});

it.each([
  ["a Set", new Set([1])],
  ["a Blob", new Blob(["a"])],
  ["a page with a link", { items: [], next: "/page/2" }],
  ["a collection with a `next`", { next() {}, [Symbol.iterator]: numbers }],
  [
    "a client that makes up its methods",
    new Proxy({}, { get: (_, name) => (name === "then" ? undefined : () => 1) }),
  ],
])("keeps %s", (_, value) => {
  const f = memoize(() => value);
  expect([f() === value, f() === value, f.stats().hits]).toEqual([true, true, 1]);
});

it("passes over a generator when a test picks the methods", () => {
  const api = memoizeMethods({ numbers, one: () => ({}) }, () => true);
  expect([...api.numbers(), ...api.numbers()]).toEqual([1, 2, 3, 1, 2, 3]);
  expect(api.one()).toBe(api.one());
});
