import { monotonic } from "../../src/core/clock.ts";
import { UnsupportedError } from "../../src/core/errors.ts";
import { AdapterError } from "../../src/store/adapter-error.ts";
import type { Activity } from "../shared/when-quiet.ts";
import type { Purpose, Row, Values } from "../sql/statements.ts";
import type { Query } from "./query.ts";

/** A connection that hears Postgres's notifications, if nothing between it and the server drops them. */
export interface ListenConnection {
  /** Resolves, once the server has the subscription, to a function that ends it. */
  listen(name: string, onPayload: (payload: string) => void): Promise<() => unknown>;
  /** False once the user's own client has closed. */
  isSound(): boolean;
  close(): unknown;
}

/** One kind of client, as the store uses it. */
export interface Driver {
  /** Runs a query in a transaction of its own. Its caller gives up after `timeout`. */
  run(query: Query, values: Values, timeout: number): Promise<Row[]>;
  /** How many queries it runs at once. More would wait in its own queue, first come first served. */
  connections: number;
  /** How many queries it may send ahead on each. Default: 1. */
  depth?: number;
  /**
   * Why a query has had to wait too long, if that is not the store's own load. It becomes an `AdapterError`'s message.
   */
  whyBusy?(): string | undefined;
  /** Missing if the client cannot listen. */
  openListenConnection?(onBroken: () => void): Promise<ListenConnection>;
  /** Present if nothing but listening would keep the process alive. */
  activity?: Activity;
}

/** A driver's `run`, when the query's turn has come. */
export type Send = (query: Query, values: Values, timeout: number, purpose: Purpose) => Promise<Row[]>;

/** Runs queries on a user's connection. */
export interface UserTransaction {
  send(query: Query, values: Values): Promise<Row[]>;
  /** Resolves to nothing if the connection is in no transaction. Missing if that takes a statement of its own. */
  sendIfOpen?(query: Query, values: Values): Promise<Row[] | undefined>;
}

/** A client gives each row as an object or a list, by its own options. */
export function toRows(rows: readonly unknown[]): Row[] {
  return rows.map((row) => Object.values(row as object));
}

/**
 * For a client that cannot tell. Sent without parameters, it gives "inside" unless its own message began the
 * transaction.
 */
export const WHERE_IT_RUNS =
  "SELECT CASE WHEN transaction_timestamp() = statement_timestamp() THEN 'alone' ELSE 'inside' END";

/**
 * After a failover, a pool's sessions may be read-only while new ones are not. This ends such a session, and so makes
 * any pool or pooler replace it. It gives no row, which postgres.js 3 would count into its next result. It sleeps so
 * that the session ends during this statement, and not during the user's next.
 */
export const END_IF_READ_ONLY = `SELECT WHERE CASE WHEN current_setting('transaction_read_only')::boolean
  THEN pg_terminate_backend(pg_backend_pid()) AND pg_sleep(1) IS NULL END`;

const QUOTA_WINDOW_MS = 5000;

/**
 * On a replica, new sessions are read-only too. So this allows at most twice the pool's size to be ended in each
 * window.
 */
export function sessionEndQuota(connections: number): () => boolean {
  let since = -Infinity;
  let left = 0;
  return () => {
    if (monotonic() - since >= QUOTA_WINDOW_MS) [since, left] = [monotonic(), 2 * connections];
    return left-- > 0;
  };
}

const INSIDE = "inside a transaction, whose rollback would undo a grant";
const USE_A_POOL = "Give the store a pool, or a client of its own";

export function inTransaction({
  isTransient,
  remedy = USE_A_POOL,
}: {
  isTransient?: boolean;
  remedy?: string;
} = {}): AdapterError {
  return new AdapterError(`was not used, as its client is ${INSIDE}. ${remedy}`, { isTransient });
}

/** For a query that turns out to have run in the user's transaction, and so lands if that commits. */
export function ranInTransaction(): AdapterError {
  return new AdapterError(`ran this call ${INSIDE}. ${USE_A_POOL}`, { outcomeUnknown: true });
}

export function cannotListen(why: string): UnsupportedError {
  return new UnsupportedError(
    `Cannot subscribe: ${why}. Waiters poll instead, and notifications: false skips this attempt`,
  );
}
