import { describe, expect, test } from "vitest";
import { assertHeldIn } from "../../../adapters/postgres.ts";
import {
  createJob,
  createLock,
  createOnce,
  createSemaphore,
  LockLostError,
  LockTimeoutError,
  memoryStore,
  migratingStore,
} from "../../../mod.ts";
import { urls } from "../../fixtures/backends.ts";
import { sleep, until } from "../../fixtures/events.ts";
import { admin, apart, freshName, open, rowsOf, SOCKET_CLIENTS } from "./fixtures/database.ts";
import { inTransaction } from "./fixtures/transaction.ts";

async function ledger(): Promise<{ write(who: string): string; writers(): Promise<unknown[]> }> {
  const table = freshName();
  await admin.query(`CREATE TABLE ${table} (who text)`);
  return {
    write: (who) => `INSERT INTO ${table} VALUES ('${who}')`,
    writers: async () => (await rowsOf(`SELECT who FROM ${table}`)).map(({ who }) => who),
  };
}

const setUps = SOCKET_CLIENTS.flatMap((scheme) => [
  { scheme, route: "directly", url: urls.postgres },
  { scheme, route: "behind PgBouncer", url: urls.pgbouncer },
]);

describe.each(setUps)("through $scheme, $route", ({ scheme, url }) => {
  async function twoProcesses() {
    const options = apart();
    const here = await open(scheme, url);
    return { here, store: here.store(options), other: (await open()).store(options), ...(await ledger()) };
  }

  test.concurrent("a holder that has lost its lock without knowing it cannot commit", async () => {
    const { here, store, other, write, writers } = await twoProcesses();
    const lease = await createLock(store, "key é\0", { ttl: "1h" }).acquire({ id: "alice" });
    const commit = (who: string) =>
      inTransaction(here, async ({ handle, run }) => {
        await run(write(who));
        await assertHeldIn(handle, lease);
      });
    await commit("while held");
    await createLock(other, "key é\0").forceRelease();
    await createLock(other, "key é\0").acquire({ id: "alice" });
    await expect(commit("too late")).rejects.toThrow(LockLostError);
    expect(await writers()).toEqual(["while held"]);
  });

  test.concurrent("a successor waits for the commit, however long after the term, and gets a whole term", async () => {
    const { here, store, other, write, writers } = await twoProcesses();
    const lease = await createLock(store, "key").acquire({ ttl: 3000 });
    // The transaction outlasts the successor's term, and its patience with a store that fails.
    const successor = createLock(Object.assign(other, { requestTimeout: 1000 }), "key", { ttl: 3000 });
    let seen: Promise<unknown>;
    await inTransaction(here, async ({ handle, run }) => {
      await run(write("first"));
      await assertHeldIn(handle, lease);
      expect(await successor.tryAcquire()).toBeUndefined();
      seen = successor.run(writers);
      await until(() => lease.expiresIn === 0);
      await expect(successor.acquire({ timeout: 600 })).rejects.toThrow(LockTimeoutError);
    });
    expect(await seen).toEqual(["first"]);
  });

  test.concurrent("a client that is in no transaction is refused", async () => {
    const { here, store } = await twoProcesses();
    const lease = await createLock(store, "key").acquire();
    await expect(assertHeldIn(here.client, lease)).rejects.toThrow("must be an open Postgres transaction");
  });
});

