/**
 * A durable store with no server, on a `bun:sqlite` or `node:sqlite` database.
 *
 * @module
 */
import { createStore } from "../src/store/session-of.ts";
import type { Store } from "../src/store/store.ts";
import { isD1 } from "./cloudflare/bindings.ts";
import { type ClientSource, connect, readSettings, type StoreOptions } from "./shared/adapter.ts";
import { Rows, sqlBackend } from "./sql/backend.ts";
import type { RunStatement } from "./sql/statements.ts";
import { TableLossDetector } from "./sql/table-loss.ts";
import { statementHosts } from "./sql/throttle.ts";
import { type SqliteDatabase, sqliteDriver } from "./sqlite/driver.ts";

export type { ClientSource, SqliteDatabase, StoreOptions };

function adviceOn(given: unknown): string | undefined {
  return isD1(given) ? 'This is a D1 database: use d1Store(database) from "oncely/cloudflare"' : undefined;
}

/**
 * Creates a store on SQLite, which needs no server. The processes of one machine that open the same file share it. It
 * creates the table `oncely` and changes no pragma; `journal_mode = WAL` makes it faster.
 *
 * @param database A database from `node:sqlite` or `bun:sqlite`. If you run transactions, give the store its own
 *   connection: a call waits, without blocking the event loop, while it is in one or the database is busy.
 * @param options By default keys are under `"oncely:"` (`prefix`), and a request may take 5 s (`requestTimeout`).
 *
 * @example
 * ```ts
 * import { DatabaseSync } from "node:sqlite";
 * import { createCache } from "oncely";
 * import { sqliteStore } from "oncely/sqlite";
 *
 * const store = sqliteStore(new DatabaseSync(":memory:")); // Or a file, to keep values between runs.
 * const rates = createCache<number>(store, "rates", { ttl: "1d" });
 * console.log(await rates.fetch("EUR", async () => 1.08)); // 1.08
 * ```
 */
export function sqliteStore(database: ClientSource<SqliteDatabase>, options?: StoreOptions): Store {
  const settings = readSettings({ name: "SQLite", maxValueBytes: 500_000_000 }, options);
  const detector = new TableLossDetector();
  const use = connect(
    settings,
    database,
    "a database from bun:sqlite or node:sqlite",
    (given) =>
      isD1(given) ? undefined : sqliteDriver(given, settings.requestTimeout, () => detector.onLost()),
    { adviceOn },
  );
  const run: RunStatement = (statement, values) => use((driver) => driver(statement, values));
  const rows = new Rows(run, settings.prefix);
  const port = { kind: "sql", hosts: statementHosts(settings, rows) } as const;
  return createStore(sqlBackend(settings, rows), { loss: detector.loss }, port);
}
