// No statement reads rows in proportion to the table, whenever its statistics were taken.
import { expect, test } from "vitest";
import { schemaOf, statementsOn } from "../../../adapters/postgres/dialect.ts";
import { Query } from "../../../adapters/postgres/query.ts";
import { OVER_A_RANGE } from "../../../adapters/postgres/table.ts";
import { postgresStore } from "../../../adapters/postgres.ts";
import { urls } from "../../fixtures/backends.ts";
import { sleep } from "../../fixtures/events.ts";
import { BUDGETS, EXPIRY, LARGE, STATISTICS } from "../fixtures/plans.ts";
import { openAs, untilTestEnds } from "./fixtures/clients.ts";
import { admin, freshName, rowsOf } from "./fixtures/database.ts";

/** Makes a table whose statistics change only when a test says so. Gives a way to add rows. */
async function tableOf(table: string) {
  await admin.query(`${schemaOf(table)} ALTER TABLE ${table} SET (autovacuum_enabled = false)`);
  untilTestEnds({ stop: () => admin.query(`DROP TABLE ${table}`) });
  return (rows: number, prefix = "oncely:", expiry = EXPIRY) =>
    admin.query(`INSERT INTO ${table}
      SELECT sha256(('${prefix}' || chr(10) || 'key ' || n)::bytea), '${prefix}', 'key ' || n, 'old',
        ${expiry}
      FROM generate_series(1, ${rows}) n ON CONFLICT DO NOTHING`);
}

function rowsReadBy({ Plans = [], ...node }): number {
  const each =
    node["Actual Rows"] +
    (node["Rows Removed by Filter"] ?? 0) +
    (node["Rows Removed by Index Recheck"] ?? 0);
  const own = /Seq Scan|Index/.test(node["Node Type"]) ? each * node["Actual Loops"] : 0;
  return Plans.reduce((sum, plan) => sum + rowsReadBy(plan), own);
}

async function rowsRead(run, sql: string): Promise<number> {
  await run("BEGIN");
  const [row] = await run(`EXPLAIN (ANALYZE, FORMAT JSON) ${sql}`);
  await run("ROLLBACK");
  // Above 100,000, Postgres compiles a statement before it runs it, which can take seconds.
  if (sql.startsWith("WITH")) expect(row["QUERY PLAN"][0].Plan["Total Cost"]).toBeLessThan(10_000);
  return rowsReadBy(row["QUERY PLAN"][0].Plan);
}

const execute = (name: string, values: unknown[]): string =>
  `EXECUTE ${name}${values.length ? `(${values.map((value) => (value === null ? "NULL" : `'${value}'`))})` : ""}`;

test.each(STATISTICS)(
  "after statistics on %i rows under %s, each statement reads few",
  async (rows, prefix, expiry) => {
    const table = freshName();
    const fill = await tableOf(table);
    await fill(rows, prefix, expiry);
    await admin.query(`VACUUM ANALYZE ${table}`);
    await fill(LARGE);
    const { run } = await openAs("pg.Client", urls.postgres);
    const [{ reltype }] = await rowsOf("SELECT reltype FROM pg_class WHERE relname = $1", [table]);
    const over = [];
    for (const [statement, sql] of Object.entries(statementsOn(table, String(reltype)))) {
      const [values, budget] = BUDGETS[statement];
      const query = new Query(sql);
      const [text, parameters] = query.withParameters(values);
      await run(`PREPARE "${statement}" AS ${text}`);
      await run("RESET plan_cache_mode");
      const counts = { inlined: await rowsRead(run, query.inlined(values)) };
      for (const mode of OVER_A_RANGE.includes(statement) ? ["custom"] : ["custom", "generic"]) {
        await run(`SET plan_cache_mode = force_${mode}_plan`);
        counts[mode] = await rowsRead(run, execute(`"${statement}"`, parameters));
      }
      if (Math.max(...Object.values(counts)) > budget) over.push({ statement, ...counts });
    }
    expect(over).toEqual([]);
  },
);

test.each([10, 100])(
  "a plan that %i reads made for a tiny table is not used a second later",
  async (reads) => {
    const table = freshName();
    const fill = await tableOf(table);
    await fill(1);
    await admin.query(`VACUUM ANALYZE ${table}`);
    const { client, run } = await openAs("pg.Client", urls.postgres);
    const store = postgresStore(client, { table, requestTimeout: "20s" });
    const query = client.query.bind(client);
    let names = [];
    client.query = (config) => names.push(config.name) && query(config);
    const rowsReadAs = (name: string) => rowsRead(run, execute(name, ["oncely:", "key 1"]));

    await store.now("key");
    for (let read = 0; read < reads; read++) await store.get("key 1");
    const [name] = names.filter(Boolean);
    expect(JSON.stringify(await run(`EXPLAIN ${execute(name, ["oncely:", "key 1"])}`))).toContain("Seq Scan");
    await fill(3000);
    await sleep(1100);
    names = [];
    await store.get("key 1");
    // A statement without a name is planned as it is sent.
    expect(names.includes(name) ? await rowsReadAs(name) : 1).toBe(1);
  },
);
