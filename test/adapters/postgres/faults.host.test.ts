import pg from "pg";
import postgres from "postgres";
import { describe, expect, test } from "vitest";
import { assertHeldIn, postgresStore } from "../../../adapters/postgres.ts";
import { createCache, createCounter, createLock, UnsupportedError } from "../../../mod.ts";
import { urls } from "../../fixtures/backends.ts";
import { sleep, until } from "../../fixtures/events.ts";
import { neonClient } from "../../fixtures/neon.ts";
import { startProxy } from "../../fixtures/proxy.ts";
import { freePort } from "../../fixtures/servers.ts";
import { queued } from "../../lock/fixtures/queue.ts";
import { failureOf, refusal } from "../fixtures/refusals.ts";
import {
  admin,
  apart,
  asNewUser,
  freshName,
  open,
  own,
  rowsOf,
  SOCKET_CLIENTS,
} from "./fixtures/database.ts";
import { inTransaction } from "./fixtures/transaction.ts";

const INSIDE = /inside a transaction.*Give the store a pool/;
const silent = { onMessage() {}, onLost() {} };

/** Makes sure that the table is there, and gives the URL of a user who may use it, with these settings. */
async function withSettings(...settings: string[]): Promise<string> {
  await postgresStore(admin).get("key");
  return asNewUser("ALTER USER % SUPERUSER", ...settings.map((setting) => `ALTER USER % SET ${setting}`));
}

describe.concurrent.each(SOCKET_CLIENTS)("through %s", (scheme) => {
  test("a transaction is refused by name", async () => {
    const connection = await open(scheme);
    await inTransaction(connection, async ({ handle }) => {
      const taking = (async () => createLock(postgresStore(handle, apart()), "key").acquire())();
      await expect(taking).rejects.toThrow(/transaction, whose rollback would undo a grant/);
    });
  });

  test("a serializable default loses no add", async () => {
    const url = await withSettings("default_transaction_isolation = serializable");
    const options = apart();
    const stores = await Promise.all([1, 2, 3, 4].map(async () => (await open(scheme, url)).store(options)));
    const counters = stores.map((store) => createCounter(store, "views", { flush() {}, delay: Infinity }));
    await Promise.all(
      counters.map(async (counter, at) => {
        for (let add = 0; add < 20; add++)
          await Promise.all([counter.add("key"), stores[at].set("plain", "value")]);
      }),
    );
    expect(await counters[0].pending("key")).toBe(80);
  });

  test("text stays text where a backslash escapes", async () => {
    const url = await withSettings("standard_conforming_strings = off");
    const store = (await open(scheme, url)).store(apart());
    const text = "\\'; SELECT 1/0; -- $1 :key $$";
    await store.set(text, text);
    expect(await store.get(text)).toBe(text);
  });

  test("a server that is read-only, or is not there, is named", async () => {
    const readOnly = await open(scheme, await withSettings("default_transaction_read_only = on"));
    expect(await failureOf(readOnly.store().set("key", "value"))).toEqual(
      refusal("passes", /read-only.*primary/),
    );
    const nowhere = await open(scheme, `postgres://postgres@127.0.0.1:${await freePort()}/postgres`);
    expect(await failureOf(nowhere.store().set("key", "value"))).toEqual(
      refusal("passes", /cannot be reached/),
    );
  });

  test("a wrong user or database is named", async () => {
    const set = async (url: string) => failureOf((await open(scheme, url)).store().set("key", "value"));
    expect(await set(urls.postgres.replace("postgres@", "nobody@"))).toEqual(
      refusal("lasts", /refused the user/),
    );
    expect(await set(`${urls.postgres}_missing`)).toEqual(refusal("lasts", /no such database/));
  });

  test("a subscriber hears that its connection was cut, and can listen again", async () => {
    const proxy = own(await startProxy(urls.postgres));
    const store = (await open(scheme, proxy.url)).store(apart());
    const heard: string[] = [];
    const subscriber = { onMessage: (text) => heard.push(text), onLost: () => heard.push("lost") };
    await store.subscribe("news", subscriber);
    proxy.cut();
    await until(() => heard.length > 0);
    const unsubscribe = await until(() => store.subscribe("news", subscriber).catch(() => undefined));
    await until(() =>
      store.publish("news", "again").then(
        () => true,
        () => false,
      ),
    );
    await until(() => heard.at(-1) === "again");
    expect(heard[0]).toBe("lost");
    unsubscribe();
  });

  test("behind PgBouncer, nobody counts on LISTEN, and waiters poll", async () => {
    const options = apart();
    const [here, there] = [await open(scheme, urls.pgbouncer), await open(scheme, urls.pgbouncer)];
    const store = here.store(options);
    await expect(store.subscribe("news", silent)).rejects.toThrow(UnsupportedError);
    const cache = createCache(store, "cache", { local: true });
    await cache.fetch("key", () => "value");

    // Its heartbeat would come after its timeout.
    const held = await createLock(there.store(options), "key", { ttl: "10m" }).acquire();
    const waiting = createLock(store, "key", { heartbeat: "10m" }).run(() => "ran");
    await queued(store, "key", 1);
    await held.release();
    expect([await waiting, cache.stats().isListening]).toEqual(["ran", false]);
  });
});

