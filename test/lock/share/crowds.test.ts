import { expect, test } from "vitest";
import { crowds, passThrough } from "./fixtures/crowds.ts";

/** Counts the looks at Sets, of which every rule of the lock is made. A spy would keep each of them. */
async function looksDuring(work: () => Promise<void>): Promise<number> {
  const { has, size } = Object.getOwnPropertyDescriptors(Set.prototype);
  let count = 0;
  const counted = (look) =>
    function (...args) {
      count++;
      return look.apply(this, args);
    };
  Object.defineProperties(Set.prototype, {
    has: { value: counted(has.value) },
    size: { get: counted(size.get) },
  });
  try {
    await work();
  } finally {
    Object.defineProperties(Set.prototype, { has, size });
  }
  return count;
}

test.each(crowds)("ten times as many %s take about ten times the work", async (crowd) => {
  const few = await looksDuring(() => passThrough(crowd, 20));
  const many = await looksDuring(() => passThrough(crowd, 200));
  expect(many / few).toBeLessThan(12);
});
