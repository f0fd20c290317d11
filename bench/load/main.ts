import { startAll } from "../../test/fixtures/servers.ts";
import { interleave, median, type Report, times } from "../report.ts";
import { bareQueue } from "./bare-queue.ts";
import { counterAdds, newClaims, queueAdds } from "./big-records.ts";
import { deleteTags } from "./delete-tags.ts";
import { fetchesAtOnce, fetchMany } from "./fetch-many.ts";
import { lockRows } from "./locks.ts";
import type { LoadRow } from "./row.ts";
import { shareLockWaiters } from "./share-lock.ts";
import { tenants } from "./tenants.ts";

// On Node 20 the share lock's async context slows every later promise, so only its floor comes after it.
const ROWS: LoadRow[] = [
  ...lockRows,
  fetchMany,
  fetchesAtOnce,
  deleteTags,
  queueAdds,
  counterAdds,
  newClaims,
  tenants,
  shareLockWaiters,
  bareQueue,
];
const ROUNDS = 3;

const method = `
Each load runs at its usual size and at ten times that, in ${ROUNDS} alternating rounds after one to warm up; the figures are
medians. Servers run on loopback. A growth of 10x means that the cost of each task stays the same.`;

const figure = (cost: number): string => Number(cost.toPrecision(3)).toLocaleString("en");

export async function measure(): Promise<Report> {
  const { urls, stop } = await startAll();
  try {
    const rows: string[][] = [];
    for (const { label, usualSize, unit, measure: run } of ROWS) {
      await run(usualSize, urls);
      const sizes = { usual: () => run(usualSize, urls), tenfold: () => run(usualSize * 10, urls) };
      const samples = await interleave(sizes, ROUNDS);
      const [usual, tenfold] = [median(samples.usual ?? []), median(samples.tenfold ?? [])];
      rows.push([label, unit, figure(usualSize), figure(usual), figure(tenfold), times(tenfold / usual)]);
    }
    const head = ["load", "cost in", "n", "at n", "at 10n", "growth"];
    return { method, tables: [{ title: "Ten times the load", head, rows }], ratios: [] };
  } finally {
    await stop();
  }
}