describe.concurrent("a pg client", () => {
  test("whose BEGIN is still on its way grants nothing", async () => {
    const { client, store } = await open("postgres+client");
    const options = apart();
    await store(options).now("key");
    const beginning = client.query("BEGIN");
    await expect(store(options).setNX("key", "value")).rejects.toMatchObject({
      message: expect.stringMatching(INSIDE),
      outcomeUnknown: true,
    });
    await beginning;
    expect(await failureOf(store(options).set("key", "value"))).toEqual(refusal("lasts", INSIDE));
    await client.query("ROLLBACK");
    expect(await store(options).setNX("key", "value")).toBe(true);
  });

  test("that was never connected is named", async () => {
    const store = postgresStore(new pg.Client(urls.postgres));
    expect(await failureOf(store.set("key", "value"))).toEqual(refusal("lasts", /not connected/));
  });
});

describe.concurrent("a pg pool", () => {
  function poolOf(max: number, url = urls.postgres): pg.Pool {
    const pool = new pg.Pool({ connectionString: url, max }).on("error", () => {});
    own({ stop: () => pool.ending || pool.end() });
    return pool;
  }

  test("that the user's work has filled is named, and gets no write later", async () => {
    const pool = poolOf(1);
    const options = apart();
    const busy = await pool.connect();
    expect(
      await failureOf(postgresStore(pool, { ...options, requestTimeout: "1s" }).set("key", "value")),
    ).toEqual(refusal("passes", /no free connection.*a small one of its own/));
    busy.release();
    expect(await postgresStore(pool, options).get("key")).toBeUndefined();
  });

  test("that is full for a while holds a subscription up, within the store's own deadline", async () => {
    const pool = poolOf(1);
    const busy = await pool.connect();
    const subscribing = postgresStore(pool, apart()).subscribe("news", silent);
    await sleep(2500).then(() => busy.release());
    expect(await subscribing).toBeTypeOf("function");
  });

  test("grants nothing on a connection that was given back inside a transaction", async () => {
    const pool = poolOf(1);
    const options = apart();
    const leaked = await pool.connect();
    await leaked.query("BEGIN");
    leaked.release();
    await createLock(postgresStore(pool, options), "key").acquire();
    await pool.query("ROLLBACK");
    expect(await createLock(postgresStore(admin, options), "key").isLocked()).toBe(true);
  });

  test("replaces a connection that has gone silent", async () => {
    const proxy = own(await startProxy(urls.postgres));
    const pool = poolOf(1, proxy.url);
    const options = apart();
    await postgresStore(pool, options).get("key");
    proxy.setMode("stall");
    await expect(postgresStore(pool, { requestTimeout: 200 }).get("key")).rejects.toThrow("did not answer");
    await until(() => pool.totalCount === 0);
    proxy.setMode("pass");
    expect(await postgresStore(pool, options).get("key")).toBeUndefined();
  });

  test("listens on one connection for all its stores, outside the pool, until the pool ends", async () => {
    const name = freshName();
    const pool = poolOf(1, `${urls.postgres}?application_name=${name}`);
    const connections = async () =>
      (await rowsOf("SELECT 1 FROM pg_stat_activity WHERE application_name = $1", [name])).length;
    await Promise.all([1, 2, 3].map(() => postgresStore(pool, apart()).subscribe("news", silent)));
    expect([await connections(), pool.idleCount]).toEqual([2, 1]);
    await pool.end();
    await until(async () => (await connections()) === 0);
  });
});

