// Paging by an offset, while names come and go. test/system/listing.test.ts has a real server's pages.
import fc from "fast-check";
import { expect, test } from "vitest";
import { pagesAfter, pagesFromAnywhere } from "../../../adapters/nats/names.ts";

const LIMIT = 10;
const nameOf = (number: number): string => `${number}`.padStart(3, "0");
const names = fc.array(fc.nat(199).map(nameOf), { maxLength: 150, size: "max" });

test.for([pagesAfter, pagesFromAnywhere])("%o gives each lasting name, and none twice", (pagesOf) =>
  fc.assert(
    fc.asyncProperty(names, fc.array(names), async (lasting, passing) => {
      const read = async (offset: number) => {
        const all = [...new Set([...lasting, ...(passing.pop() ?? [])])].sort();
        return { names: all.slice(offset, offset + LIMIT), total: all.length, limit: LIMIT };
      };
      const given: string[] = [];
      for await (const page of pagesOf(read)) given.push(...page);
      expect(given).toEqual([...new Set(given)]);
      expect(given).toEqual(expect.arrayContaining(lasting));
    }),
  ),
);

test("a sweep that removes each name as it goes misses none, and does not always begin in the first page", async () => {
  const firsts: string[] = [];
  for (let sweep = 0; sweep < 20; sweep++) {
    let left = Array.from({ length: 95 }, (_, at) => nameOf(at));
    const read = async (at: number) => ({
      names: left.slice(at, at + LIMIT),
      total: left.length,
      limit: LIMIT,
    });
    for await (const page of pagesFromAnywhere(read)) {
      firsts[sweep] ??= page[0];
      left = left.filter((name) => !page.includes(name));
    }
    expect(left).toEqual([]);
  }
  expect(firsts.filter((name) => name > nameOf(LIMIT))).not.toEqual([]);
});
