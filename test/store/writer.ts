// A process that writes to SQLite, with the database's default pragmas, until it is killed.
import { sqliteStore } from "../../adapters/sqlite.ts";
import { input, say } from "../harness/child.ts";

const { file, round, check } = input();
const sqlite = await import("Bun" in globalThis ? "bun:sqlite" : "node:sqlite");
const database = new (sqlite.Database ?? sqlite.DatabaseSync)(file);
const store = sqliteStore(database);
const valueAt = (key: string): string => key.repeat(10_000);

if (check) {
  const missing = [];
  for (const key of check) if ((await store.get(key)) !== valueAt(key)) missing.push(key);
  say({ missing, integrity: database.prepare("PRAGMA integrity_check").get().integrity_check });
} else {
  for (let at = 0; at < 5000; at++) {
    await store.set(`${round}:${at}`, valueAt(`${round}:${at}`));
    say(`${round}:${at}`);
  }
}