describe.concurrent("a client", () => {
  test.each([...SOCKET_CLIENTS, "postgres+client"])("of %s that has closed is named", async (scheme) => {
    const { store, close } = await open(scheme);
    await store(apart()).get("key");
    await close();
    const setting = store().set("key", "value");
    // Bun has one error for this and for a connection that was lost.
    if (scheme === "postgres+bun") await expect(setting).rejects.toThrow("or its client is closed");
    else expect(await failureOf(setting)).toEqual(refusal("lasts", /client is closed/));
  });

  test.each(SOCKET_CLIENTS.slice(1))(
    "of %s that is reserved and inside a transaction grants nothing",
    async (scheme) => {
      const reserved = await (await open(scheme)).client.reserve();
      const store = postgresStore(reserved, { ...apart(), table: freshName() });
      expect(await store.setNX("outside", "value")).toBe(true);
      await reserved`BEGIN`;
      await expect(createLock(store, "key").tryAcquire()).rejects.toThrow(INSIDE);
      await reserved`COMMIT`;
      expect(await createLock(store, "key").isLocked()).toBe(false);
      reserved.release();
    },
  );

  test("with one connection says that a call ran in a transaction, and keeps later ones out", async () => {
    const sql = postgres(urls.postgres, { max: 1 });
    own({ stop: () => sql.end() });
    const store = postgresStore(sql, apart());
    // A read also asks for the time, which may take one more statement.
    await Promise.all([store.get("key"), store.now("key")]);
    await sql`BEGIN`;
    const unknown = { message: expect.stringMatching(INSIDE), outcomeUnknown: true };
    await expect(store.set("first", "value")).rejects.toMatchObject(unknown);
    expect(await failureOf(store.set("second", "value"))).toEqual(refusal("lasts", INSIDE));
    await sql`COMMIT`;
    expect(await store.get("second")).toBeUndefined();
  });

  test("that is a function is not called, and one that a function makes is used", async () => {
    const sql = postgres(urls.postgres, { transform: postgres.toPascal, max: 1 });
    own({ stop: () => sql.end() });
    const neon = neonClient(urls.neon, { arrayMode: false, fullResults: true });
    for (const source of [sql, () => sql, Promise.resolve(sql), neon, async () => neon]) {
      expect(await createLock(postgresStore(source, apart()), "key").run(() => "ran")).toBe("ran");
    }
  });

  test("of the wrong kind is refused with what to pass", () => {
    expect(() => postgresStore(urls.postgres)).toThrow("new pg.Pool");
    expect(() => postgresStore({ transaction() {}, select() {} })).toThrow("pass the client under it");
    expect(() => postgresStore({ query() {} })).toThrow("client must be a pool or client from pg");
  });

  test.each(["postgres://user:secret@127.0.0.1/db", "host=127.0.0.1 password=secret"])(
    "has its password in no error, if %s is passed in its place",
    async (text) => {
      expect(() => postgresStore(text)).toThrow(/^(?!.*secret)/);
      await expect(assertHeldIn(text, undefined)).rejects.toThrow(/^(?!.*secret)/);
    },
  );
});
