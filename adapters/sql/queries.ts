/** The table, and the statements that make a Store of it. A driver runs them. */
export type Parameter = string | number | null;
export type Query = "get" | "set" | "setNX" | "update" | "delete" | "now" | "list" | "countExpired" | "sweep";

export const SWEEP_PAGE = 1000;

export const SCHEMA: string[] = [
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
export const SQL: Record<Query, string> = {
  get: `SELECT value FROM oncely WHERE ${ROW}`,
  set: `${UPSERT} RETURNING 1`,
  setNX: `${UPSERT} WHERE oncely.expires < ${NOW} RETURNING 1`,
  update: `UPDATE oncely SET value = coalesce(?, value), expires = ${NOW} + ?
    WHERE ${ROW} AND value = coalesce(?, value) RETURNING 1`,
  delete: `DELETE FROM oncely WHERE ${ROW} AND value = coalesce(?, value) RETURNING 1`,
  now: `SELECT ${NOW}`,
  list: `SELECT key FROM oncely WHERE prefix = ? AND key >= ? AND key < ? AND key != ? AND ${LIVE}
    ORDER BY key LIMIT 1000`,
  countExpired: `SELECT count(*) FROM oncely WHERE prefix = ? AND expires < ${NOW}`,
  sweep: `DELETE FROM oncely WHERE rowid IN
    (SELECT rowid FROM oncely WHERE prefix = ? AND expires < ${NOW} LIMIT ${SWEEP_PAGE}) RETURNING 1`,
};
