// runIn and assertHeldIn in the transactions of real Drizzle and Kysely.
import { describe, inject } from "vitest";
import { postgresStore } from "../../adapters/postgres.ts";
import { resources } from "../adapters/fixtures/refusals.ts";
import { openAs } from "../adapters/postgres/fixtures/clients.ts";
import { apart } from "../adapters/postgres/fixtures/database.ts";
import {
  type Kit,
  racesInTransactions,
  runsInATransaction,
} from "../adapters/postgres/fixtures/run-in-suite.ts";
import { connect } from "../fixtures/clients.ts";
import {
  drizzleOnPGlite,
  drizzleOnPg,
  drizzleOnPostgresJs,
  kysely,
  olderKysely,
  sql,
} from "../frameworks/orms.ts";

const urls = inject("urls");
const pglite = resources()(await connect("pglite:"));

function drizzleKit(drizzle, client): Kit {
  const db = drizzle(client);
  const run = (handle) => (text) =>
    handle.execute(sql.raw(text)).then((result) => result.rows ?? [...result]);
  return {
    store: postgresStore(client, apart()),
    outside: db,
    transact: (work) => db.transaction((handle) => work({ handle, run: run(handle) })),
  };
}

function kyselyKit({ Kysely, PostgresDialect, CamelCasePlugin, ParseJSONResultsPlugin, sql }, pool): Kit {
  const plugins = [new CamelCasePlugin(), new ParseJSONResultsPlugin()];
  const db = new Kysely({ dialect: new PostgresDialect({ pool }), plugins });
  const run = (handle) => async (text) => (await sql.raw(text).execute(handle)).rows;
  return {
    store: postgresStore(pool, apart()),
    outside: db,
    transact: (work) => db.transaction().execute((handle) => work({ handle, run: run(handle) })),
  };
}

describe.each([
  ["Drizzle on pg", drizzleKit, drizzleOnPg, "pg", urls.postgres],
  ["Drizzle on pg, behind PgBouncer", drizzleKit, drizzleOnPg, "pg", urls.pgbouncer],
  ["Drizzle on postgres.js 3", drizzleKit, drizzleOnPostgresJs, "postgres.js 3", urls.postgres],
  [
    "Drizzle on postgres.js, behind PgBouncer",
    drizzleKit,
    drizzleOnPostgresJs,
    "postgres.js",
    urls.pgbouncer,
  ],
  ["Kysely", kyselyKit, kysely, "pg", urls.postgres],
  ["Kysely 0.28, behind PgBouncer", kyselyKit, olderKysely, "pg", urls.pgbouncer],
])("through %s", (_, kitOf, library, kind, url) => {
  const openKit = async () => kitOf(library, (await openAs(kind, url, 3)).client);
  runsInATransaction(openKit);
  racesInTransactions(openKit);
});

describe("through Drizzle on PGlite", () => {
  runsInATransaction(async () => drizzleKit(drizzleOnPGlite, pglite.client));
});