describe.concurrent("assertHeldIn", () => {
  test("goes by the server's clock, even in a transaction that began within the term", async () => {
    const connection = await open();
    const lock = createLock(connection.store(apart()), "key");
    const lease = await lock.acquire({ ttl: 500 });
    const unaware = Object.assign(lease, { assertHeld() {} });
    await inTransaction(connection, async ({ handle }) => {
      await until(async () => !(await lock.isLocked()));
      await expect(assertHeldIn(handle, unaware)).rejects.toThrow(LockLostError);
    });
  });

  test("takes the lease of any lock on Postgres, wrapped or moving, in any table", async () => {
    const connection = await open();
    const store = connection.store({ ...apart(), table: freshName() });
    const check = (lease) =>
      inTransaction(connection, ({ handle }) => assertHeldIn(handle, lease)).then(() => "held");
    const moving = migratingStore({ from: store, to: memoryStore(), phase: () => "both" });
    const semaphore = createSemaphore(store, "pool", { limit: 2 });
    await semaphore.acquire();
    expect([
      await semaphore.run(check),
      await createLock({ ...store }, "wrapped").run(check),
      await createLock(moving, "moving").run(check),
      (await createJob(store, "job").run("key", check)).value,
      await createOnce(store, "once").run("key", check),
    ]).toEqual(Array(5).fill("held"));
  });

  test.for([
    ["once", createOnce],
    ["job", createJob],
  ] as const)("keeps the run of a %s that has been interrupted from committing", async ([, create]) => {
    const [connection, { write, writers }] = [await open(), await ledger()];
    const feature = create(connection.store(apart()), "charges");
    const commit = (who: string, run: unknown) =>
      inTransaction(connection, async ({ handle, run: send }) => {
        await send(write(who));
        await assertHeldIn(handle, run);
      });
    const stale = async (run) => {
      await feature.interrupt("key");
      await feature.run("key", (next) => commit("successor", next));
      await commit("too late", run);
    };
    await expect(feature.run("key", stale)).rejects.toThrow(LockLostError);
    expect(await writers()).toEqual(["successor"]);
  });

  test("lets a semaphore's holders renew, though each commits only once the other has checked", async () => {
    const semaphore = createSemaphore((await open()).store(apart()), "pool", { limit: 2, ttl: "1h" });
    const leases = [await semaphore.acquire(), await semaphore.acquire()];
    const connection = await open();
    let [checks, isOver] = [0, false];
    const relay = async (handle, lease): Promise<void> => {
      await assertHeldIn(handle, lease);
      const own = ++checks;
      for (let waits = 0; waits < 20 && checks === own; waits++) await sleep(5);
    };
    const committing = leases.map(async (lease) => {
      while (!isOver) await inTransaction(connection, ({ handle }) => relay(handle, lease));
    });
    await until(() => checks > 2);
    const renewed = await Promise.allSettled(leases.map((lease) => lease.renew()));
    isOver = true;
    await Promise.all(committing);
    expect(renewed).toEqual(Array(2).fill({ status: "fulfilled", value: true }));
  });

  test("asks the server whether a pg client that cannot tell is in a transaction", async () => {
    const { client } = await open("postgres+client");
    const lease = await createLock((await open()).store(apart()), "key").acquire();
    client.getTransactionStatus = undefined;
    await expect(assertHeldIn(client, lease)).rejects.toThrow("must be an open Postgres transaction");
    await client.query("BEGIN");
    await expect(assertHeldIn(client, lease)).resolves.toBeUndefined();
    await client.query("COMMIT");
  });

  test("refuses a pg client before BEGIN, a lease from another store, and one that was released", async () => {
    const { client, store } = await open("postgres+client");
    const lease = await createLock(store(apart()), "key").acquire();
    await expect(assertHeldIn(client, lease)).rejects.toThrow("must be an open Postgres transaction");
    for (const wrong of [undefined, { fence: 1 }, await createLock(memoryStore(), "key").acquire()]) {
      await expect(assertHeldIn(client, wrong)).rejects.toThrow(
        "must be what a lock, a job or once.run on a postgresStore gives its work",
      );
    }
    await lease.release();
    await expect(assertHeldIn(client, lease)).rejects.toThrow(LockLostError);
  });

  test("says so when the transaction is in another database", async () => {
    const lease = await createLock((await open()).store(apart()), "key").acquire();
    const elsewhere = await open("postgres", urls.postgres.replace(/postgres$/, "template1"));
    await expect(inTransaction(elsewhere, ({ handle }) => assertHeldIn(handle, lease))).rejects.toThrow(
      "Begin the transaction in the store's database",
    );
  });
});
