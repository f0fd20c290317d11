import { existsSync, realpathSync, statSync } from "node:fs";
import { createRequire, isBuiltin } from "node:module";
import process from "node:process";
import { type SqliteDatabase, sqliteStore } from "../../../adapters/sqlite.ts";
import { OpenError } from "../exit.ts";
import { type Connection, ignore, type Settings } from "./connection.ts";
import { load, noClient } from "./packages.ts";

type Database = SqliteDatabase & { close(): void };
type Opener = new (path: string, options: object) => Database;

async function open(path: string, readOnly: boolean): Promise<Database> {
  const builtIn = (name: string): Record<"Database" | "DatabaseSync", Opener> =>
    createRequire(import.meta.url)(name);
  if (process.versions.bun)
    return new (builtIn("bun:sqlite").Database)(path, readOnly ? { readonly: true } : { readwrite: true });
  if (isBuiltin("node:sqlite")) return new (builtIn("node:sqlite").DatabaseSync)(path, { readOnly });
  const BetterSqlite = await load<Opener>("better-sqlite3");
  if (BetterSqlite) return new BetterSqlite(path, { readonly: readOnly, fileMustExist: true });
  throw noClient("SQLite", "npm install better-sqlite3. Node 22.13 and Bun need none");
}

export async function openSqlite(given: string, { common, writes }: Settings): Promise<Connection> {
  if (!existsSync(given) || !statSync(given).isFile())
    throw new OpenError("There is no SQLite file at that path. For a server, start the URL with its scheme");
  const path = realpathSync(given);
  // A connection that may write would fold a journal that it finds into the file. One that may not would leave behind
  // the journal files that it makes, where there were none.
  const hasJournal = existsSync(`${path}-wal`) || existsSync(`${path}-journal`);
  const database = await open(path, !writes && hasJournal);
  database.exec(`PRAGMA query_only = ${!writes}; PRAGMA busy_timeout = ${common.requestTimeout}`);
  const close = (): void => database.close();
  if (database.prepare("SELECT 1 FROM sqlite_master WHERE name = 'oncely'").all().length === 0)
    return { absence: "The SQLite file has no table oncely. Check its path", close };
  // The adapter calls exec only to make its table and its index.
  return { store: sqliteStore({ prepare: (sql) => database.prepare(sql), exec: ignore }, common), close };
}
