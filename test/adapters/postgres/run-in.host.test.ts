import { describe, expect, test, vi } from "vitest";
import { postgresStore, runIn } from "../../../adapters/postgres.ts";
import { createCache, createOnce, LimitError, memoryStore, TimeoutError } from "../../../mod.ts";
import { unused } from "../../cache/fixtures/caches.ts";
import { urls } from "../../fixtures/backends.ts";
import { deferred, sleep, until } from "../../fixtures/events.ts";
import { held } from "../../work/once/fixtures/held.ts";
import { freshDatabase, here, openAs, SOCKET_POOLS } from "./fixtures/clients.ts";
import { apart } from "./fixtures/database.ts";
import {
  cannotCommit,
  type Kit,
  racesInTransactions,
  runsInATransaction,
  shopOn,
  stateOf,
} from "./fixtures/run-in-suite.ts";
import { inTransaction } from "./fixtures/transaction.ts";

async function kitOf(kind = "pg", url = urls.postgres, options = {}, connections = 3) {
  const { client } = await openAs(kind, url, connections);
  const transact: Kit["transact"] = (work) =>
    inTransaction({ client }, ({ handle, run }) =>
      work({ handle, run: (sql) => run(sql).then((result) => result.rows ?? [...result]) }),
    );
  return { client, store: postgresStore(client, { ...apart(), ...options }), outside: client, transact };
}

/** Each call gets a new function, as when it is written in place. */
async function kitOfFunctions(): Promise<Kit> {
  const { client, store, transact } = await kitOf();
  const over = (connection) => async (sql, params) => (await connection.query(sql, params)).rows;
  return {
    store,
    outside: over(client),
    transact: (work) =>
      transact((open) =>
        work({
          run: open.run,
          get handle() {
            return over(open.handle);
          },
        }),
      ),
  };
}

const kits = [
  ...[...SOCKET_POOLS, ...here("pg 8.16")].map((kind) => [kind, () => kitOf(kind)] as const),
  ...here("pg", "postgres.js", "Bun").map(
    (kind) => [`${kind} behind PgBouncer`, () => kitOf(kind, urls.pgbouncer)] as const,
  ),
  ["a function", kitOfFunctions] as const,
];

describe.each(kits)("runIn through %s", (_, openKit) => {
  runsInATransaction(openKit);
  racesInTransactions(openKit);
});

async function setUp(...args: Parameters<typeof kitOf>) {
  const kit = await kitOf(...args);
  return { ...kit, ...(await shopOn(kit)) };
}

describe("runIn beside run", () => {
  test.for([
    ["commits", "first"],
    ["rolls back", "by run"],
  ] as const)(
    "run waits for a transaction that %s, for longer than a request may take",
    async ([how, result]) => {
      const { store, charges, begin } = await setUp("pg", urls.postgres, { requestTimeout: "2s" });
      // An earlier failure must not be taken for that of the transaction.
      await charges.run("k", () => Promise.reject(new Error("declined"))).catch(() => {});
      const first = await begin();
      const waiting = charges.run("k", () => "by run");
      const asked = await Promise.all([
        charges.tryRun("k", unused),
        charges.status("k"),
        charges.forget("k"),
      ]);
      expect(asked).toEqual([{ status: "running" }, { state: "failed", attempts: 1 }, false]);
      await expect(charges.run("k", unused, { timeout: store.requestTimeout + 100 })).rejects.toThrow(
        TimeoutError,
      );
      await first.end(how);
      expect([await waiting, await charges.status("k")]).toEqual([result, { state: "done", attempts: 2 }]);
    },
  );

  test("run waits for a transaction on a new key too", async () => {
    const { store, charges, begin } = await setUp();
    await store.get("makes the table");
    const first = await begin();
    expect(await charges.tryRun("k", unused)).toEqual({ status: "running" });
    const waiting = charges.run("k", unused);
    await first.end("commits");
    expect(await waiting).toBe("first");
  });

  test("it waits for a run, and lets that renew and end meanwhile", async () => {
    const { store, pay, payers } = await setUp();
    const first = await held(createOnce(store, "charges", { leaseTtl: "3s" }));
    const waiting = pay("second");
    await expect(pay("hurried", "k", { timeout: 3200 })).rejects.toThrow(TimeoutError);
    expect([await first.end("by run"), await waiting, await payers()]).toEqual(["by run", "by run", []]);
  });

  test("from a snapshot, it does not wait for a run whose end it could not see", async () => {
    const { charges, transact, payIn } = await setUp();
    const first = await held(charges);
    const paying = transact(async (open) => {
      await open.run("SET TRANSACTION ISOLATION LEVEL SERIALIZABLE");
      return payIn(open, "second");
    });
    await expect(paying).rejects.toSatisfy((error) => stateOf(error) === "40001");
    await first.end("by run");
  });

  test("it takes over from a run that was interrupted, with the next attempt and a higher fence", async () => {
    const { charges, transact } = await setUp();
    const first = await held(charges);
    await charges.interrupt("k");
    const { attempt, fence } = await transact(({ handle }) =>
      runIn(handle, charges, "k", ({ attempt, fence }) => ({ attempt, fence })),
    );
    expect([attempt, fence > first.context.fence]).toEqual([2, true]);
    await expect(first.end("stale")).rejects.toThrow("its lease was lost");
  });

  test("a key runs again after its ttl, and work may outlast both that and the lease", async () => {
    const { store, transact } = await setUp();
    const brief = createOnce(store, "brief", { ttl: 1, leaseTtl: 1 });
    const slow = (once, value) =>
      transact(({ handle }) => runIn(handle, once, "k", () => sleep(20).then(() => value)));
    expect(await slow(brief, 1)).toBe(1);
    await until(async () => (await brief.status("k")).state === "idle");
    const lasting = createOnce(store, "brief", { ttl: Infinity, leaseTtl: 1 });
    expect([await slow(lasting, 2), await slow(lasting, 3)]).toEqual([2, 2]);
  });
});

