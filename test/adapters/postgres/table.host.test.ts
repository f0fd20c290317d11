import { describe, expect, test } from "vitest";
import { schemaOf, statementsOn } from "../../../adapters/postgres/dialect.ts";
import { Query } from "../../../adapters/postgres/query.ts";
import { postgresStore } from "../../../adapters/postgres.ts";
import { createCache, createLock, createSequence } from "../../../mod.ts";
import { until } from "../../fixtures/events.ts";
import { failureOf, refusal } from "../fixtures/refusals.ts";
import { admin, apart, freshName, open, rowsOf, SOCKET_CLIENTS } from "./fixtures/database.ts";

const countIn = async (table: string) => Number((await rowsOf(`SELECT count(*) FROM ${table}`))[0].count);

describe.concurrent.each([...SOCKET_CLIENTS, "neon"])("through %s, the table", (scheme) => {
  test("is made once, when twenty clients start together", async () => {
    const table = freshName();
    const connections = await Promise.all(Array.from({ length: 20 }, () => open(scheme)));
    const next = ({ store }) => createSequence(store({ table, requestTimeout: "20s" }), "ids").next();
    expect(new Set(await Promise.all(connections.map(next))).size).toBe(20);
    expect(await rowsOf("SELECT 1 FROM pg_indexes WHERE tablename = $1", [table])).toHaveLength(3);
    await Promise.all(connections.map(({ close }) => close()));
  });

  test("is made again after it is dropped", async () => {
    const table = freshName();
    const store = (await open(scheme)).store({ ...apart(), table });
    await store.set("key", "old");
    for (const call of [() => store.get("key"), () => createLock(store, "key").run(() => {}), store.sweep]) {
      await admin.query(`DROP TABLE ${table}`);
      await call();
    }
    expect(await store.setNX("key", "new")).toBe(true);
  });

  test("is named, when it is another program's or has no schema", async () => {
    const table = freshName();
    await admin.query(`CREATE TABLE ${table} (name text)`);
    const { store } = await open(scheme);
    expect(await failureOf(store({ table }).set("key", "value"))).toEqual(refusal("lasts", /other columns/));
    expect(await failureOf(store({ table: "nowhere.oncely" }).set("key", "value"))).toEqual(
      refusal("lasts", /no schema for the table nowhere.oncely/),
    );
  });
});

describe.concurrent("the table", () => {
  test.each(["", "a b", 'a"; DROP TABLE oncely; --', "a.b.c", "1st", "é", "t".repeat(64), "a\n", 7])(
    "cannot be named %j",
    (table) => expect(() => postgresStore(admin, { table })).toThrow(/table must be a name such as "oncely"/),
  );

  test("can have a keyword for its name, or 63 characters and a schema", async () => {
    const schema = freshName();
    await admin.query(`CREATE SCHEMA ${schema}`);
    for (const table of [`${schema}.select`, `${schema}.${"T".repeat(63)}`]) {
      expect(await createLock(postgresStore(admin, { table }), "key").run(() => "ran")).toBe("ran");
    }
    expect(await rowsOf("SELECT 1 FROM pg_indexes WHERE schemaname = $1", [schema])).toHaveLength(6);
  });

  test("is swept a page at a time, as it is written and on sweep", async () => {
    const table = freshName();
    await admin.query(`${schemaOf(table)}
      INSERT INTO ${table} SELECT sha256(n::text::bytea), 'oncely:', n, 'old', 1 FROM generate_series(1, 3500) n`);
    const store = postgresStore(admin, { table });
    await store.set("stays", "value");
    await until(async () => (await countIn(table)) === 2501);
    expect([await store.sweep(), await countIn(table)]).toEqual([2500, 1]);
  });

  test("is swept by the page after a vacuum has found it nearly empty", async () => {
    const table = freshName();
    const fill = (start: string, rows: number, expires: number) =>
      admin.query(`INSERT INTO ${table}
        SELECT sha256(('${start}' || n)::bytea), 'oncely:', n, '', ${expires} FROM generate_series(1, ${rows}) n`);
    await admin.query(`${schemaOf(table)} ALTER TABLE ${table} SET (autovacuum_enabled = false)`);
    await fill("gone", 5000, 1);
    await fill("kept", 1, 9e12);
    await admin.query(`DELETE FROM ${table} WHERE expires = 1`);
    await admin.query(`VACUUM ANALYZE ${table}`);
    await fill("expired", 1500, 1);
    const [{ reltype }] = await rowsOf("SELECT reltype FROM pg_class WHERE relname = $1", [table]);
    const sweep = new Query(statementsOn(table, String(reltype)).sweep).inlined({ prefix: "oncely:" });
    expect(await rowsOf(sweep)).toHaveLength(1000);
  });

  test("lists more than a page of keys that differ only after the indexed part", async () => {
    const store = (await open()).store(apart());
    const keys = Array.from({ length: 1100 }, (_, at) => `${"k".repeat(600)}${at % 2 ? "_" : "B"}${at}`);
    await Promise.all(keys.map((key) => store.set(key, "value", 60_000)));
    const listed: string[] = [];
    for await (const key of store.list("k")) listed.push(key);
    expect(listed.sort()).toEqual(keys.sort());
  });

  test("takes two statements for a free lock, and one for the hits of a tick", async () => {
    const { client } = await open("postgres+client");
    const store = postgresStore(client, { ...apart(), notifications: false });
    const cache = createCache(store, "cache");
    const keys = Array.from({ length: 20 }, (_, at) => at);
    await createLock(store, "used").run(() => Promise.all(keys.map((key) => cache.set(key, key))));
    const query = client.query.bind(client);
    let verbs: string[] = [];
    client.query = (config) => verbs.push(config.text.split(" ")[0]) && query(config);
    const verbsOf = async (work: () => Promise<unknown>): Promise<string[]> => {
      await store.now("key");
      verbs = [];
      await work();
      return verbs;
    };
    expect(await verbsOf(() => createLock(store, "new").run(() => {}))).toEqual(["WITH", "WITH"]);
    expect(await verbsOf(() => createLock(store, "used").run(() => {}))).toEqual(["WITH", "WITH"]);
    expect(await verbsOf(() => Promise.all(keys.map((key) => cache.get(key))))).toEqual(["SELECT"]);
  });
});
