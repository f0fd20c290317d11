/**
 * A store on Postgres, over pg, postgres.js, Bun.SQL, Neon's HTTP driver or PGlite.
 *
 * @module
 */

import { flag } from "../src/core/checks.ts";
import type { Backend } from "../src/store/backend.ts";
import { createStore } from "../src/store/session-of.ts";
import type { Store, StoreTable, Traits } from "../src/store/store.ts";
import { OWN } from "./postgres/catalog.ts";
import { adviceOn, CLIENTS, isClient, type SharedClient, sharedClientOf } from "./postgres/clients.ts";
import { tableName } from "./postgres/dialect.ts";
import { isNeon } from "./postgres/neon.ts";
import { publish } from "./postgres/notifications.ts";
import { isPGlite } from "./postgres/pglite.ts";
import { explained } from "./postgres/refusals.ts";
import { runOver } from "./postgres/run.ts";
import type { Table } from "./postgres/table.ts";
import { type ClientSource, connect, readSettings, type StoreOptions } from "./shared/adapter.ts";
import { subscriptionsOver } from "./shared/subscriptions.ts";
import { printable, Rows } from "./sql/backend.ts";
import { remoteBackend, remotePort } from "./sql/remote.ts";
import { TableLossDetector } from "./sql/table-loss.ts";

export { assertHeldIn } from "./postgres/assert-held.ts";
export { runIn } from "./postgres/run-in.ts";
export type { PostgresTransaction } from "./postgres/transactions.ts";
export type { ClientSource, StoreOptions };

/**
 * What `postgresStore` takes: a `pg` pool or client, postgres.js's `sql`, a `Bun.SQL`, what Neon's `neon()` returns,
 * or a PGlite database.
 *
 * @example
 * ```ts
 * import type { PostgresClient } from "oncely/postgres";
 * import pg from "pg";
 *
 * const client: PostgresClient = new pg.Pool({ connectionString: process.env.DATABASE_URL });
 * ```
 */
export type PostgresClient =
  | { connect(...args: never[]): unknown; query(...args: never[]): unknown }
  | { transaction(...args: never[]): unknown; query(...args: never[]): unknown; prepare?: undefined }
  | { begin(...args: never[]): unknown; unsafe(...args: never[]): unknown };

/**
 * The options of `postgresStore`.
 *
 * @example
 * ```ts
 * import type { PostgresStoreOptions } from "oncely/postgres";
 *
 * const behindPgBouncer: PostgresStoreOptions = { table: "app.oncely", notifications: false };
 * ```
 */
export interface PostgresStoreOptions extends StoreOptions {
  /**
   * The store's table, as `name` or `schema.name`. A name alone is looked for in every schema, whatever a session's
   * `search_path`. It is created if it is missing. Default: `"oncely"`, which is created in a schema of that name.
   */
  table?: string;
  /**
   * Creates the table if it is missing, and closes it to other roles. With false, no schema and no grant is
   * changed, and calls reject with `StoreError` while there is no table. Default: true.
   */
  setUp?: boolean;
  /**
   * Uses `LISTEN` to wake waiters and to invalidate local copies. That takes one more connection while there is
   * something to listen for, which the stores of one client share. With false, waiters poll. Default: true, where
   * `LISTEN` works, which is not behind PgBouncer's transaction pooling or over Neon's HTTP driver.
   */
  notifications?: boolean;
}

/**
 * Creates a store on Postgres, in one table that it creates if need be. Each statement is its own transaction, so do
 * not pass a client that is inside one. If your queries can fill the pool, give the store a small pool of its own, or
 * locks may expire while their renewals wait.
 *
 * @param client A `pg` pool or client, postgres.js, `Bun.SQL`, Neon or PGlite, or a function that returns one.
 * @param options By default the `table` is `"oncely"`, a request may take 5 s (`requestTimeout`), and one more
 *   connection is opened when needed (`notifications`).
 *
 * @example
 * ```ts
 * import { createLock } from "oncely";
 * import { postgresStore } from "oncely/postgres";
 * import pg from "pg";
 *
 * const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL });
 * pool.on("error", console.error); // Without a listener, pg ends the process when an idle connection breaks.
 * const store = postgresStore(pool);
 *
 * await createLock(store, "invoice:42").run(() => console.log("one process at a time"));
 * await pool.end();
 * ```
 */
export function postgresStore(client: ClientSource<PostgresClient>, options?: PostgresStoreOptions): Store {
  const own = { table: tableName, setUp: flag, notifications: flag };
  const settings = readSettings({ name: "Postgres", maxValueBytes: 100_000_000 }, options, own);
  const { table: name = OWN, setUp = true, prefix, requestTimeout } = settings;
  // A Worker's fetches are counted. There a client that is yet to be made is most likely Neon's, as it has no socket.
  const isMetered = "WebSocketPair" in globalThis && (isNeon(client) || !sharedClientOf(client));
  const detector = new TableLossDetector();
  const onUsed = (used: Pick<Table, "id" | "name">): void => {
    detector.onUsed(used.id);
    table.used = used;
  };
  const table: StoreTable = { option: name, setUp, prefix, onUsed };
  const traits: Traits = { isMetered, loss: detector.loss, table };
  const adopt = (given: PostgresClient): SharedClient | undefined => {
    const shared = sharedClientOf(given);
    traits.sharesClock = isPGlite(given);
    traits.hurry = (key, purpose, step) => shared?.admission.hurry(printable(key), purpose, step);
    return shared;
  };
  const use = connect(settings, client, CLIENTS, adopt, { adviceOn, isClient });
  const rows = new Rows(runOver(use, { name, setUp, requestTimeout, onUsed }), prefix);

  // Two names can stand for one table, so only the prefix keeps channels apart. A message too many does no harm.
  const nameOf = (channel: string): string => `${printable(prefix)}\n${channel}`;
  const explain = (error: unknown): unknown => explained(error, name);
  const listens = settings.notifications !== false && !isNeon(client);
  const backend: Backend = {
    ...remoteBackend(settings, rows),
    ...(listens && subscriptionsOver(use, nameOf, explain)),
    publish: (channel, message) =>
      use(({ send }) =>
        publish(send, nameOf(channel), message, requestTimeout).catch((error) =>
          Promise.reject(explain(error)),
        ),
      ),
  };
  return createStore(backend, traits, remotePort(settings, rows, { readsAsItSteps: true }));
}
