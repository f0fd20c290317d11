import { expect, test } from "vitest";
import { type CheckName, violations } from "../sim/history.ts";
import { compile, type Edit } from "../sim/library.ts";
import { featureOf, simulate } from "../sim/simulate.ts";
import type { Feature } from "../sim/workloads.ts";

const library = await compile();

test("seeds 0 to 1,199 pass every check", async () => {
  const kinds = new Set();
  for (let seed = 0; seed < 1200; seed++) {
    const history = await simulate(library, seed);
    expect(violations(history), `Replay it with: npm run sim -- ${seed}`).toEqual({});
    for (const { type } of history) kinds.add(type);
  }
  // Every kind of event but the two that are failures.
  expect(kinds.size).toBe(14);
});

test("a seed replays", async () => {
  for (let seed = 0; seed < 12; seed++)
    expect(await simulate(library, seed)).toEqual(await simulate(library, seed));
});

const gate = "src/lock/gate/machine.ts";
const apply = "src/store/apply.ts";
const blindSwap = {
  file: apply,
  from: "store.compareAndSwap(key, text, next, recordTtl(keep, horizon))",
  to: "store.set(key, next).then(() => true)",
};
const fence = "Math.max(leastFence, draft.fence + 1, Math.floor(latest * 1000))";

const planted: [string, Feature, CheckName, Edit][] = [
  [
    "a release that frees whoever holds",
    "mutex",
    "capacity",
    { file: gate, from: "draft.holders.filter((bidder) => !isLeaving(bidder))", to: "[]" },
  ],
  [
    "a renewal that revives",
    "mutex",
    "capacity",
    {
      file: gate,
      from: 'if (!bidder || !isGranted(bidder)) return { status: "refused" };',
      to: 'if (!bidder?.fence) { const revived = { token: "revived", id: holder.id ?? "", weight: 2 ** 31, limit: 2 ** 31, deadline: 1, fence: 1 }; draft.holders.push(revived); return { status: "renewed", fence: extend(draft, revived, ttl), token: "revived" }; }',
    },
  ],
  [
    "a term that counts from the reply",
    "mutex",
    "capacity",
    {
      file: "src/lock/take.ts",
      from: "fence, ttl, age, maxHold",
      to: "fence, ttl, age: stopwatch(), maxHold",
    },
  ],
  [
    "expiry by the client's clock",
    "semaphore",
    "capacity",
    { file: gate, from: "holder.deadline > now.earliest", to: "holder.deadline > Date.now()" },
  ],
  ["fences from the client's clock", "mutex", "fences", { file: gate, from: fence, to: "Date.now() * 1000" }],
  ["a fence that never changes", "mutex", "fenced updates", { file: gate, from: fence, to: "1" }],
  [
    "holders that never expire",
    "mutex",
    "progress",
    { file: gate, from: "holder.deadline > now.earliest", to: "true" },
  ],
  [
    "a load that writes without its lease",
    "cache",
    "deletes",
    {
      file: "src/cache/load-lease.ts",
      from: "record.loadId === this.#loadId && record.leasedUntil !== undefined",
      to: "true",
    },
  ],
  [
    "a resent write that counts twice",
    "counter",
    "totals",
    { file: apply, from: "if (landed) return landed.outcomes;", to: "" },
  ],
  ["a sequence written without a guard", "sequence", "numbers", blindSwap],
  ["a queue written without a guard", "queue", "items", blindSwap],
];

test.each(planted)("the checks catch %s", async (_, feature, check, edit) => {
  const flawed = await compile(edit);
  let caught: string | undefined;
  for (let seed = 0; seed < 12_000 && !caught; seed++) {
    if (featureOf(seed) === feature) caught = violations(await simulate(flawed, seed))[check];
  }
  expect(caught).toBeTypeOf("string");
});
