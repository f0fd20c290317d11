import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { isBuiltin } from "node:module";
import Database from "better-sqlite3";
import { createLock } from "oncely";
import { sqliteStore } from "oncely/sqlite";

assert.ok(!isBuiltin("node:sqlite"), "The command would prefer node:sqlite");

const oncely = (...args) =>
  JSON.parse(
    execFileSync(process.execPath, [
      ...process.execArgv,
      "node_modules/.bin/oncely",
      "app.db",
      "--json",
      ...args,
    ]),
  );
const files = () => [readdirSync("."), readFileSync("app.db")];

const database = new Database("app.db");
database.pragma("journal_mode = WAL");
const lock = createLock(sqliteStore(database, { owner: "web-1" }), "report");
await lock.acquire({ ttl: "1h", keepAlive: false });

assert.equal(oncely("locks")[0].holders[0].owner, "web-1");
database.close();
const before = files();
assert.equal(oncely("show", "lock", "report").holders[0].owner, "web-1");
assert.deepEqual(files(), before);
assert.equal(oncely("release", "report").released, true);
assert.deepEqual(oncely("locks"), []);
console.log("done");
