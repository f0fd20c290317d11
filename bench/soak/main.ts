import { startPostgres } from "../../test/fixtures/postgres.ts";
import type { Report } from "../report.ts";
import { churn } from "./churn.ts";
import { overload } from "./overload.ts";

const method = `
Postgres is on loopback, with its default settings and autovacuum. In the first table, a \`pg\` pool of 10 carries 1,500
takes a second, each on a new key, beside 100,000 results of a once, of which 150 a second are replayed. Each row is 67 s.
Rows, dead rows and size, with indexes, are the highest of a reading each second. The bare statement is an empty
transaction on the same pool, which shows the machine's own noise. In the second, a pool of 2 is 40 ms from the server,
and its capacity is what two callers get who each wait for their answer.`;

export async function measure(): Promise<Report> {
  const { url, stop } = await startPostgres();
  try {
    return { method, tables: [await churn(url), await overload(url)], ratios: [] };
  } finally {
    await stop();
  }
}
