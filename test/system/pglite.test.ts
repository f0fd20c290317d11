import { describe, expect, test } from "vitest";
import { assertHeldIn, postgresStore } from "../../adapters/postgres.ts";
import { createLock, createSequence, LockLostError } from "../../mod.ts";
import { failureOf, refusal, resources } from "../adapters/fixtures/refusals.ts";
import { runsInATransaction } from "../adapters/postgres/fixtures/run-in-suite.ts";
import type { Backend } from "../fixtures/backends.ts";
import { connect } from "../fixtures/clients.ts";
import { sleep } from "../fixtures/events.ts";
import { handsOver } from "../lock/fixtures/hand-over.ts";
import { conforms } from "../testing/fixtures/conforms.ts";

const { client, store: storeOn } = resources()(await connect("pglite:"));
const fleet: Backend["fleet"] = (size) => {
  const options = { prefix: crypto.randomUUID(), requestTimeout: "20s" };
  return Array.from({ length: size }, () => storeOn(options));
};

describe.concurrent("PGlite", () => {
  conforms({ fleet });
  handsOver({ fleet });
});

describe.each([
  ["transaction()", (work) => client.transaction(work)],
  [
    "a plain BEGIN",
    async (work) => {
      await client.exec("BEGIN");
      const outcome = work(client);
      await client.exec(
        await outcome.then(
          () => "COMMIT",
          () => "ROLLBACK",
        ),
      );
      return outcome;
    },
  ],
])("runIn on PGlite, after %s", (_, begin) => {
  runsInATransaction(async () => ({
    store: fleet(1)[0],
    outside: client,
    transact: (work) =>
      begin((handle) => work({ handle, run: async (sql) => (await handle.query(sql)).rows })),
  }));
});

describe("with a transaction on PGlite", () => {
  test("the store waits for it to end, and names it if it does not", async () => {
    const [store] = fleet(1);
    await client.exec("BEGIN");
    expect(await failureOf(store.set("key", "value"))).toEqual(refusal("passes", /inside a transaction/));
    const taking = createLock(store, "key").acquire();
    setTimeout(() => client.exec("ROLLBACK"), 50);
    await taking;
    expect(await createLock(store, "key").isLocked()).toBe(true);
  });

  test("a call that begins beside it succeeds, whichever comes first", async () => {
    const sequence = createSequence(fleet(1)[0], "key");
    const delayed = async (ticks: number, work: () => Promise<unknown>) => {
      for (let tick = 0; tick < ticks; tick++) await undefined;
      return work();
    };
    const transact = () => client.transaction((transaction) => transaction.query("SELECT 1"));
    for (let lead = 0; lead < 60; lead++) {
      const [number] = await Promise.all([delayed(10, () => sequence.next()), delayed(lead, transact)]);
      expect(number).toBe(lead + 1);
    }
  });

  test("calls get their turn between transactions that never pause", async () => {
    const [store] = fleet(1);
    let isOver = false;
    const loops = [1, 2].map(async () => {
      while (!isOver) await client.transaction(() => sleep(2));
    });
    await sleep(5);
    const results = await Promise.allSettled([
      store.setNX("plain", "value"),
      createSequence(store, "key").next(),
    ]);
    isOver = true;
    await Promise.all(loops);
    expect(results.map(({ value }) => value)).toEqual([true, 1]);
  });

  test("a call from inside it is named, and never lands", async () => {
    const store = storeOn({ prefix: crypto.randomUUID(), requestTimeout: "2s" });
    expect(await client.transaction(() => failureOf(store.set("key", "value")))).toEqual(
      refusal("passes", /Call the store outside/),
    );
    expect(await store.get("key")).toBeUndefined();
  });

  test("it checks a lease, and is itself no client", async () => {
    const lock = createLock(fleet(1)[0], "key");
    const lease = await lock.acquire();
    await client.transaction(async (transaction) => {
      expect(() => postgresStore(transaction)).toThrow("This is a transaction");
      await assertHeldIn(transaction, lease);
    });
    await expect(assertHeldIn(client, lease)).rejects.toThrow("must be an open Postgres transaction");
    await lock.forceRelease();
    await expect(client.transaction((transaction) => assertHeldIn(transaction, lease))).rejects.toThrow(
      LockLostError,
    );
  });
});

test("PGlite has one table whatever its path, closed to a data API, and names its loss", async () => {
  const store = storeOn({ table: "kept", requestTimeout: "20s" });
  const next = () => createSequence(store, "invoices").next();
  await client.exec(`CREATE ROLE anon; ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO anon;
    CREATE SCHEMA acme; SET search_path TO acme`);
  const first = await next();
  await client.exec("SET search_path TO public");
  expect([first, await next()]).toEqual([1, 2]);
  const { rows } = await client.query("SELECT has_table_privilege('anon', 'public.kept', 'SELECT') AS may");
  expect(rows).toEqual([{ may: false }]);
  await client.exec("DROP TABLE kept");
  await expect(next()).rejects.toThrow("has lost its table");
});
