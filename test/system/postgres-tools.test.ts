// The table beside a real schema tool, and beside release 0.2.0.

import { execFile } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { afterAll, expect, test } from "vitest";
import { postgresStore } from "../../adapters/postgres.ts";
import { createLock, createOnce, createSequence } from "../../mod.ts";
import { freshDatabase, openAs } from "../adapters/postgres/fixtures/clients.ts";
import { buildRelease, releases } from "./fixtures/release/releases.ts";

const scratch = mkdtempSync(join(tmpdir(), "oncely-"));
afterAll(() => rmSync(scratch, { recursive: true }));

buildRelease(
  releases.find(({ version }) => version === "0.2.0"),
  join(scratch, "old"),
);
const built = (path: string) =>
  import(/* @vite-ignore */ pathToFileURL(join(scratch, "old/dist", path)).href);
const old = { ...(await built("mod.js")), ...(await built("adapters/postgres.js")) };
const current = { createLock, createSequence, postgresStore };

async function on(url: string, version = current, options = {}) {
  const store = version.postgresStore((await openAs("pg", url)).client, {
    requestTimeout: "20s",
    ...options,
  });
  return {
    store,
    next: () => version.createSequence(store, "invoices").next(),
    lock: version.createLock(store, "key"),
  };
}

symlinkSync(resolve("test/frameworks/node_modules"), join(scratch, "node_modules"));
writeFileSync(
  join(scratch, "schema.ts"),
  'import { integer, pgTable } from "drizzle-orm/pg-core"; export const users = pgTable("users", { id: integer() });',
);

async function push(url: string): Promise<void> {
  const settings = ["--dialect=postgresql", "--schema=schema.ts", `--url=${url}`];
  const args = ["node_modules/drizzle-kit/bin.cjs", "push", "--force", ...settings];
  // It takes its client from the root's packages.
  await promisify(execFile)(process.execPath, args, { cwd: scratch });
}

test("drizzle-kit push leaves a new table alone, and 0.2.0 still makes no second one", async () => {
  const database = await freshDatabase();
  const { store, next } = await on(database.url);
  const charge = (result: string) => createOnce(store, "charges").run("order", () => result);
  expect([await next(), await next(), await charge("paid")]).toEqual([1, 2, "paid"]);
  await push(database.url);
  expect(await database.tables("users")).toEqual(["public.users"]);
  expect([await next(), await charge("paid again")]).toEqual([3, "paid"]);

  await expect((await on(database.url, old)).lock.tryAcquire()).rejects.toThrow(
    "Name another table in the option table",
  );
  expect(await (await on(database.url, old, { table: "oncely.oncely" })).next()).toBe(4);
  expect(await database.tables()).toEqual(["oncely.oncely"]);
});

test("a table that 0.2.0 made is shared with it, and named once drizzle-kit push has dropped it", async () => {
  const database = await freshDatabase();
  await database.run("CREATE TABLE users (id integer)");
  await database.role("NOLOGIN", "ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO %");
  const [before, now] = [await on(database.url, old), await on(database.url)];
  const lease = await before.lock.acquire();
  expect([await before.next(), await now.next(), await before.next()]).toEqual([1, 2, 3]);
  expect([await now.lock.isLocked(), await lease.release()]).toEqual([true, true]);
  expect(await database.tables()).toEqual(["public.oncely"]);

  await push(database.url);
  expect(await database.tables()).toEqual([]);
  await expect(now.next()).rejects.toThrow("has lost its table");
});

test("the changelog's statements move the table under a running store, and keep 0.2.0 out", async () => {
  const database = await freshDatabase();
  await (await on(database.url, old)).next();
  const app = await database.role("LOGIN", "GRANT SELECT, INSERT, UPDATE, DELETE ON oncely TO %");
  const { next } = await on(app.url);
  expect(await next()).toBe(2);
  const [, statements] = /```sql\n(CREATE SCHEMA oncely;.*?)```/s.exec(readFileSync("CHANGELOG.md", "utf8"));
  await database.run(statements.replace("TO app", `TO ${app.name}`));
  expect(await next()).toBe(3);
  await expect((await on(database.url, old)).next()).rejects.toThrow("other columns");
});

test("when both releases start together on an empty database, there is one table", async () => {
  for (let round = 0; round < 8; round++) {
    const database = await freshDatabase();
    const sides = await Promise.all([0, 1, 2, 3].map((at) => on(database.url, at % 2 ? old : current)));
    // Each round gives the newer release a longer start.
    const start = (at: number) =>
      new Promise((go) => setTimeout(go, at % 2 ? 2 * round : 0)).then(sides[at].next);
    const outcomes = await Promise.allSettled(sides.map((_, at) => start(at)));
    const numbers = outcomes.flatMap(({ value }) => value ?? []);
    expect([outcomes[0].status, outcomes[2].status]).toEqual(["fulfilled", "fulfilled"]);
    expect([new Set(numbers).size, (await database.tables()).length]).toEqual([numbers.length, 1]);
  }
});
