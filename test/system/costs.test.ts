// No call may cost more than docs/performance.md says. `npm run bench -- costs --write` rewrites its tables.
import { readFileSync } from "node:fs";
import { beforeAll, describe, expect, test, vi } from "vitest";
import { countCosts } from "../fixtures/costs/count.ts";
import { type Counted, readTables, STORES } from "../fixtures/costs/table.ts";

vi.setConfig({ hookTimeout: 180_000 });

const published = readTables(readFileSync(new URL("../../docs/performance.md", import.meta.url), "utf8"));
const nameOf = ({ store, call, age }: Counted): string => `${store}, ${call}, ${age}`;

/** Ids, times and a server's statistics vary in length. */
const mostBytes = (bytes: number): number => bytes * 1.05 + 16;

const counted = new Map<string, Counted>();
beforeAll(async () => {
  // Every store's server has stopped before a failure is reported.
  for (const outcome of await Promise.allSettled(STORES.map(countCosts))) {
    if (outcome.status === "rejected") throw outcome.reason;
    for (const cost of outcome.value) counted.set(nameOf(cost), cost);
  }
});

test("the tables have every call that is counted, and no other", () => {
  expect(published.map(nameOf).sort()).toEqual([...counted.keys()].sort());
});

describe("a call costs no more than its table says", () => {
  test.each(STORES)("on %s", (store) => {
    for (const most of published.filter((cost) => cost.store === store)) {
      const name = nameOf(most);
      const { trips, commands, bytes } = counted.get(name) as Counted;
      // Every call has to ask its store, so a zero is a fault in the counting.
      expect.soft(Math.min(trips, commands, bytes), name).toBeGreaterThan(0);
      expect.soft(trips, `${name}: trips`).toBeLessThanOrEqual(most.trips);
      expect.soft(commands, `${name}: commands`).toBeLessThanOrEqual(most.commands);
      expect.soft(bytes, `${name}: bytes`).toBeLessThanOrEqual(mostBytes(most.bytes));
    }
  });
});

// The tables can be rewritten. These cannot.
test.each<[string, "trips" | "commands", number]>([
  ["Redis, cache set, warm", "trips", 1],
  ["Redis, cache delete, warm", "trips", 1],
  ["Redis, cache miss, warm", "trips", 2],
  ["Upstash, cache set, warm", "trips", 1],
  ["Upstash, cache set, after 11 s of quiet, warm", "trips", 1],
  ["Upstash, cache delete, warm", "trips", 1],
  ["Upstash, cache miss, warm", "trips", 2],
  ["Upstash, cache hit, warm", "commands", 2],
  ["Upstash, cache hit, new", "commands", 2],
  ["Upstash, cache hit, after 11 s of quiet, warm", "commands", 2],
  ["Upstash, lock wait of 10 s, given up, new", "commands", 50],
  ["Postgres, free lock, new", "trips", 2],
  ["Postgres, free lock, just used elsewhere, new", "trips", 2],
  ["Postgres, free lock, just used elsewhere, warm", "trips", 2],
])("%s: the %s are at most %i", (name, what, most) => {
  expect(counted.get(name)?.[what]).toBeLessThanOrEqual(most);
});
