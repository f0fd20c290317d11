/** Runs statements on an SQLite database in this process, which answers at once. */
import { type Parameter, parametersOf, perStatement, withPlainMarks } from "./binding.ts";
import { missingIn, SQLITE_SCHEMA, SQLITE_STATEMENTS } from "./sqlite-dialect.ts";
import type { Row, Statement, Values } from "./statements.ts";

export interface SqliteConnection {
  exec(sql: string): unknown;
  /** Each row is an object. */
  prepare(sql: string): { all(...parameters: Parameter[]): unknown[] };
}

export type RunAtOnce = (statement: Statement, values: Values) => Row[];

/** It makes the table at the first statement, and again if that has been dropped, which `onDropped` hears. */
export function runnerOn(connection: SqliteConnection, onDropped?: () => void): RunAtOnce {
  let run: RunAtOnce | undefined;

  const start = (): RunAtOnce => {
    for (const sql of SQLITE_SCHEMA) connection.exec(sql);
    const prepared = perStatement((statement) => {
      const marked = withPlainMarks(SQLITE_STATEMENTS[statement]);
      return { marked, compiled: connection.prepare(marked.text) };
    });
    run = (statement, values) => {
      const { marked, compiled } = prepared(statement);
      return compiled.all(...parametersOf(marked, values)).map((row) => Object.values(row as object));
    };
    return run;
  };

  return (statement, values) => {
    try {
      return (run ?? start())(statement, values);
    } catch (error) {
      const missing = missingIn(error);
      if (!missing) throw error;
      if (missing === "table") onDropped?.();
      return start()(statement, values);
    }
  };
}
