import { describe, expect, test } from "vitest";
import { sqliteStore } from "../../../adapters/sqlite.ts";
import { createLock, createSequence, memoryStore } from "../../../mod.ts";
import { hasSqlite, urls } from "../../fixtures/backends.ts";
import { connect } from "../../fixtures/clients.ts";
import { expectLossToBeNamed, expectOtherFeaturesToWork } from "../fixtures/durable-calls.ts";
import { failureOf, refusal, resources } from "../fixtures/refusals.ts";

const own = resources();
const file = (): string => `${urls.sqlite}/${crypto.randomUUID()}.db`;
const open = async (url = file()) => own(await connect(url));
const hasty = { requestTimeout: 1000 };

describe.concurrent("a driver that gives the same rows for ever", () => {
  const stuck = () =>
    sqliteStore({ exec() {}, prepare: () => ({ all: () => Array(1000).fill({ column: 5000 }) }) });

  test("does not keep a listing going", async () => {
    const listAll = async (): Promise<void> => {
      let count = 0;
      for await (const _ of stuck().list("")) if (++count > 10_000) return;
    };
    expect(await failureOf(listAll())).toEqual(refusal("lasts", /out of order/));
  });

  test("does not keep a sweep going", async () => {
    let queries = 0;
    const all = () => (++queries > 100 ? [] : Array(1000).fill({ column: 5000 }));
    await sqliteStore({ exec() {}, prepare: () => ({ all }) }).sweep();
    expect(queries).toBeLessThan(10);
  });
});

if (hasSqlite) {
  describe.concurrent("SQLite's refusal is named, and nothing is written,", () => {
    test("when the database is read-only", async () => {
      const { client, store: storeOn } = await open();
      const store = storeOn();
      await store.set("key", "old");
      client.exec("PRAGMA query_only = ON");
      for (const call of [() => store.set("key", "new"), () => createLock(store, "key").tryAcquire()]) {
        expect(await failureOf(call())).toEqual(refusal("lasts", /SQLite is read-only/));
      }
      expect(await storeOn().get("key")).toBe("old");
    });

    test("when the database is full, and a delete then makes room", async () => {
      const { client, store: storeOn } = await open();
      const store = storeOn();
      const value = "x".repeat(100_000);
      await store.set("first", value);
      client.exec("PRAGMA max_page_count = 1");
      expect(await failureOf(store.set("second", value))).toEqual(refusal("lasts", /SQLite is full/));
      expect([await store.delete("first"), await store.setNX("second", value)]).toEqual([true, true]);
    });

    test("when another connection is writing", async () => {
      const url = file();
      const [{ client: other }, { store }] = [await open(url), await open(url)];
      other.exec("BEGIN IMMEDIATE");
      expect(await failureOf(store(hasty).set("key", "value"))).toEqual(refusal("passes", /SQLite is busy/));
    });

    test("when another connection's read holds up the commit", async () => {
      const url = file();
      const { client, store } = await open(url);
      client.exec("PRAGMA journal_mode = DELETE");
      await store().set("key", "old");
      const other = own(new client.constructor(new URL(url).pathname));
      other.exec("BEGIN; SELECT * FROM oncely");
      expect(await failureOf(store(hasty).set("key", "new"))).toEqual(refusal("passes", /SQLite is busy/));
      other.exec("COMMIT");
      expect(await store().get("key")).toBe("old");
    });

    test("when the user has a transaction open on its connection", async () => {
      const { client, store } = await open();
      client.exec("BEGIN");
      expect(await failureOf(store(hasty).set("key", "value"))).toEqual(
        refusal("passes", /transaction.*its own connection/),
      );
    });

    test("when the user iterates over rows on its connection", async () => {
      const url = file();
      const [{ client, store: storeOn }, other] = [await open(url), await open(url)];
      const store = storeOn(hasty);
      await store.set("key", "old");
      client.exec("CREATE TABLE users (id); INSERT INTO users VALUES (1), (2)");
      const users = client.prepare("SELECT id FROM users");
      for (const { id } of users.iterate()) {
        if (id !== 1) continue;
        await other.store().set("key", "other");
        expect(await failureOf(store.set("key", "new"))).toEqual(
          refusal("passes", /iterat.*its own connection/),
        );
      }
      expect(await store.compareAndSwap("key", "other", "new")).toBe(true);
    });

    test("when the database has been closed", async () => {
      const { store: storeOn, close } = await connect(file());
      const [used, unused] = [storeOn(), storeOn()];
      await used.set("key", "value");
      close();
      for (const store of [used, unused]) {
        expect(await failureOf(store.set("key", "value"))).toEqual(refusal("lasts", /SQLite.*closed/));
      }
    });

    test("when another program's table has its name", async () => {
      const { client, store } = await open();
      client.exec("CREATE TABLE oncely (id)");
      expect(await failureOf(store().set("key", "value"))).toEqual(refusal("lasts", /other columns/));
    });
  });

  test("a table that is dropped fails what must last, by name, and a dropped index does not", async () => {
    const { client, store: storeOn } = await open(file());
    const store = storeOn();
    await createSequence(store, "ids").next();
    client.exec("DROP INDEX oncely_expires");
    expect([await store.sweep(), await createSequence(store, "ids").next()]).toEqual([0, 2]);
    client.exec("DROP TABLE oncely");
    await expectLossToBeNamed(store);
    await expectOtherFeaturesToWork(store, memoryStore());
  });

  test.each(["its own", "another"])(
    "a table that is dropped on %s connection is made again",
    async (whose) => {
      const url = file();
      const mine = await open(url);
      const { client } = whose === "another" ? await open(url) : mine;
      const store = mine.store();
      await store.set("key", "old");
      for (const call of [() => store.get("key"), () => store.set("key", "new"), () => store.sweep()]) {
        client.exec("DROP TABLE oncely");
        await call();
      }
      expect([await store.setNX("key", "last"), await store.get("key")]).toEqual([true, "last"]);
      expect(client.prepare("SELECT 1 FROM sqlite_master WHERE name = 'oncely_expires'").all()).toHaveLength(
        1,
      );
    },
  );
}
