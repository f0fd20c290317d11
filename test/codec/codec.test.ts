import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { defaultCodec, LimitError, rawCodec } from "../../mod.ts";

const { encode, decode } = defaultCodec;
const copy = <T>(value: T): T => decode(encode(value)) as T;
const nested = (depth: number): unknown => Array.from({ length: depth }).reduce((inner) => [inner], 0);
const seeded = { seed: 5, numRuns: 400 };

const formats: [value: unknown, text: string][] = [
  [{ a: [1, "two", true, null] }, '{"a":[1,"two",true,null]}'],
  [undefined, '["~undefined"]'],
  [[Number.NaN, -0, -Infinity], '[["~number","NaN"],["~number","-0"],["~number","-Infinity"]]'],
  [-(2n ** 70n), '["~bigint","-1180591620717411303424"]'],
  [new Date(86_400_000), '["~Date",86400000]'],
  [new Date(Number.NaN), '["~Date",["~number","NaN"]]'],
  [/a\/b/giu, '["~RegExp","a\\\\/b","giu"]'],
  [new URL("https://example.com/a?b#c"), '["~URL","https://example.com/a?b#c"]'],
  [new Map([[{ id: 1 }, new Set(["~"])]]), '["~Map",[[{"id":1},["~Set",["~Array","~"]]]]]'],
  [new Uint8Array([0, 1, 2, 255]).subarray(1), '["~Uint8Array","AQL/"]'],
  [new Float64Array([1.5]), '["~Float64Array","AAAAAAAA+D8="]'],
  [new Uint8Array([7]).buffer, '["~ArrayBuffer","Bw=="]'],
  [new DataView(new Uint8Array([7]).buffer), '["~DataView","Bw=="]'],
  [Object.assign(Object.create(null), { a: 1 }), '["~Object",{"a":1}]'],
  [["~Date", 0], '["~Array","~Date",0]'],
  ["\ud800", '"\\ud800"'],
];

describe("the default codec", () => {
  it.for(formats.map(([value, text]) => [text, value] as const))("stores %s, for ever", ([text, value]) => {
    expect(encode(value)).toBe(text);
    expect(decode(text)).toStrictEqual(value);
  });

  it("returns any value that it accepts", () => {
    const everything = {
      withBigInt: true,
      withDate: true,
      withMap: true,
      withSet: true,
      withTypedArray: true,
    };
    const text = fc.oneof(fc.string({ unit: "binary" }), fc.constantFrom("~", "~Date", '["~', "__proto__"));
    const values = fc.anything({
      ...everything,
      withNullPrototype: true,
      key: text,
      values: [text, fc.double(), fc.constantFrom(undefined, null, true)],
    });
    fc.assert(
      fc.property(values, (value) => void expect(copy(value)).toStrictEqual(value)),
      seeded,
    );
  });

  it("reads damaged text as some value, or refuses it without quoting it", () => {
    const text = encode(formats.map(([value]) => value));
    const damage = fc.tuple(fc.nat(text.length), fc.nat(8), fc.string({ maxLength: 4 }));
    fc.assert(
      fc.property(damage, ([at, length, inserted]) => {
        try {
          decode(text.slice(0, at) + inserted + text.slice(at + length));
        } catch (error) {
          expect(error).toEqual(
            new TypeError("Cannot decode: the text is not in the default codec's format"),
          );
        }
      }),
      seeded,
    );
  });

  it("builds only the kinds that it knows", () => {
    for (const tag of ["Function", "Worker", "SharedArrayBuffer", "Int7Array", ""]) {
      expect(() => decode(`["~${tag}","AA=="]`)).toThrow(TypeError);
    }
  });

  it("treats __proto__ as data", () => {
    const value = JSON.parse('{"__proto__":{"isAdmin":true},"constructor":1}');
    for (const stored of [copy(value), copy([value, 1n])[0]]) {
      expect(Object.keys(stored)).toEqual(["__proto__", "constructor"]);
      expect(Object.getPrototypeOf(stored)).toBe(Object.prototype);
      expect(stored.isAdmin).toBeUndefined();
    }
  });

  it("returns a Buffer as a Buffer where the runtime has them", () => {
    const Kind = "Buffer" in globalThis ? Buffer : Uint8Array;
    expect(decode('["~Buffer","aGk="]')).toStrictEqual(Kind.from([104, 105]));
    expect(copy(Kind.from([104, 105]))).toStrictEqual(Kind.from([104, 105]));
  });

  it("returns a megabyte of binary data", () => {
    const bytes = new Uint8Array(1_000_000).map((_, at) => at * 7);
    expect(copy(bytes).join()).toBe(bytes.join());
  });

  class User {}
  class Rows extends Array {}
  const cycle: Record<string, unknown> = {};
  cycle.self = [cycle];
  it.for<[unknown, string]>([
    [{ users: [1, new User()] }, 'value["users"][1] is an instance of User'],
    [{ run() {} }, 'value["run"] is a function'],
    [new Map([["secret", Symbol("secret")]]), "value[0][1] is a symbol"],
    [new Rows(), "value is an instance of Rows"],
    [new Error("secret"), "value is an instance of Error"],
    [Promise.resolve(), "value is an instance of Promise"],
    [Object.create({ inherited: 1 }), "value is an instance of Object"],
    [{ [Symbol("key")]: 1 }, "value is an object with a symbol for a key"],
    [cycle, 'value["self"][0] is a circular reference'],
  ])("refuses what it would flatten, with its path (%#)", ([value, message]) => {
    expect(() => encode(value)).toThrow(new TypeError(`Cannot encode: ${message}`));
  });

  it("takes 500 levels of nesting and refuses more", () => {
    expect(encode(copy(nested(500)))).toBe(JSON.stringify(nested(500)));
    expect(() => encode(nested(501))).toThrow(LimitError);
    expect(() => decode(`${"[".repeat(100_000)}"~`)).toThrow(TypeError);
  });

  it("refuses a small graph that stands for an endless text", () => {
    const bomb = Array.from({ length: 8 }).reduce((inner) => Array(1000).fill(inner), 0);
    expect(() => encode(bomb)).toThrow(LimitError);
  });
});

it("the raw codec keeps a string as it is, and refuses anything else", () => {
  expect(rawCodec.decode(rawCodec.encode('"a"'))).toBe('"a"');
  expect(() => rawCodec.encode(1234 as never)).toThrow(/must be "string", got "number"/);
});
