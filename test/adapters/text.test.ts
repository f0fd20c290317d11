import fc from "fast-check";
import { expect, test } from "vitest";
import { filterOf, isHashed, keyOf, nameOf } from "../../adapters/nats/subjects.ts";
import { namer } from "../../adapters/redis/backend.ts";
import { pack, unpack } from "../../adapters/shared/text.ts";
import { storeKey, unescapeUnits } from "../../src/core/escape.ts";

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