describe("runIn's table", () => {
  test("is made in the first transactions, through a pool that they fill, and is not missed after a rollback", async () => {
    const database = await freshDatabase();
    const { charges, transact, payIn, pay, payers } = await setUp("pg", database.url, {}, 4);
    const declining = transact(async (open) => {
      for (const key of "ab") await payIn(open, "undone", key);
      throw new Error("declined");
    });
    await expect(declining).rejects.toThrow("declined");
    expect(await database.tables()).toEqual([]);
    const keys = [..."aabbccdd"];
    expect(await Promise.all(keys.map((key) => pay(key, key)))).toEqual(keys);
    expect([await payers(), await database.tables()]).toEqual([[..."abcd"], ["oncely.oncely"]]);
    expect(await charges.run("a", unused)).toBe("a");
  });

  test("is found without the store's own client, whatever the search_path", async () => {
    const { transact } = await setUp();
    const opener = vi.fn(() => Promise.reject(new Error("no connection")));
    const charges = createOnce(postgresStore(opener, apart()), "charges");
    const pay = (value: string) =>
      transact(async ({ handle, run }) => {
        await run("SET LOCAL search_path TO nowhere");
        return runIn(handle, charges, "k", () => value);
      });
    expect([await pay("first"), await pay("second"), opener.mock.calls]).toEqual(["first", "first", []]);
  });

  test("that was made after a transaction's snapshot has it run again", async () => {
    const { url } = await freshDatabase();
    const { transact, payIn } = await setUp("pg", url);
    const paying = transact(async (open) => {
      await open.run("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ");
      await open.run("SELECT 1");
      await (await kitOf("pg", url)).store.get("makes the table");
      return payIn(open, "first");
    });
    await expect(paying).rejects.toMatchObject({
      code: "40001",
      message: expect.stringContaining("run the transaction again"),
    });
  });

  test("that a role may not make comes with the SQL for it", async () => {
    const { url } = await (await freshDatabase()).role("LOGIN");
    const { store, transact } = await kitOf("pg", url);
    const paying = transact(({ handle }) => runIn(handle, createOnce(store, "charges"), "k", unused));
    await expect(paying).rejects.toThrow(/lacks the permission.*CREATE TABLE oncely.oncely/s);
  });

  test("that was dropped, or is another database's, is refused", async () => {
    const [database, other] = [await freshDatabase(), await freshDatabase()];
    const { charges, store, pay } = await setUp("pg", database.url);
    const elsewhere = await kitOf("pg", other.url);
    const payElsewhere = () => elsewhere.transact(({ handle }) => runIn(handle, charges, "k", unused));
    await pay("first", "a");
    await pay("second", "b");
    await expect(payElsewhere()).rejects.toThrow("Begin the transaction in the store's database");
    await elsewhere.store.get("makes the table");
    await expect(payElsewhere()).rejects.toThrow("Begin the transaction in the store's database");

    await database.run("DROP TABLE oncely.oncely");
    await expect(pay("again", "a")).rejects.toThrow("If the table was dropped");
    const logged = vi.spyOn(console, "error").mockImplementation(() => {});
    await store.get("makes the table again").finally(() => logged.mockRestore());
    await expect(pay("again", "a")).rejects.toThrow("has lost its table");
  });
});

