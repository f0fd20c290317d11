/**
 * A durable store with no server, on a `bun:sqlite` or `node:sqlite` database.
 *
 * @module
 */
import { guard } from "../src/store/guard.ts";
import type { Store } from "../src/store/store.ts";
import { isD1 } from "./cloudflare/bindings.ts";
import { type ClientSource, connect, readSettings, type StoreOptions } from "./shared/adapter.ts";
import { Rows, sqlBackend } from "./sql/backend.ts";
import type { Run } from "./sql/statements.ts";
import { type SqliteDatabase, sqliteDriver } from "./sqlite/driver.ts";

export type { ClientSource, SqliteDatabase, StoreOptions };

function adviceOn(given: unknown): string | undefined {
  return isD1(given) ? 'This is a D1 database: use d1Store(database) from "oncely/cloudflare"' : undefined;
}

/**
 * A store in the table `oncely` of an SQLite database, shared by the processes of one machine. It changes
 * no pragma; `journal_mode = WAL` makes it faster. While the database is busy, or this connection is inside
 * a transaction of yours, a call waits without blocking the event loop.
 *
 * @example
 * ```ts
 * import { DatabaseSync } from "node:sqlite";
 * import { createCache } from "oncely";
 * import { sqliteStore } from "oncely/sqlite";
 *
 * const cache = createCache<number>(sqliteStore(new DatabaseSync(":memory:")), "answers");
 * console.log(await cache.fetch("everything", () => 42));
 * ```
 */
export function sqliteStore(database: ClientSource<SqliteDatabase>, options?: StoreOptions): Store {
  const settings = readSettings({ name: "SQLite", maxValueBytes: 500_000_000 }, options);
  const use = connect(
    settings,
    database,
    "a database from bun:sqlite or node:sqlite",
    (given) => (isD1(given) ? undefined : sqliteDriver(given, settings.requestTimeout)),
    { adviceOn },
  );
  const run: Run = (statement, values) => use((driver) => driver(statement, values));
  return guard(sqlBackend(settings, new Rows(run, settings.prefix)));
}
