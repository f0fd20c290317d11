import { Refusal } from "../../src/store/request.ts";
import { type RetryPolicy, retry } from "../../src/support/retry.ts";
import { type Parameter, type Query, SCHEMA, SQL } from "../sql/queries.ts";
import { explained, inTransaction, isTableMissing } from "./refusals.ts";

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

/** The same, as it is used here. The two runtimes name the flag differently. */
interface Connection {
  inTransaction?: boolean;
  isTransaction?: boolean;
  exec(sql: string): unknown;
  prepare(sql: string): Statement;
}

interface Statement {
  all(...parameters: Parameter[]): unknown[];
}

/** Runs a query, and resolves to its one column. */
export type RunQuery = (name: Query, parameters: Parameter[]) => Promise<unknown[]>;

/** While the database is busy, a query is tried again until `timeout`. A table that was dropped is made again. */
export function sqliteDriver(database: Connection, timeout: number): RunQuery | undefined {
  if (typeof database.prepare !== "function" || typeof database.exec !== "function") return undefined;
  const statements = new Map<Query, Statement>();
  const whileBusy: RetryPolicy = {
    // Giving up just short of the deadline reports the cause, and leaves no write to land after it.
    faults: { isPassing: (error) => error instanceof Refusal && error.isPassing, timeout: timeout * 0.95 },
    backoff: { first: 1, longest: 16 },
  };

  const runOnce = (name: Query, parameters: Parameter[]): unknown[] => {
    // A write inside the user's transaction would be acknowledged, and could then be rolled back.
    if (database.inTransaction || database.isTransaction) throw inTransaction();
    if (statements.size === 0) for (const sql of SCHEMA) database.exec(sql);
    const statement = statements.get(name) ?? database.prepare(SQL[name]);
    statements.set(name, statement);
    return statement.all(...parameters).map((row) => Object.values(row as object)[0]);
  };

  const runWithTable = (name: Query, parameters: Parameter[]): unknown[] => {
    try {
      return runOnce(name, parameters);
    } catch (error) {
      if (!isTableMissing(error)) throw error;
      statements.clear();
      return runOnce(name, parameters);
    }
  };

  return (name, parameters) =>
    retry(whileBusy, () => {
      try {
        return runWithTable(name, parameters);
      } catch (error) {
        throw explained(error);
      }
    });
}