describe("runIn", () => {
  test("takes a once on a wrapped store, and tells its listener", async () => {
    const { store, transact } = await setUp();
    const { oncelyTraits: _, ...members } = store;
    const events: string[] = [];
    const charges = createOnce(members, "charges", { onEvent: ({ type }) => events.push(type) });
    for (const value of [1, 2])
      expect(await transact(({ handle }) => runIn(handle, charges, "k", () => value))).toBe(1);
    expect(events).toEqual(["ran", "replayed"]);
  });

  test("commits no work whose result is too large", async () => {
    const { charges, transact, insert, payers } = await setUp("pg", urls.postgres, { maxValueBytes: 1000 });
    const swallowing = transact((open) =>
      expect(
        runIn(open.handle, charges, "k", async () => (await insert(open, "a")).repeat(1000)),
      ).rejects.toThrow(LimitError),
    );
    await expect(swallowing).rejects.toSatisfy(cannotCommit);
    expect(await payers()).toEqual([]);
  });

  test("now and then deletes the onces that have expired, and no other row", async () => {
    const database = await freshDatabase();
    const { client, store, pay } = await setUp("pg", database.url);
    await Promise.all([pay("old", "old"), pay("kept", "kept")]);
    await store.set("lock:a", "expired");
    await database.run("UPDATE oncely.oncely SET expires = 1 WHERE key NOT LIKE '%kept'");
    const chance = vi.spyOn(Math, "random").mockReturnValue(0.001);
    await pay("new", "new").finally(() => chance.mockRestore());
    expect(
      (await client.query("SELECT key FROM oncely.oncely ORDER BY 1")).rows.map(({ key }) => key),
    ).toEqual(["lock:a", "once:charges:kept", "once:charges:new"]);
  });

  test("that fails after its transaction has ended leaves the connection's next one alone", async () => {
    const { charges, transact, insert, payers } = await setUp("pg", urls.postgres, {}, 1);
    const [begun, ended] = [deferred(), deferred()];
    let forgotten: Promise<unknown>;
    await transact(async ({ handle }) => {
      forgotten = runIn(handle, charges, "k", () => begun.resolve() ?? ended.promise);
      await begun.promise;
    });
    await transact(async (open) => {
      ended.reject(new Error("declined"));
      await expect(forgotten).rejects.toThrow("declined");
      await insert(open, "next");
    });
    expect(await payers()).toEqual(["next"]);
  });

  test("that nobody awaited leaves its key to no other transaction", async () => {
    const { charges, transact } = await setUp("pg", urls.postgres, {}, 1);
    const [begun, ended] = [deferred(), deferred()];
    let forgotten: Promise<unknown>;
    await transact(async ({ handle }) => {
      forgotten = runIn(handle, charges, "k", () => begun.resolve() ?? ended.promise);
      await begun.promise;
    });
    ended.resolve();
    await expect(forgotten).rejects.toThrow(/its transaction has ended.*Await runIn/);
    expect(await charges.tryRun("k", unused)).toEqual({ status: "running" });
  });

  test("says what is wrong with its arguments, and keeps a password out of that", async () => {
    const { store, charges, transact } = await setUp();
    await transact(async ({ handle }) => {
      for (const once of [undefined, createCache(store, "c"), createOnce(memoryStore(), "charges")])
        await expect(runIn(handle, once, "k", unused)).rejects.toThrow(
          "what createOnce made of a postgresStore",
        );
      await expect(runIn(handle, charges, undefined, unused)).rejects.toThrow("key must be");
      await expect(runIn(handle, charges, "k", "work")).rejects.toThrow("work must be a function");
      await expect(runIn(handle, charges, "k", unused, { fingerprnt: 1 })).rejects.toThrow("fingerprnt");
    });
    const refusal = (given) => runIn(given, charges, "k", unused).catch((error) => error);
    expect((await refusal("postgres://ada:secret@127.0.0.1/shop")).message).toMatch(
      /^(?!.*secret).*open Postgres transaction/,
    );
    expect((await refusal({ $queryRawUnsafe() {} })).message).toContain("For Prisma, pass (sql, params)");
    expect((await refusal(async () => 1)).message).toContain("must be a list of rows");
  });
});
