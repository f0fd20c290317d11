import fc from "fast-check";
import { expect, it, vi } from "vitest";
import { KeyMap } from "../../src/memo/table/key-map.ts";
import { colliding, integerRuns } from "./fixtures/integers.ts";

const runs = [...Object.values(integerRuns), (n: number) => n / 2, (n: number) => `${n}`];

it("holds what a Map holds, while keys move between its array, its table and its Map", () => {
  const phases = fc.array(fc.tuple(fc.boolean(), fc.constantFrom(...runs), fc.nat(400), fc.nat(400)));
  const property = fc.property(phases, (phases) => {
    const [map, model] = [new KeyMap<number>(), new Map<unknown, number>()];
    const seen = new Set<unknown>([-0, Number.NaN]);
    for (const [adds, keyAt, from, to] of phases) {
      for (let n = from; n !== to; n += Math.sign(to - from)) {
        const key = keyAt(n);
        seen.add(key);
        if (model.delete(key)) map.delete(key);
        if (adds) map.add(key, model.set(key, seen.size).get(key) as number);
      }
      const listed: unknown[] = [];
      map.forEach((value, key) => void listed.push(model.get(key) === value));
      expect([...seen].filter((key) => map.get(key) !== model.get(key))).toEqual([]);
      expect([map.size, listed.length, listed.every(Boolean)]).toEqual([model.size, model.size, true]);
    }
  });
  fc.assert(property, { seed: 3, numRuns: 200 });
});

it("sends keys that collide to its Map, and finds each with one lookup there", () => {
  const keys = colliding(1000);
  const map = new KeyMap<number>();
  for (const key of keys) map.add(key, key);
  const get = vi.spyOn(Map.prototype, "get");
  const found = keys.map((key) => map.get(key));
  const lookups = get.mock.calls.length;
  get.mockRestore();
  expect([found, lookups]).toEqual([keys, 999]);
});
