/**
 * The statements that make a Store of one table, written once for SQLite, D1, Durable Objects and Postgres.
 *
 * Each is a single statement, and so atomic. A `Dialect` fills in what the databases spell differently, and a
 * driver binds the `:names`. A write gives a row for each row that it changed.
 *
 * A planner that has seen the table small would rather scan it, and may go on doing so as it grows. So each
 * statement is written to leave it no such choice, and a test counts the rows that it reads.
 */

import { gateSql } from "../../src/lock/gate/sql.ts";
import type { SqlWords } from "../../src/store/sql.ts";
import { throttleSql } from "../../src/throttle/sql.ts";

/** Whether a request keeps a lease, ends one, finishes some other call or change that has begun, or starts one. */
export type Purpose = "keep" | "free" | "finish" | "start";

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
  /** These are for a gate's statements, and `gateSql` says what they are. */
  holder?: string;
  hold?: number;
  writer?: string;
  kin?: string;
  serial?: number;
  horizon?: number;
}

export type Statement =
  | "get"
  | "getMany"
  | "set"
  | "setNX"
  | "update"
  | "rewrite"
  // These two carry a `TimedSwap`. A Worker sends the names to objects of other releases, so they must not change.
  | "createPromptly"
  | "swapPromptly"
  // These two step a throttle by the argument in `:value`.
  | "stepBucket"
  | "stepSlots"
  // These two acquire and release a free lock.
  | "takeGate"
  | "freeGate"
  | "delete"
  | "now"
  | "list"
  | "countExpired"
  | "sweep";

export type Row = unknown[];

/** All that a driver has to do. `purpose` matters to one whose statements take turns, and its default is "start". */
export type RunStatement = (statement: Statement, values: Values, purpose?: Purpose) => Promise<Row[]>;

/** The most rows that one statement lists or sweeps. */
export const PAGE = 1000;

export interface Dialect {
  table: string;
  /** The table, as a statement names it that finds its rows by key. */
  byKey: string;
  /** A condition that fails its statement if another table has taken this one's name. */
  isSameTable: string;
  /** Unix milliseconds by the database's own clock. */
  now: string;
  /** The columns that a new row gets beside its value and its expiry, what goes in them, and which are unique. */
  identity: { columns: string; values: string; unique: string };
  /** Finds the row of `:key`, or those of `:keys`, under `:prefix`. */
  hasKey: string;
  hasOneOfKeys: string;
  /** Finds the keys under `:prefix`, from `:from` up to `:to`, by an index. */
  isInRange: string;
  /** Makes a SELECT of keys give the first `PAGE` of them, in order. */
  firstKeysOf(select: string): string;
  /** A SELECT, from its FROM on, of the expired rows under `:prefix`. It walks the index on `expires`. */
  expired: string;
  /** Whether a row is among the first `PAGE` of those. That runs once, and passes over rows that others have locked. */
  isAmongFirst(expired: string): string;
  /** A condition that always holds, and has its statement wait only briefly for a row that is locked. */
  waitsBriefly: string;
  /** Ends a SELECT whose rows must stay as they are until the statement has written them. */
  locking: string;
  /** Whether a write can stand in a WITH, so that a statement gives a row though it has changed none. */
  writesInWith: boolean;
  words: SqlWords;
}

