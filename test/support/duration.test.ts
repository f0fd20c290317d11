import fc from "fast-check";
import { expect, test } from "vitest";
import { anyDuration, isNoTime, positiveDuration } from "../../src/core/duration.ts";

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
  ["1h30m", 5_400_000],
  ["1h 30m", 5_400_000],
  ["1 hour, 30 minutes", 5_400_000],
  ["1m1s1ms", 61_001],
  ["1y", 31_557_600_000],
  ["100 years", 3_155_760_000_000],
  ["PT5M", 300_000],
  ["PT0.25S", 250],
  ["P1W1DT1H1M1S", 694_861_000],
  ["P1Y", 31_557_600_000],
])("the duration %j is %d ms", (given, ms) => expect(positiveDuration(given, "ttl", "test")).toBe(ms));

test.each(
  [
    "30",
    "",
    "s",
    "-1s",
    "1e3s",
    "1h30",
    "1h,",
    "1 2s",
    "1 month",
    "1mo",
    "P1M",
    "P1MT1S",
    "P1T5M",
    "PT1D",
    "P",
    "PT",
    "-PT5M",
    "0s",
    0,
    -1,
    Number.NaN,
    1e20,
    null,
    true,
    [5],
  ].map((given) => [given]),
)("%j is no ttl", (given) =>
  expect(() => positiveDuration(given, "ttl", "test")).toThrow(/^Cannot test: ttl must be .*, got /),
);

test("anything is a duration of zero or more, or a TypeError or RangeError", () => {
  const nearly = fc.string({ unit: fc.constantFrom(..."0159.- ,msdheyPTMS") });
  const property = fc.property(fc.oneof(nearly, fc.anything()), (given) => {
    try {
      return anyDuration(given, "timeout", "test") >= 0;
    } catch (error) {
      return /^(Type|Range)Error: Cannot test/.test(String(error));
    }
  });
  fc.assert(property, runs);
});

test("a number in a string is refused, and offered both units", () => {
  expect(() => positiveDuration("300", "ttl", "test")).toThrow('Give it a unit: "300ms" or "300s"');
});

test("a capital M that could be months is refused", () => {
  const minutes = ["6m", "PT6M", "0H6M", "0 hours 6M", "6M 0s", "6 Min", "6MIN"];
  expect(minutes.map((text) => positiveDuration(text, "ttl", "test"))).toEqual(minutes.map(() => 360_000));
  for (const text of [
    "6M",
    " 6 M ",
    "1y 6M",
    "1Y6M",
    "6M2D",
    "1.5M",
    "2 years, 6M",
    "6M 2 days",
    "1M 12h",
    "1y 6M 2d 3h 4m 5s",
    "6M 1h 5M",
  ])
    expect(() => positiveDuration(text, "ttl", "test"), text).toThrow(/M is ambiguous.*"6m".*"180d"/);
});

test("no time is left at 0 or less, however that is written", () => {
  expect([0, -1, -Infinity, "0s", "-5s", "-PT5M", "PT0S"].filter((given) => !isNoTime(given))).toEqual([]);
  expect([1, "1s", "-", "-5", Number.NaN, null, undefined].filter(isNoTime)).toEqual([]);
});
