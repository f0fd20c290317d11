import { expect, test } from "vitest";
import { crowds, passThrough } from "./fixtures/crowds.ts";

/** Counts the lookups in Sets and Maps, of which every rule of the lock is made. */
async function lookupsDuring(work: () => Promise<void>): Promise<number> {
  const { has } = Set.prototype;
  const { get } = Map.prototype;
  let count = 0;
  Set.prototype.has = function (value) {
    count++;
    return has.call(this, value);
  };
  Map.prototype.get = function (key) {
    count++;
    return get.call(this, key);
  };
  try {
    await work();
  } finally {
    Set.prototype.has = has;
    Map.prototype.get = get;
  }
  return count;
}

test.each(crowds)("ten times as many %s take about ten times the work", async (crowd) => {
  const few = await lookupsDuring(() => passThrough(crowd, 30));
  const many = await lookupsDuring(() => passThrough(crowd, 300));
  expect(many / few).toBeLessThan(12);
});
