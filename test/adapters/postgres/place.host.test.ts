// Where the table is, who may read it, and what happens when it goes.
import { readFileSync } from "node:fs";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { migrationOf } from "../../../adapters/postgres/catalog.ts";
import { schemaOf } from "../../../adapters/postgres/dialect.ts";
import { assertHeldIn, postgresStore } from "../../../adapters/postgres.ts";
import { createLock, createOnce, createSequence, memoryStore } from "../../../mod.ts";
import { expectLossToBeNamed, expectOtherFeaturesToWork } from "../fixtures/durable-calls.ts";
import { failureOf, refusal } from "../fixtures/refusals.ts";
import { freshDatabase, here, openAs, POOLS } from "./fixtures/clients.ts";

const storeAt = async (url: string, options?: object, kind = "pg") =>
  postgresStore((await openAs(kind, url)).client, { requestTimeout: "20s", ...options });
const next = (store) => createSequence(store, "invoices").next();
const withPath = (url: string, path: string) => `${url}?options=-c%20search_path%3D${path}`;
const READ_AND_WRITE = "SELECT, INSERT, UPDATE, DELETE";
const OPEN_BY_DEFAULT = "ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO %";

let logged: string[];
beforeEach(() => {
  logged = [];
  vi.spyOn(console, "error").mockImplementation((...parts) => {
    // An earlier test's counters may still be failing to flush.
    if (/^A (store's )?table/.test(parts[1])) logged.push(parts.join(" "));
  });
});
afterEach(() => vi.restoreAllMocks());

describe.each(POOLS)("through %s", (kind) => {
  test("there is one table, whatever a session sets", async () => {
    const database = await freshDatabase();
    await database.run("CREATE SCHEMA acme; CREATE SCHEMA globex");
    for (const table of ["oncely", "custom"]) {
      const numbers = [];
      for (const first of ["acme", "globex"]) {
        const { client, run } = await openAs(kind, database.url, 1);
        const store = postgresStore(client, { table, requestTimeout: "20s" });
        for (const tenant of [first, "acme", "globex", "public"]) {
          await run(`SET search_path TO ${tenant}`);
          numbers.push(await next(store));
          expect(await run("SHOW search_path")).toEqual([{ search_path: tenant }]);
        }
      }
      expect(numbers).toEqual([1, 2, 3, 4, 5, 6, 7, 8]);
    }
    expect([await database.tables(), await database.tables("custom")]).toEqual([
      ["oncely.oncely"],
      ["public.custom"],
    ]);
  });

  test("the default table is made once, when many clients start together", async () => {
    const database = await freshDatabase();
    const stores = await Promise.all(Array.from({ length: 8 }, () => storeAt(database.url, {}, kind)));
    expect(new Set(await Promise.all(stores.map(next))).size).toBe(8);
    expect(await database.tables()).toEqual(["oncely.oncely"]);
  });

  test("a data API's role gets nothing of a new table, and loses an old one", async () => {
    const database = await freshDatabase();
    const anon = await database.role(
      "NOLOGIN",
      OPEN_BY_DEFAULT,
      "ALTER DEFAULT PRIVILEGES GRANT ALL ON SCHEMAS TO %",
    );
    await database.run(schemaOf("old"));
    const readAsAnon = (table: string) => database.run(`SET LOCAL ROLE ${anon.name}; SELECT FROM ${table}`);
    await readAsAnon("old");
    for (const table of ["oncely", "custom", "old"])
      await (await storeAt(database.url, { table }, kind)).set("key", "secret");
    for (const table of ["oncely.oncely", "custom", "old"])
      await expect(readAsAnon(table)).rejects.toThrow("permission denied");
    expect(logged).toEqual([
      expect.stringMatching(new RegExp(`has been closed.*${anon.name}.*"public"."old"`)),
    ]);
  });

  test("a table that is dropped fails what must last, by name, and serves the rest anew", async () => {
    const database = await freshDatabase();
    const store = await storeAt(database.url, {}, kind);
    await next(store);
    await database.run("DROP SCHEMA oncely CASCADE");
    await expectLossToBeNamed(store);
    await expectLossToBeNamed({ ...store });
    await expectOtherFeaturesToWork(store, memoryStore());
    expect(logged).toEqual([expect.stringContaining("table was dropped")]);
  });

  test.each(["oncely", "old"])(
    "the loss of %s is seen though another process has made a new one",
    async (table) => {
      const database = await freshDatabase();
      await database.run(schemaOf(table));
      const charges = createOnce(await storeAt(database.url, { table }, kind), "charges");
      await charges.run("order", () => "paid");
      await database.run(`DROP TABLE ${table}`);
      expect(await next(await storeAt(database.url, { table }))).toBe(1);
      expect(await failureOf(charges.run("order", () => "paid again"))).toEqual(
        refusal("lasts", /has lost its table/),
      );
    },
  );

  test("a role that may create nothing is given the statements, which serve it", async () => {
    const database = await freshDatabase();
    const { name, url } = await database.role("LOGIN", "REVOKE CREATE ON SCHEMA public FROM PUBLIC");
    for (const table of ["oncely", "custom"]) {
      const store = await storeAt(url, { table }, kind);
      const failure = await failureOf(store.set("key", "value"));
      expect(failure).toEqual(refusal("lasts", /permission.*by hand/));
      expect(failure.message).toContain(migrationOf(table, name));
      await database.run(failure.message.slice(failure.message.indexOf("\n")));
      expect(await createLock(store, "key").run(() => store.sweep())).toBe(0);
    }
  });
});

test("the manual has the statements for a migration", () => {
  const manual = readFileSync(new URL("../../../docs/stores/postgres.md", import.meta.url), "utf8");
  expect(manual).toContain(migrationOf("oncely", "app"));
});

describe.each(here("pg"))("through %s, a table that is there", () => {
  test.each(["public", "app", '"it\'s a $$ :key ""x"""'])(
    "in %s is used, and no other is made",
    async (schema) => {
      const database = await freshDatabase();
      await database.role("NOLOGIN", OPEN_BY_DEFAULT);
      await database.run(`CREATE SCHEMA IF NOT EXISTS ${schema}; ${schemaOf(`${schema}.oncely`)}`);
      expect(await next(await storeAt(database.url))).toBe(1);
      expect(await database.run(`SELECT FROM ${schema}.oncely`)).toHaveLength(1);
      expect(await database.run("SELECT FROM pg_namespace WHERE nspname = 'oncely'")).toEqual([]);
    },
  );

  test("off the connection's path has its name held there, where 0.2.0 would make another", async () => {
    const database = await freshDatabase();
    await database.run(`CREATE SCHEMA live; ${schemaOf("live.oncely")} CREATE SCHEMA staging`);
    expect(await next(await storeAt(withPath(database.url, "staging")))).toBe(1);
    await expect(database.run(schemaOf("staging.oncely"))).rejects.toThrow("already exists");
  });

  test("stays open to a role that a login is set to take", async () => {
    const database = await freshDatabase();
    await database.run(schemaOf("oncely"));
    const group = await database.role("NOLOGIN", `GRANT ${READ_AND_WRITE} ON oncely TO %`);
    const worker = await database.role(
      `LOGIN NOINHERIT IN ROLE ${group.name}`,
      `ALTER ROLE % SET role = ${group.name}`,
    );
    expect([await next(await storeAt(database.url)), await next(await storeAt(worker.url))]).toEqual([1, 2]);
  });

  test("is followed to another schema", async () => {
    const database = await freshDatabase();
    await database.run(schemaOf("oncely"));
    const store = await storeAt(database.url);
    await next(store);
    await database.run("CREATE SCHEMA oncely; ALTER TABLE public.oncely SET SCHEMA oncely");
    expect([await next(store), logged]).toEqual([2, []]);
  });

  test("in several schemas is refused, unless a connection's own path or the option chooses", async () => {
    const database = await freshDatabase();
    for (const schema of ["live", "staging"])
      await database.run(`CREATE SCHEMA ${schema}; ${schemaOf(`${schema}.oncely`)}`);
    const several = refusal("lasts", /2 tables.*"live"."oncely", "staging"."oncely".*option table/);
    expect(await failureOf(next(await storeAt(database.url)))).toEqual(several);
    const { client, run } = await openAs("pg", withPath(database.url, "live"), 1);
    await run("SET search_path TO staging");
    expect(await failureOf(next(postgresStore(client)))).toEqual(several);

    expect(await next(await storeAt(withPath(database.url, "live")))).toBe(1);
    expect(await next(await storeAt(withPath(database.url, "staging")))).toBe(1);
    expect(await next(await storeAt(database.url, { table: "live.oncely" }))).toBe(2);
  });

  test("beside one in oncely's own schema is refused on any path", async () => {
    const database = await freshDatabase();
    await next(await storeAt(database.url));
    await database.run(`CREATE SCHEMA app; ${schemaOf("app.oncely")}`);
    expect(await failureOf(next(await storeAt(withPath(database.url, "app"))))).toEqual(
      refusal("lasts", /2 tables/),
    );
  });

  test("is passed over if it is another role's, or another program's", async () => {
    const database = await freshDatabase();
    await database.run(
      `CREATE SCHEMA theirs; ${schemaOf("theirs.oncely")} CREATE SCHEMA blog; CREATE TABLE blog.oncely (id int)`,
    );
    const { url } = await database.role(
      "LOGIN",
      "GRANT CREATE ON SCHEMA public TO %",
      "GRANT ALL ON blog.oncely TO %",
    );
    expect(await next(await storeAt(url))).toBe(1);
    // That role may make no schema.
    expect(await database.tables()).toEqual(["blog.oncely", "public.oncely", "theirs.oncely"]);
  });

  test("stays open to a login that was given it by hand, and to whoever is given it later", async () => {
    const database = await freshDatabase();
    const byDefault = await database.role("LOGIN", OPEN_BY_DEFAULT);
    await database.run(
      `${schemaOf("oncely")} COMMENT ON TABLE oncely IS 'Ours.'; GRANT SELECT ON oncely TO PUBLIC`,
    );
    const group = await database.role("NOLOGIN", `GRANT ${READ_AND_WRITE} ON oncely TO %`);
    const worker = await database.role(`LOGIN IN ROLE ${group.name}`);
    const anon = await database.role("NOLOGIN", "GRANT ALL ON oncely TO %");
    await database.role(`LOGIN NOINHERIT IN ROLE ${anon.name}`);
    const mayRead = async ({ name }) =>
      (await database.run(`SELECT has_table_privilege('${name}', 'oncely', 'SELECT') AS may`))[0].may;

    // This role is not the owner, and so may not close it.
    expect([await next(await storeAt(worker.url)), await mayRead(anon), logged]).toEqual([1, true, []]);
    await next(await storeAt(database.url));
    expect(await Promise.all([worker, anon, byDefault].map(mayRead))).toEqual([true, false, false]);
    expect(await failureOf(next(await storeAt(byDefault.url)))).toEqual(
      refusal("lasts", /denied a permission. Grant/),
    );

    await database.run(`GRANT ${READ_AND_WRITE} ON oncely TO ${byDefault.name}`);
    await next(await storeAt(database.url));
    expect(await next(await storeAt(byDefault.url))).toBe(4);
    expect((await database.run("SELECT obj_description('oncely'::regclass) AS text"))[0].text).toMatch(
      /^Ours. /,
    );
  });

  test("is the one that assertHeldIn checks, on any path", async () => {
    const database = await freshDatabase();
    await database.run("CREATE SCHEMA acme");
    const { client, run } = await openAs("pg.Client", withPath(database.url, "acme"));
    await createLock(await storeAt(database.url), "key").run(async (lease) => {
      await run("BEGIN");
      await expect(assertHeldIn(client, lease)).resolves.toBeUndefined();
      await run("COMMIT");
    });
  });
});
