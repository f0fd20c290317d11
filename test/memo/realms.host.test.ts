// Under Jest, `response.json()` and `structuredClone` give objects of another realm than the test's.
import { Buffer } from "node:buffer";
import { Duplex, PassThrough, Readable } from "node:stream";
import { runInNewContext } from "node:vm";
import { describe, expect, it } from "vitest";
import { memoize } from "../../mod.ts";
import { counter } from "./fixtures/rig.ts";

const foreign = (source: string) => runInNewContext(`(${source})`);

describe('by: "value"', () => {
  it.each<[string, unknown]>([
    ["{ a: [1, { b: 2 }] }", { a: [1, { b: 2 }] }],
    ["[1, 2]", [1, 2]],
    ["new Date(5)", new Date(5)],
    ["/a/g", /a/g],
    ["new Map([[1, [2]]])", new Map([[1, [2]]])],
    ["new Set([1, 2])", new Set([2, 1])],
    ["new Uint8Array([1, 2])", new Uint8Array([1, 2])],
  ])("matches %s from any realm", (source, own) => {
    const f = memoize(counter(), { by: "value" });
    expect([f(foreign(source)), f(foreign(source)), f(own)]).toEqual([1, 1, 1]);
    expect(f.dump().entries[0]?.args).toEqual([own]);
  });

  it("sees a mutation of another realm's data", () => {
    const f = memoize(counter(), { by: "value" });
    const query = foreign("{ ids: [1], since: new Date(5) }");
    const answers = [f(query)];
    query.ids.push(2);
    answers.push(f(query));
    query.since.setTime(6);
    expect([...answers, f(query)]).toEqual([1, 2, 3]);
  });

  it.each([
    "new (class Point {})()",
    "new (class extends Array {})()",
    "new (class Date {})()",
    "new Error()",
  ])("compares %s from another realm by identity", (source) => {
    const f = memoize(counter(), { by: "value" });
    const [a, b] = foreign(`[${source}, ${source}]`);
    expect([f(a), f(b), f(a)]).toEqual([1, 2, 1]);
  });

  it("compares Buffers by content", () => {
    const f = memoize(counter(), { by: "value" });
    expect([f(Buffer.from("a")), f(Buffer.from("a")), f(Buffer.from("b"))]).toEqual([1, 1, 2]);
  });
});

it("refuses a stream of Node's that can only be read, and keeps one that is a connection", () => {
  expect(memoize(() => Readable.from(["a"]))).toThrow("can be read only once");
  expect(memoize(() => Readable.from(["a"]).pipe(new PassThrough()))).toThrow("can be read only once");
  const connect = memoize(() => new Duplex());
  expect(connect()).toBe(connect());
});
