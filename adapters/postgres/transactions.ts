/** A user's own transaction, from any client, as `runIn` and `assertHeldIn` use it. */
import { refuse } from "../../src/core/checks.ts";
import { StoreError } from "../../src/core/errors.ts";
import { withoutSecrets } from "../shared/adapter.ts";
import { hasMethods } from "../shared/methods.ts";
import type { Row, Values } from "../sql/statements.ts";
import { isClient } from "./clients.ts";
import { toRows, type UserTransaction } from "./driver.ts";
import { pgTransaction } from "./pg.ts";
import { pgliteTransaction } from "./pglite.ts";
import { Query } from "./query.ts";
import { sqlStateOf } from "./refusals.ts";
import { taggedTransaction } from "./tagged.ts";

/**
 * An open transaction: a `pg` client after `BEGIN`, or what `sql.begin`, or the `transaction` of PGlite, Drizzle or
 * Kysely, passes to its callback. For any other client, such as Prisma, it is a function that runs one statement in
 * the transaction and resolves to its rows.
 *
 * @example
 * ```ts
 * import type { PostgresTransaction } from "oncely/postgres";
 * import pg from "pg";
 *
 * const client = new pg.Client(process.env.DATABASE_URL);
 * await client.connect();
 * await client.query("BEGIN");
 * const transaction: PostgresTransaction = client;
 * const asFunction: PostgresTransaction = async (sql, params) => (await client.query(sql, params)).rows;
 * await client.end();
 * ```
 */
export type PostgresTransaction =
  | { query(...args: never[]): unknown }
  | { unsafe(...args: never[]): unknown }
  | { execute(...args: never[]): unknown }
  | { executeQuery(...args: never[]): unknown }
  | ((sql: string, params: never[]) => PromiseLike<unknown>);

/** A transaction whose first statement is yet to show that it is open. */
export interface Transaction {
  send(query: Query, values: Values): Promise<Row[]>;
  /** As `send`, for a statement that only reads. It rejects if that has run in no transaction. */
  sendChecked(query: Query, values: Values): Promise<Row[]>;
  /**
   * Has Postgres fail the transaction with 40001, so that the error is of the client's own kind, which the user's retry
   * knows. The message goes into SQL as it is.
   */
  fail(message: string): Promise<never>;
}

interface Kysely {
  withoutPlugins(): { executeQuery(query: object): Promise<unknown> };
}

/** It fails outside a transaction. Inside one it does nothing that a read of any table does not. */
const ONLY_INSIDE = /* @__PURE__ */ new Query("LOCK TABLE pg_catalog.pg_am IN ACCESS SHARE MODE");
const NO_TRANSACTION = "25P01";

/** Whether Postgres gave this error. Drizzle has the driver's as the cause, and Prisma quotes the state. */
export function hasState(error: unknown, state: string): boolean {
  const { cause, message } = Object(error);
  return (
    sqlStateOf(error) === state || sqlStateOf(cause) === state || `${message}`.includes(`Code: \`${state}\``)
  );
}

/** Each sends text alone. Clients mark parameters in different ways, and some fail with them behind a pooler. */
function executorOf(given: unknown): ((sql: string) => unknown) | undefined {
  if (hasMethods(given, "executeQuery", "withoutPlugins")) {
    // A plugin may rename columns, or parse their text.
    const kysely = (given as Kysely).withoutPlugins();
    return (sql) => {
      const query = { kind: "RawNode", sqlFragments: [sql], parameters: [] };
      return kysely.executeQuery({ sql, parameters: [], query, queryId: { queryId: "oncely" } });
    };
  }
  const isDrizzle = hasMethods(given, "execute", "transaction", "selectDistinctOn");
  if (isDrizzle) return (sql) => (given as { execute(sql: string): unknown }).execute(sql);
  return typeof given === "function" && !isClient(given) ? (sql) => given(sql, []) : undefined;
}

function otherTransaction(given: unknown, action: string): UserTransaction | undefined {
  const execute = executorOf(given);
  if (!execute) return undefined;
  return {
    async send(query, values) {
      const result = await execute(query.inlined(values));
      const rows = Object(result).rows ?? result;
      if (Array.isArray(rows)) return toRows(rows);
      const kind = rows === null ? "null" : typeof rows;
      return refuse(kind, "the type of the transaction's result", action, "a list of rows", TypeError);
    },
  };
}

/** `action` is for errors, as in "check a lease in a transaction". */
export function transactionOf(given: unknown, action: string): Transaction {
  const refuseIt = (): never => {
    const remedy = hasMethods(given, "$queryRawUnsafe")
      ? "For Prisma, pass (sql, params) => tx.$queryRawUnsafe(sql, ...params), inside $transaction"
      : "Pass the pg client that has sent BEGIN, or what sql.begin or your client's transaction gives its callback";
    const constraint = "an open Postgres transaction";
    return refuse(withoutSecrets(given), "transaction", action, constraint, TypeError, remedy);
  };
  const { send, sendIfOpen } =
    pgTransaction(given) ??
    taggedTransaction(given) ??
    pgliteTransaction(given) ??
    otherTransaction(given, action) ??
    refuseIt();
  return {
    send,
    async sendChecked(query, values) {
      if (sendIfOpen) return (await sendIfOpen(query, values)) ?? refuseIt();
      await send(ONLY_INSIDE, values).catch((error) =>
        hasState(error, NO_TRANSACTION) ? refuseIt() : Promise.reject(error),
      );
      return send(query, values);
    },
    async fail(message) {
      await send(new Query(`DO $$ BEGIN RAISE serialization_failure USING MESSAGE = '${message}'; END $$`), {
        prefix: "",
      });
      // The user's function has swallowed the error.
      throw new StoreError(`Cannot ${action}: ${message}`);
    },
  };
}
