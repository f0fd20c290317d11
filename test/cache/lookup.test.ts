import { expect, test } from "vitest";
import { decide } from "../../src/cache/lookup.ts";

const fresh = { overdue: -500, isDueForRefresh: false };
const stale = { overdue: 500, isDueForRefresh: true };
const tooOld = { overdue: 1000, isDueForRefresh: true };
const leased = { leasedUntil: 2, now: { earliest: 1 } };

test.each([
  ["a fresh value", "hit", { hit: fresh }],
  ["a fresh value and force", "lead", { hit: fresh, isForced: true, running: "load" }],
  ["a stale value", "refresh", { hit: stale }],
  ["a stale value that another process is loading", "hit", { hit: stale, record: leased }],
  ["a stale value that this process is loading", "hit", { hit: stale, running: "load" }],
  ["a value past its stale window", "lead", { hit: tooOld }],
  ["no value", "lead", {}],
  ["no value and a load", "join", { running: "load" }],
  ["no value and a load that may be outdated", "lead", { running: "load", standing: "outdated" }],
])("with %s, a fetch decides on %s", (_, action, { hit, record, ...rest }) => {
  const situation = { lookup: { hit, record, isCurrent: true }, ...rest };
  expect(decide(situation, { staleWhileRevalidate: 1000 }).action).toBe(action);
});
