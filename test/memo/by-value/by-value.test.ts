import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { LimitError, memoize } from "../../../mod.ts";
import { counter } from "../fixtures/rig.ts";

function shareAnEntry(a: unknown, b: unknown): boolean {
  const f = memoize(counter(), { by: "value" });
  return f(a) === f(b);
}

function cyclic(name: string): object {
  const node: Record<string, unknown> = { name };
  node.children = [{ parent: node }];
  return node;
}

function nested(depth: number): unknown {
  let value: unknown = 0;
  for (let level = 0; level < depth; level++) value = level % 2 ? { value } : new Set([value]);
  return value;
}

function turned<T extends object>(
  object: T,
  turn: (object: T, page: number) => unknown,
): [T, (page: number) => unknown] {
  return [object, (page) => turn(object, page)];
}

class Point {}
class List extends Array {}
class Link extends URL {}
const [point, symbol] = [new Point(), Symbol("s")];
const manyKeys = Object.fromEntries(Array.from({ length: 40 }, (_, at) => [`key${(at * 7) % 40}`, at]));

describe('by: "value"', () => {
  it.each<[string, unknown, unknown]>([
    ["objects in any key order", { a: 1, b: [{ c: 2, d: 3 }] }, { b: [{ d: 3, c: 2 }], a: 1 }],
    ["objects without a prototype", Object.assign(Object.create(null), { a: 1 }), { a: 1 }],
    [
      "a dictionary on an empty prototype, as query parsers make",
      Object.assign(Object.create(Object.create(null)), { a: 1 }),
      { a: 1 },
    ],
    ["objects with many keys in any order", manyKeys, Object.fromEntries(Object.entries(manyKeys).reverse())],
    ["dates", new Date(5), new Date(5)],
    ["patterns", /a/g, /a/g],
    ["maps in any order", new Map([[{}, 1]]).set([], 2), new Map([[[], 2]] as [object, number][]).set({}, 1)],
    ["sets in any order", new Set([1, [2]]), new Set([[2], 1])],
    ["typed arrays", new Float64Array([1.5, Number.NaN]), new Float64Array([1.5, Number.NaN])],
    ["URLs", new URL("http://localhost/?a=1"), new URL("http://localhost/?a=1")],
    ["query strings", new URLSearchParams("a=1"), new URLSearchParams({ a: "1" })],
    ["headers in any order and case", new Headers({ A: "1", b: "2" }), new Headers({ b: "2", a: "1" })],
    ["cycles", cyclic("a"), cyclic("a")],
    ["one instance and one symbol inside", { point, [symbol]: symbol }, { point, [symbol]: symbol }],
  ])("matches %s", (_, a, b) => expect(shareAnEntry(a, b)).toBe(true));

  it.each<[string, unknown, unknown]>([
    ["a missing and an undefined property", {}, { a: undefined }],
    ["null and undefined", [null], [undefined]],
    ["null and NaN", [null], [Number.NaN]],
    ["an array and an object", [], {}],
    ["a URL and its text", new URL("http://localhost/"), "http://localhost/"],
    ["query strings by their order", new URLSearchParams("a=1&a=2"), new URLSearchParams("a=2&a=1")],
    ["headers and their entries", new Headers({ a: "1" }), [["a", "1"]]],
    ["URLs of a subclass", new Link("http://localhost/"), new Link("http://localhost/")],
    ["a date and its number", new Date(5), 5],
    ["patterns by their flags", /a/g, /a/i],
    ["a map and a set of pairs", new Map([[1, 2]]), new Set([[1, 2]])],
    [
      "maps by which key has which instance",
      new Map([["a", point]]).set("b", Point),
      new Map([["b", point]]).set("a", Point),
    ],
    ["typed arrays by their type", new Uint8Array([1]), new Int8Array([1])],
    ["strings that look like structure", ["a", "b"], ["a,1,b"]],
    ["where a list ends", [[1], 2], [[1, 2]]],
    ["symbol keys by their values", { [symbol]: 1 }, { [symbol]: 2 }],
    ["cycles by their content", cyclic("a"), cyclic("b")],
    ["objects that inherit data", Object.create({ a: 1 }), Object.create({ a: 2 })],
    ["instances", [new Point()], [new Point()]],
    ["instances of a subclass", new List(), new List()],
    ["buffers and views", new DataView(new ArrayBuffer(1)), new DataView(new ArrayBuffer(1))],
  ])("tells apart %s", (_, a, b) => expect(shareAnEntry(a, b)).toBe(false));

  it("is not misled by a later mutation, by the caller or the function", () => {
    const make = () => ({
      list: [1],
      map: new Map([[1, { n: 1 }]]),
      bytes: new Uint8Array(1),
      at: new Date(5),
      cycle: cyclic("a"),
    });
    const f = memoize((query: ReturnType<typeof make>) => query.list.push(0), { by: "value" });
    const query = make();
    f(query);
    Object.assign(query.map.get(1) ?? {}, { n: 2 });
    query.bytes[0] = 1;
    query.at.setTime(6);
    expect([f.has(query), f.has(make())]).toEqual([false, true]);
    expect(f.entries()).toEqual([[[make()], 2]]);
  });

  it.each<[string, () => [object, (page: number) => unknown]]>([
    [
      "URL",
      () => turned(new URL("http://localhost/"), (url, page) => url.searchParams.set("page", `${page}`)),
    ],
    [
      "subclass of URL",
      () => turned(new Link("http://localhost/"), (url, page) => url.searchParams.set("page", `${page}`)),
    ],
    ["URLSearchParams", () => turned(new URLSearchParams(), (query, page) => query.set("page", `${page}`))],
    ["Headers", () => turned(new Headers(), (headers, page) => headers.set("page", `${page}`))],
    ["FormData", () => turned(new FormData(), (form, page) => form.set("page", `${page}`))],
    ["ArrayBuffer", () => turned(new ArrayBuffer(1), (buffer, page) => new Uint8Array(buffer).fill(page))],
    ["DataView", () => turned(new DataView(new ArrayBuffer(2), 1), (view, page) => view.setUint8(0, page))],
  ])("follows one %s through its pages", (_, make) => {
    const [object, turnTo] = make();
    const f = memoize(counter(), { by: "value" });
    const read = (page: number): number => {
      turnTo(page);
      return f({ object });
    };
    expect([1, 2, 3, 2].map(read)).toEqual([1, 2, 3, 2]);
  });

  it("takes a buffer that has been transferred", () => {
    const buffer = new ArrayBuffer(1);
    structuredClone(buffer, { transfer: [buffer] });
    expect(shareAnEntry(buffer, buffer)).toBe(true);
  });

  it("keeps a copy of a URL, and lists it", () => {
    const f = memoize(counter(), { by: "value" });
    const url = new URL("http://localhost/a");
    f(url);
    url.pathname = "/b";
    expect(f.entries().map(([[kept]]) => [kept instanceof URL, `${kept}`])).toEqual([
      [true, "http://localhost/a"],
    ]);
  });

  it("compares by identity once an empty prototype has been filled", () => {
    const f = memoize((options: { page?: number }) => options.page, { by: "value" });
    const bases = [{}, {}];
    for (const base of bases) f(Object.create(base));
    expect(bases.map((base, page) => f(Object.create(Object.assign(base, { page }))))).toEqual([0, 1]);
  });

  it("lets a getter on an argument call a memoized function", () => {
    const f = memoize(counter(), { by: "value" });
    const tricky = {
      a: 1,
      get b() {
        return f({ other: [2] });
      },
      c: 3,
    };
    expect([f(tricky), f({ a: 1, b: 1, c: 3 }), f({ other: [2] })]).toEqual([2, 2, 1]);
  });

  it("treats a property named __proto__ as data", () => {
    const f = memoize(counter(), { by: "value" });
    const make = (n: number) => JSON.parse(`{"__proto__":{"n":${n}}}`);
    expect([f(make(1)), f(make(2)), f(make(1))]).toEqual([1, 2, 1]);
    expect(JSON.stringify(f.entries()[1]?.[0])).toBe('[{"__proto__":{"n":2}}]');
  });

  it("takes 500 levels of nesting, and refuses more before the function runs", () => {
    const f = memoize(counter(), { by: "value" });
    expect(() => f(nested(501))).toThrow(
      new LimitError("Cannot memoize: the nesting must be at most 500, got 501"),
    );
    expect([f(nested(500)), f(nested(500))]).toEqual([1, 1]);
  });

  it("refuses shared parts that multiply", () => {
    let value: unknown[] = new Array(1000).fill("");
    for (let level = 0; level < 60; level++) value = [value, value];
    expect(() => memoize(counter(), { by: "value" })(value)).toThrow(LimitError);
  });

  it("shares an entry exactly when a direct comparison finds the same content", () => {
    const leaf = fc.constantFrom<unknown>(
      0,
      1,
      "",
      "1",
      "0,",
      "1,1",
      "end",
      "number",
      "#",
      1n,
      null,
      undefined,
      true,
      point,
      symbol,
    );
    const plainLeaf = leaf.filter((value) => value !== point && value !== symbol);
    const { value } = fc.letrec<{ value: unknown }>((tie) => ({
      value: fc.oneof(
        { maxDepth: 2 },
        leaf,
        fc.array(tie("value"), { maxLength: 2 }),
        fc.dictionary(fc.constantFrom("", "a", "1,a"), tie("value"), { maxKeys: 2 }),
        fc.array(plainLeaf, { maxLength: 2 }).map((items) => new Set(items)),
      ),
    }));
    const same = (a: unknown, b: unknown): boolean => {
      if (a === b || typeof a !== "object" || typeof b !== "object" || !a || !b || a === point || b === point)
        return a === b;
      if (a instanceof Set || b instanceof Set) {
        return (
          a instanceof Set && b instanceof Set && a.size === b.size && [...a].every((item) => b.has(item))
        );
      }
      const [left, right] = [new Map(Object.entries(a)), new Map(Object.entries(b))];
      return (
        Array.isArray(a) === Array.isArray(b) &&
        left.size === right.size &&
        [...left].every(([name, item]) => right.has(name) && same(item, right.get(name)))
      );
    };
    const property = fc.property(fc.array(value, { minLength: 60, maxLength: 60 }), (values) => {
      const f = memoize(counter(), { by: "value" });
      const answers = values.map((item) => f(item));
      expect(answers.map((answer) => answers.indexOf(answer))).toEqual(
        values.map((a) => values.findIndex((b) => same(a, b))),
      );
    });
    fc.assert(property, { seed: 3, numRuns: 30 });
  });
});
