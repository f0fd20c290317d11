import { expect, test } from "vitest";
import { simulatedViolations as violations } from "../sim/history.ts";
import { compile } from "../sim/library.ts";
import { simulate } from "../sim/simulate.ts";

const library = await compile();

test("seeds 0 to 1,199 pass every check", async () => {
  const kinds = new Set();
  for (let seed = 0; seed < 1200; seed++) {
    const history = await simulate(library, seed);
    expect(violations(history), `Replay it with: npm run sim -- ${seed}`).toEqual({});
    for (const { type } of history) kinds.add(type);
  }
  // Every kind of event but the two that are failures.
  expect(kinds.size).toBe(30);
});

test("a seed replays, whatever ran before it", async () => {
  const unused = await compile();
  for (const seed of [23, 22, 21, 20, 19, 18, 5, 4, 3, 2, 1, 0])
    expect(await simulate(library, seed)).toEqual(await simulate(unused, seed));
});

test("processes share none of the library's state", async () => {
  const load = await compile<{ uniqueId(): string }>(undefined, "src/core/ids.ts");
  const [first, second] = [0, 255].map((byte) =>
    load({ crypto: { getRandomValues: (bytes) => bytes.fill(byte) } }),
  );
  const ids = [first, second, first].map((process) => {
    process?.enter();
    return process?.exports.uniqueId();
  });
  expect(ids).toEqual([`${"A".repeat(16)}0`, `${"_".repeat(16)}0`, `${"A".repeat(16)}1`]);
});