export function statementsIn(dialect: Dialect): Record<Statement, string> {
  const { table, byKey, isSameTable, now, identity, hasKey, hasOneOfKeys, waitsBriefly } = dialect;
  const isLive = `(expires IS NULL OR expires >= ${now}) AND ${isSameTable}`;
  const isExpected = "value = coalesce(:expected, value)";

  const upsertIf = (condition: string): string =>
    `INSERT INTO ${table} AS kept (${identity.columns}, value, expires)
    SELECT ${identity.values}, :value, ${now} + :ttl WHERE ${condition} AND ${isSameTable}
    ON CONFLICT (${identity.unique}) DO UPDATE SET value = excluded.value, expires = excluded.expires`;
  const createIf = (condition: string): string =>
    `${upsertIf(condition)} WHERE kept.expires < ${now} AND ${condition} RETURNING 1`;
  const updateIf = (condition: string): string =>
    `UPDATE ${byKey} SET value = coalesce(:value, value), expires = ${now} + :ttl
    WHERE ${hasKey} AND ${isLive} AND ${condition} RETURNING 1`;

  const overdue = `(SELECT ${now} - expires FROM (SELECT expires ${dialect.expired}) AS expired LIMIT 1)`;

  /**
   * It gives the new value, and how long ago the oldest expired row expired. The clock is read once the row is locked. If
   * another statement has made the row meanwhile, nothing is written.
   */
  const step = (kind: "bucket" | "slots"): string =>
    `WITH RECURSIVE found AS MATERIALIZED (SELECT value, expires FROM ${byKey} WHERE ${hasKey} ${dialect.locking}),
    before_step AS (
      SELECT ms, coalesce(CASE WHEN coalesce(expires >= ms, true) THEN value END, '2:{"receipts":[]}') AS stored
      FROM (SELECT CAST(${now} AS BIGINT) AS ms, max(value) AS value, max(expires) AS expires FROM found) AS locked),
    ${throttleSql(kind, dialect.words, ":value")}
    INSERT INTO ${table} (${identity.columns}, value, expires)
    SELECT ${identity.values}, value, expires FROM after_step WHERE ${isSameTable}
    ON CONFLICT (${identity.unique}) DO UPDATE SET value = excluded.value, expires = excluded.expires
    WHERE EXISTS (SELECT 1 FROM found)
    RETURNING value, ${overdue} AS overdue`;

  /**
   * A read and a swap in one, so it locks no row that it leaves as it is. It gives the same as `step`, and where it can,
   * the time and the value that it read, whether or not it has written. Only an acquire adds a row, and so looks for
   * expired ones.
   */
  const stepGate = (op: "acquire" | "release"): string => {
    const stepping = `WITH before_step AS MATERIALIZED (
      SELECT ms, value AS seen, CASE WHEN coalesce(expires >= ms, true) THEN value END AS stored
      FROM (SELECT CAST(${now} AS BIGINT) AS ms) AS clock LEFT JOIN ${byKey} ON ${hasKey} WHERE ${isSameTable}),
    ${gateSql(op, dialect.words)}`;
    const write = `INSERT INTO ${table} AS kept (${identity.columns}, value, expires)
      SELECT ${identity.values}, value, expires FROM after_step WHERE ${waitsBriefly}
      ON CONFLICT (${identity.unique}) DO UPDATE SET value = excluded.value, expires = excluded.expires
      WHERE kept.value = (SELECT seen FROM before_step) RETURNING value`;
    const expired = `${op === "acquire" ? overdue : "0"} AS overdue`;
    if (!dialect.writesInWith) return `${stepping} ${write}, ${expired}`;
    return `${stepping}, swapped AS (${write})
      SELECT * FROM (
        SELECT value, ${expired}, ms, CASE WHEN value IS NULL THEN stored END AS stored
        FROM before_step LEFT JOIN swapped ON true) AS outcome`;
  };

  return {
    get: `SELECT value FROM ${byKey} WHERE ${hasKey} AND ${isLive}`,
    // The clock comes too, under the empty key.
    getMany: `SELECT key, value FROM ${byKey} WHERE ${hasOneOfKeys} AND ${isLive}
      UNION ALL SELECT '', CAST(${now} AS TEXT)`,
    set: `${upsertIf("true")} RETURNING 1`,
    setNX: createIf("true"),
    update: updateIf(isExpected),
    // It leaves the expiry as it is, if that is between `:ttl` from now and `:before`.
    rewrite: `UPDATE ${byKey} SET value = :value
      WHERE ${hasKey} AND coalesce(expires BETWEEN ${now} + :ttl AND :before, false) RETURNING 1`,
    createPromptly: createIf(`${now} < :before AND ${waitsBriefly}`),
    swapPromptly: updateIf(`value = :expected AND ${waitsBriefly}`),
    stepBucket: step("bucket"),
    stepSlots: step("slots"),
    takeGate: stepGate("acquire"),
    freeGate: stepGate("release"),
    delete: `DELETE FROM ${byKey} WHERE ${hasKey} AND ${isLive} AND ${isExpected} RETURNING 1`,
    now: `SELECT ${now}`,
    list: dialect.firstKeysOf(
      `SELECT key FROM ${byKey} WHERE ${dialect.isInRange} AND key != :seen AND ${isLive}`,
    ),
    countExpired: `SELECT count(*) FROM (SELECT 1 ${dialect.expired}) AS expired`,
    sweep: `DELETE FROM ${byKey} WHERE ${dialect.isAmongFirst(dialect.expired)} AND ${isSameTable} RETURNING 1`,
  };
}
