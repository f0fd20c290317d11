import { Flights } from "../../src/core/flights.ts";
import { AdapterError, beforeWriting } from "../../src/store/adapter-error.ts";
import { createStore } from "../../src/store/session-of.ts";
import type { Store } from "../../src/store/store.ts";
import { type ClientSource, connect, readSettings, type StoreOptions } from "../shared/adapter.ts";
import { Rows } from "../sql/backend.ts";
import { type Parameter, parametersOf, perStatement, withNumberedMarks } from "../sql/binding.ts";
import { remoteBackend, remotePort } from "../sql/remote.ts";
import { missingIn, OTHER_COLUMNS, SQLITE_SCHEMA, SQLITE_STATEMENTS } from "../sql/sqlite-dialect.ts";
import type { RunStatement } from "../sql/statements.ts";
import { TableLossDetector } from "../sql/table-loss.ts";
import { adviceOnBinding, isD1Database, OUT_OF_REQUESTS } from "./bindings.ts";
import { isRowTooLarge, MAX_VALUE_BYTES, rowTooLarge } from "./row-size.ts";

/**
 * What `d1Store` takes: a Worker's binding to a D1 database, such as `env.DB`.
 *
 * @example
 * ```ts
 * import type { D1Binding } from "oncely/cloudflare";
 *
 * interface Env {
 *   DB: D1Binding;
 * }
 * ```
 */
export interface D1Binding {
  prepare(sql: string): unknown;
  batch(statements: never[]): Promise<unknown>;
  exec(sql: string): Promise<unknown>;
}

/** The same, as it is used here. */
interface Database {
  prepare(sql: string): Prepared;
  batch(statements: Prepared[]): Promise<unknown>;
}

interface Prepared {
  bind(...parameters: Parameter[]): Prepared;
  all(): Promise<{ results: object[] }>;
}

const markedOf = /* @__PURE__ */ perStatement((statement) =>
  withNumberedMarks(SQLITE_STATEMENTS[statement], (number) => `?${number}`),
);

const PERMANENT: [words: RegExp, why: string][] = [
  OTHER_COLUMNS,
  OUT_OF_REQUESTS,
  [
    /Exceeded maximum DB size|database or disk is full|storage limit/i,
    "is full. Delete rows, or raise the plan",
  ],
  [/exceeded D1's .* limit/i, "has reached its plan's daily limit. Wait for the next day, or raise the plan"],
];

function explained(cause: unknown, key: string | undefined): unknown {
  const text = `${cause}`;
  if (isRowTooLarge(cause)) return rowTooLarge(key);
  // More requests would only add to its load.
  if (/overloaded/.test(text))
    return new AdapterError("is overloaded. Send it fewer queries", { cause, outcomeUnknown: true });
  const why = PERMANENT.find(([words]) => words.test(text))?.[1];
  return why ? new AdapterError(why, { cause }) : cause;
}

/**
 * Creates a store on Cloudflare D1, in the table `oncely`, which it creates if need be. Waiters poll, and seldom, so
 * for a lock that is often busy, prefer `durableObjectStore`.
 *
 * @param database The Worker's D1 binding. Do not pass a session, which can read from a replica.
 * @param options By default keys are under `"oncely:"` (`prefix`), and a request may take 5 s (`requestTimeout`).
 *
 * @example
 * ```ts
 * import { createSequence } from "oncely";
 * import { type D1Binding, d1Store } from "oncely/cloudflare";
 *
 * export default {
 *   async fetch(request: Request, env: { DB: D1Binding }) {
 *     return Response.json(await createSequence(d1Store(env.DB), "tickets").next());
 *   },
 * };
 * ```
 */
export function d1Store(database: ClientSource<D1Binding>, options?: StoreOptions): Store {
  const settings = readSettings({ name: "D1", maxValueBytes: MAX_VALUE_BYTES }, options);
  const use = connect(
    settings,
    database,
    "a D1 database binding",
    (given) => (isD1Database(given) ? (given as Database) : undefined),
    { adviceOn: (given) => adviceOnBinding(given, "d1_databases") },
  );

  const detector = new TableLossDetector();
  const run: RunStatement = (statement, values) =>
    use(async (d1) => {
      const marked = markedOf(statement);
      const prepared = d1.prepare(marked.text).bind(...parametersOf(marked, values));
      const { results } = await prepared.all();
      if (statement !== "now") detector.onUsed();
      return results.map(Object.values);
    });
  const fail = (error: unknown, key?: string): Promise<never> => Promise.reject(explained(error, key));
  const creating = new Flights<"table", unknown>();
  const create = (): Promise<unknown> =>
    use((d1) => d1.batch(SQLITE_SCHEMA.map((sql) => d1.prepare(sql)))).catch(fail);
  /** To make the table before a statement finds it missing would cost each new isolate a query. */
  const withTable: RunStatement = (statement, values) => {
    const wasThere = detector.isUsed;
    return run(statement, values).catch(async (error) => {
      const missing = missingIn(error);
      if (!missing) throw error;
      if (missing === "table" && wasThere) detector.onLost();
      await beforeWriting(creating.share("table", create));
      return run(statement, values);
    });
  };
  const rows = new Rows(
    (statement, values) => withTable(statement, values).catch((error) => fail(error, values.key)),
    settings.prefix,
  );

  return createStore(
    remoteBackend(settings, rows),
    { isMetered: true, loss: detector.loss },
    remotePort(settings, rows, { readsAsItSteps: false }),
  );
}
