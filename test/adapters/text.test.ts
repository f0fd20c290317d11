import fc from "fast-check";
import { expect, test } from "vitest";
import { filterOf, isHashed, keyOf, nameOf } from "../../adapters/nats/subjects.ts";
import { namer } from "../../adapters/redis/backend.ts";
import { pack, unpack } from "../../adapters/shared/text.ts";
import { anyDuration, positiveDuration } from "../../src/support/duration.ts";
import { storeKey, unescapeUnits } from "../../src/support/escape.ts";

const unit = fc.oneof(
  fc.constantFrom(...'%=:.{}*>"/ 025\0\u0001\ufeff', "\ud800", "\udc00"),
  fc.nat(0xffff).map((code) => String.fromCharCode(code)),
);
const text = fc.string({ unit, maxLength: 12 });
const runs = { seed: 7, numRuns: 1000 };
const overTheWire = (sent: string) => new TextDecoder().decode(new TextEncoder().encode(sent));

test("a packed value survives UTF-8", () => {
  fc.assert(
    fc.property(text, (value) => unpack(overTheWire(pack(value))) === value),
    runs,
  );
});

test("a Redis name gives back its prefix and key, and has one hash tag", () => {
  const property = fc.property(text, text, (prefix, key) => {
    const [, ...parts] = /^([^{}]*)\{([^{}]*)\}$/.exec(overTheWire(namer(prefix)(key)));
    expect(parts.map((part) => unescapeUnits(part))).toEqual([prefix, key]);
  });
  fc.assert(property, runs);
});

test("a NATS name is valid, gives back its key, and matches the filter of each prefix", async () => {
  const property = fc.asyncProperty(
    text,
    text,
    fc.constantFrom(1, 1, 1, 100),
    async (start, end, repeats) => {
      const prefix = start.repeat(repeats);
      const name = await nameOf("root", prefix + end);
      expect(name).toMatch(/^root(\.[\w=/-]+)+$/);
      expect(name.length).toBeLessThan(600);
      expect(name.startsWith(filterOf("root", prefix).slice(0, -1))).toBe(true);
      if (!isHashed(name)) expect(keyOf(name)).toBe(prefix + end);
    },
  );
  await fc.assert(property, runs);
});

test("a store key gives back its name and key", () => {
  const property = fc.property(text, text, (name, key) => {
    const [, escaped, ...rest] = storeKey("space", name, key).split(":");
    expect([unescapeUnits(escaped), rest.join(":")]).toEqual([name, key]);
  });
  fc.assert(property, runs);
});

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
