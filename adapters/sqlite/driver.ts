import { type RetryPolicy, retry } from "../../src/core/retry.ts";
import { AdapterError } from "../../src/store/adapter-error.ts";
import { runnerOn, type SqliteConnection } from "../sql/sqlite-connection.ts";
import type { RunStatement } from "../sql/statements.ts";
import { inTransaction, translateError } from "./refusals.ts";

/**
 * What `sqliteStore` takes: a `Database` from `bun:sqlite`, or a `DatabaseSync` from `node:sqlite`.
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
interface Connection extends SqliteConnection {
  inTransaction?: boolean;
  isTransaction?: boolean;
}

/** While the database is busy, a statement is tried again until `timeout`. */
export function sqliteDriver(
  database: Connection,
  timeout: number,
  onDropped: () => void,
): RunStatement | undefined {
  if (typeof database.prepare !== "function" || typeof database.exec !== "function") return undefined;
  const run = runnerOn(database, onDropped);
  const whileBusy: RetryPolicy = {
    // Giving up just short of the deadline reports the cause, and leaves no write to land after it.
    faults: {
      shouldRetry: (error) => error instanceof AdapterError && error.isTransient,
      timeout: timeout * 0.95,
      backoff: { first: 1, longest: 16 },
    },
  };

  return (statement, values) =>
    retry(whileBusy, () => {
      try {
        // A write inside the user's transaction would be acknowledged, and could then be rolled back.
        if (database.inTransaction || database.isTransaction) throw inTransaction();
        return run(statement, values);
      } catch (error) {
        throw translateError(error);
      }
    });
}
