/**
 * The statements that make a Store of one table, written once for SQLite, D1, Durable Objects and Postgres.
 *
 * Each is a single statement, and so atomic. A `Dialect` fills in what the databases spell differently, and a
 * driver binds the `:names`. A write gives a row for each row that it changed.
 */

/** What the `:names` stand for. One that is left out is NULL. Keys are printable ASCII, and values are packed. */
export interface Values {
  prefix: string;
  key?: string;
  /** A JSON list. */
  keys?: string;
  value?: string;
  expected?: string;
  /** Left out for no end. */
  ttl?: number;
  /** A time by the database's clock. */
  before?: number;
  /** A page of keys begins at `from`, ends short of `to`, and leaves out `seen`. */
  from?: string;
  to?: string;
  seen?: string;
}

export type Statement =
  | "get"
  | "getMany"
  | "set"
  | "setNX"
  | "update"
  | "createPromptly"
  | "swapPromptly"
  | "delete"
  | "now"
  | "list"
  | "countExpired"
  | "sweep";

export type Row = unknown[];

/** All that a driver has to do. */
export type Run = (statement: Statement, values: Values) => Promise<Row[]>;

/** The most rows that one statement lists or sweeps. */
export const PAGE = 1000;

export interface Dialect {
  table: string;
  /** Unix milliseconds by the database's own clock. */
  now: string;
  /** The columns that a new row gets beside its value and its expiry, what goes in them, and which are unique. */
  identity: { columns: string; values: string; unique: string };
  /** Finds the row of `:key`, or those of `:keys`, under `:prefix`. */
  hasKey: string;
  hasOneOfKeys: string;
  /** Finds the keys from `:from` up to `:to`, and sorts keys, by an index. */
  isInRange: string;
  keyOrder: string;
  /** Names one row. */
  rowId: string;
  /** Follows a column: whether a SELECT gives its value. That runs once, and passes over rows that others have locked. */
  isAmong(select: string): string;
  /** A condition that always holds, and has its statement wait only briefly for a row that is locked. */
  waitsBriefly: string;
}

export function statementsIn(dialect: Dialect): Record<Statement, string> {
  const { table, now, identity, hasKey, hasOneOfKeys, waitsBriefly, rowId } = dialect;
  const isLive = `(expires IS NULL OR expires >= ${now})`;
  // The subquery reads the clock once, so that the index on `expires` can be used.
  const isExpired = `prefix = :prefix AND expires < (SELECT ${now})`;
  const isExpected = "value = coalesce(:expected, value)";

  const upsertIf = (condition: string): string =>
    `INSERT INTO ${table} AS kept (${identity.columns}, value, expires)
    SELECT ${identity.values}, :value, ${now} + :ttl WHERE ${condition}
    ON CONFLICT (${identity.unique}) DO UPDATE SET value = excluded.value, expires = excluded.expires`;
  const createIf = (condition: string): string =>
    `${upsertIf(condition)} WHERE kept.expires < ${now} AND ${condition} RETURNING 1`;
  const updateIf = (condition: string): string =>
    `UPDATE ${table} SET value = coalesce(:value, value), expires = ${now} + :ttl
    WHERE ${hasKey} AND ${isLive} AND ${condition} RETURNING 1`;

  return {
    get: `SELECT value FROM ${table} WHERE ${hasKey} AND ${isLive}`,
    // The clock comes too, under the empty key.
    getMany: `SELECT key, value FROM ${table} WHERE ${hasOneOfKeys} AND ${isLive}
      UNION ALL SELECT '', CAST(${now} AS TEXT)`,
    set: `${upsertIf("true")} RETURNING 1`,
    setNX: createIf("true"),
    update: updateIf(isExpected),
    createPromptly: createIf(`${now} < :before AND ${waitsBriefly}`),
    swapPromptly: updateIf(`value = :expected AND ${waitsBriefly}`),
    delete: `DELETE FROM ${table} WHERE ${hasKey} AND ${isLive} AND ${isExpected} RETURNING 1`,
    now: `SELECT ${now}`,
    list: `SELECT key FROM ${table} WHERE prefix = :prefix AND ${dialect.isInRange} AND key != :seen AND ${isLive}
      ORDER BY ${dialect.keyOrder} LIMIT ${PAGE}`,
    countExpired: `SELECT count(*) FROM ${table} WHERE ${isExpired}`,
    sweep: `DELETE FROM ${table} WHERE ${rowId}
      ${dialect.isAmong(`SELECT ${rowId} FROM ${table} WHERE ${isExpired} LIMIT ${PAGE}`)} RETURNING 1`,
  };
}
