import fc from "fast-check";

const PIECES = [
  "",
  "0",
  "-1",
  "1.5",
  "1e999",
  "9".repeat(17),
  "9".repeat(400),
  "null",
  "true",
  '""',
  '"x"',
  "[]",
  "{}",
];

/** A stored record gone wrong: replaced, cut short, or with one of its values swapped for another. */
export function damaged(record: string): fc.Arbitrary<string> {
  const values = [...record.matchAll(/"[^"]*"|-?\w+|\[[^[\]]*\]/g)];
  const swapped = fc
    .tuple(fc.constantFrom(...values), fc.constantFrom(...PIECES))
    .map(([{ 0: old, index }, piece]) => record.slice(0, index) + piece + record.slice(index + old.length));
  return fc.oneof(
    fc.string(),
    fc.json().map((state) => `1:{"state":${state},"receipts":[]}`),
    fc.nat(record.length).map((length) => record.slice(0, length)),
    { arbitrary: swapped, weight: 6 },
  );
}
