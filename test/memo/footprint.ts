// Run with --expose-gc. Prints the bytes that memos hold, where they might have held far more.
import process from "node:process";
import { memoize, memoizeMethods } from "../../mod.ts";

const kept: unknown[] = [];

function used(): number {
  for (let pass = 0; pass < 3; pass++) globalThis.gc?.();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

function bytesForEach(count: number, make: () => unknown): number {
  const before = used();
  kept.push(Array.from({ length: count }, make));
  return Math.round((used() - before) / count);
}

const roomy = { max: 1e6, ttl: "1h" };

function withTenEntries(keyAt: (at: number) => unknown): unknown {
  const f = memoize((_key: unknown) => 1, roomy);
  for (let at = 0; at < 10; at++) f(keyAt(at));
  return f;
}

function emptied(): unknown {
  const f = memoize((_key: number) => 1);
  for (let key = 0; key < 50_000; key++) f(key);
  for (let key = 1; key < 50_000; key++) f.delete(key);
  return f;
}

function afterGrowingDictionary(): unknown {
  const f = memoize((_names: object) => 1, { by: "value", max: 1 });
  const names: Record<string, number> = {};
  for (let at = 0; at < 1500; at++) f(Object.assign(names, { [`user-${at}`]: at }));
  return f;
}

class Report {
  total(_year: number): number {
    return 1;
  }
}
memoizeMethods(Report.prototype, ["total"], { max: 1e6 });

function withOneCall(): Report {
  const report = new Report();
  report.total(2030);
  return report;
}

console.log(
  JSON.stringify({
    tenStrings: bytesForEach(1000, () => withTenEntries(String)),
    tenLargeIntegers: bytesForEach(1000, () => withTenEntries((at) => 60_000 + at)),
    emptied: bytesForEach(10, emptied),
    dictionary: bytesForEach(1, afterGrowingDictionary),
    object: bytesForEach(100_000, withOneCall),
  }),
);
