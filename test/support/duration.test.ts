import fc from "fast-check";
import { expect, test } from "vitest";
import { anyDuration, positiveDuration } from "../../src/support/duration.ts";

const runs = { seed: 7, numRuns: 1000 };

test.each([
  [250, 250],
  ["250ms", 250],
  ["1.1s", 1100],
  [" 1.5 Hours ", 5_400_000],
  ["5 min", 300_000],
  ["7D", 604_800_000],
  ["2 weeks", 1_209_600_000],
  [".5m", 30_000],
  ["Infinity", Infinity],
])("the duration %j is %d ms", (given, ms) => expect(positiveDuration(given, "ttl", "test")).toBe(ms));

test.each(
  ["30", "", "s", "-1s", "1e3s", "1h30m", "1 month", "0s", 0, -1, Number.NaN, 1e20, null, true, [5]].map(
    (given) => [given],
  ),
)("%j is no ttl", (given) =>
  expect(() => positiveDuration(given, "ttl", "test")).toThrow(/^Cannot test: ttl must be .*, got /),
);

test("anything is a duration of zero or more, or a TypeError or RangeError", () => {
  const nearly = fc.string({ unit: fc.constantFrom(..."0159.- msdhe") });
  const property = fc.property(fc.oneof(nearly, fc.anything()), (given) => {
    try {
      return anyDuration(given, "timeout", "test") >= 0;
    } catch (error) {
      return /^(Type|Range)Error: Cannot test/.test(String(error));
    }
  });
  fc.assert(property, runs);
});
