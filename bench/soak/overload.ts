import pg from "pg";
import { postgresStore } from "../../adapters/postgres.ts";
import { createOnce } from "../../mod.ts";
import { startProxy } from "../../test/fixtures/proxy.ts";
import { type Table, times, whole } from "../report.ts";
import { atRate } from "./pace.ts";

const SECONDS = 20;

export async function overload(url: string): Promise<Table> {
  const proxy = await startProxy(url, 40);
  const pool = new pg.Pool({ connectionString: proxy.url, max: 2 });
  const charges = createOnce(postgresStore(pool), "overload");
  let keys = 0;

  // Two callers that wait for each answer keep the pool just busy.
  const until = performance.now() + SECONDS * 1000;
  const callInTurn = async (): Promise<void> => {
    while (performance.now() < until) await charges.run(keys++, () => "paid");
  };
  await Promise.all([callInTurn(), callInTurn()]);
  const capacity = keys;

  const rows: string[][] = [];
  for (const load of [3, 10]) {
    const counts = { inTime: 0, refused: 0, ranAndRejected: 0 };
    const end = performance.now() + SECONDS * 1000;
    await atRate((load * capacity) / SECONDS, load * capacity, async () => {
      let hasRun = false;
      try {
        await charges.run(keys++, () => {
          hasRun = true;
        });
        if (performance.now() < end) counts.inTime++;
      } catch {
        counts[hasRun ? "ranAndRejected" : "refused"]++;
      }
    });
    const { inTime, refused, ranAndRejected } = counts;
    rows.push([
      `${load} times`,
      whole(inTime),
      times(inTime / capacity),
      whole(refused),
      whole(ranAndRejected),
    ]);
  }
  await pool.end();
  await proxy.stop();
  return {
    title: "More onces than a pool can carry",
    head: [
      "load",
      `done in ${SECONDS} s`,
      "against capacity",
      "refused before they ran",
      "ran and then rejected",
    ],
    rows,
  };
}
