import { now } from "../../src/support/clock.ts";
import { sleep } from "../../src/support/waiting.ts";

/**
 * A `Database` from `bun:sqlite` or a `DatabaseSync` from `node:sqlite`.
 *
 * @example
 * ```ts
 * import { DatabaseSync } from "node:sqlite";
 * import type { SqliteDatabase } from "oncely/sqlite";
 *
 * const database: SqliteDatabase = new DatabaseSync(":memory:");
 * ```
 */
export interface SqliteDatabase {
  exec(sql: string): unknown;
  prepare(sql: string): { all(...parameters: never[]): unknown[] };
}

export type Parameter = string | number | null;
export type Query = "get" | "set" | "setNX" | "update" | "delete" | "now" | "list" | "sweep";

export const SWEEP_PAGE = 1000;

const SCHEMA = [
  "CREATE TABLE IF NOT EXISTS oncely (prefix TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, expires REAL, PRIMARY KEY (prefix, key))",
  "CREATE INDEX IF NOT EXISTS oncely_expires ON oncely (prefix, expires) WHERE expires IS NOT NULL",
];

/** Unix milliseconds by SQLite's own clock, which it reads inside the statement. */
const NOW = "round((julianday('now') - 2440587.5) * 86400000)";
const LIVE = `(expires IS NULL OR expires >= ${NOW})`;
const ROW = `prefix = ? AND key = ? AND ${LIVE}`;
const UPSERT = `INSERT INTO oncely VALUES (?, ?, ?, ${NOW} + ?)
  ON CONFLICT (prefix, key) DO UPDATE SET value = excluded.value, expires = excluded.expires`;

/** Each is one statement, and so atomic. Each gives one column; a write gives a row for each that it changed. */
const SQL: Record<Query, string> = {
  get: `SELECT value FROM oncely WHERE ${ROW}`,
  set: `${UPSERT} RETURNING 1`,
  setNX: `${UPSERT} WHERE oncely.expires < ${NOW} RETURNING 1`,
  update: `UPDATE oncely SET value = coalesce(?, value), expires = ${NOW} + ?
    WHERE ${ROW} AND value = coalesce(?, value) RETURNING 1`,
  delete: `DELETE FROM oncely WHERE ${ROW} AND value = coalesce(?, value) RETURNING 1`,
  now: `SELECT ${NOW}`,
  list: `SELECT key FROM oncely WHERE prefix = ? AND key >= ? AND key < ? AND key != ? AND ${LIVE}
    ORDER BY key LIMIT 1000`,
  sweep: `DELETE FROM oncely WHERE rowid IN
    (SELECT rowid FROM oncely WHERE prefix = ? AND expires < ${NOW} LIMIT ${SWEEP_PAGE}) RETURNING 1`,
};

const BUSY = /database (table |schema )?is locked|open transaction/;

/** Returns a function that runs a query, trying again until `timeout` while the database is busy. */
export function queriesOver(
  database: SqliteDatabase,
  timeout: number,
): ((name: Query, parameters: Parameter[]) => Promise<unknown[]>) | undefined {
  if (typeof database.prepare !== "function" || typeof database.exec !== "function") return undefined;
  const statements = new Map<Query, ReturnType<SqliteDatabase["prepare"]>>();

  const runOnce = (name: Query, parameters: Parameter[]): unknown[] => {
    const { inTransaction, isTransaction } = database as { inTransaction?: boolean; isTransaction?: boolean };
    // A write inside the user's transaction would be acknowledged, and could then be rolled back.
    if (inTransaction || isTransaction) throw new Error("The connection is in an open transaction");
    if (statements.size === 0) for (const sql of SCHEMA) database.exec(sql);
    const statement = statements.get(name) ?? database.prepare(SQL[name]);
    statements.set(name, statement);
    return statement.all(...(parameters as never[])).map((row) => Object.values(row as object)[0]);
  };

  return async (name, parameters) => {
    const started = now();
    for (let attempt = 0; ; attempt++) {
      try {
        return runOnce(name, parameters);
      } catch (error) {
        const pause = Math.random() * Math.min(2 ** attempt, 16);
        // Giving up just short of the deadline reports the cause, and leaves no write to land after it.
        if (!BUSY.test(String(error)) || now() - started + pause > timeout * 0.95) throw error;
        await sleep(pause);
      }
    }
  };
}
