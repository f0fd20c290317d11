import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { type ItemKind, KeyedList } from "../../src/work/keyed-list.ts";

interface Item {
  key: string;
  size: number;
}

const KIND: ItemKind<Item> = { keyOf: ({ key }) => key, sizeOf: ({ size }) => size };
const KEYS = [..."abcdef"];

describe("a keyed list", () => {
  test("equals an array that is copied at each change, and stays so whatever is made from it", () => {
    const change = fc.record({
      age: fc.constantFrom(0, 0, 0, 1, 3),
      keys: fc.shuffledSubarray(KEYS, { maxLength: 3 }),
      size: fc.option(fc.nat(9), { freq: 3 }),
    });
    const property = fc.property(fc.array(change, { maxLength: 30, size: "max" }), (changes) => {
      const versions = [{ list: KeyedList.of(KIND), array: [] as Item[] }];
      for (const { age, keys, size } of changes) {
        const { list, array } = versions.at(-1 - age) ?? versions[0];
        const items = size === null ? [] : keys.map((key) => ({ key, size }));
        versions.push({
          list: size === null ? list.without(keys) : list.with(items),
          array: [...array.filter(({ key }) => !keys.includes(key)), ...items],
        });
      }
      for (const { list, array } of versions) {
        expect([[...list], list.toArray(2), list.count, list.size, list.pick(["c", "a", "c"])]).toEqual([
          array,
          array.slice(0, 2),
          array.length,
          array.reduce((sum, { size }) => sum + size, 0),
          array.filter(({ key }) => key === "a" || key === "c"),
        ]);
        expect(KEYS.map((key) => list.get(key))).toEqual(
          KEYS.map((key) => array.find((item) => item.key === key)),
        );
      }
    });
    fc.assert(property, { seed: 1, numRuns: 100 });
  });

  test("does not go over its other items for a change", () => {
    let visits = 0;
    const keyOf = (item: string): string => {
      visits++;
      return item;
    };
    const items = Array.from({ length: 1000 }, (_, at) => `${at}`);
    let list = KeyedList.of({ keyOf, sizeOf: () => 1 }, items);
    for (const item of items) list = list.without([item]).with([item]);
    expect(list.toArray()).toEqual(items);
    expect(visits).toBeLessThan(5000);
  });
});
