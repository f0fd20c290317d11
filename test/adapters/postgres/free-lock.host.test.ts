import { describe, expect, test } from "vitest";
import { NOW } from "../../../adapters/postgres/dialect.ts";
import { postgresStore } from "../../../adapters/postgres.ts";
import { createLock } from "../../../mod.ts";
import { urls } from "../../fixtures/backends.ts";
import { sleep } from "../../fixtures/events.ts";
import { startProxy } from "../../fixtures/proxy.ts";
import { queued } from "../../lock/fixtures/queue.ts";
import { testFreeLocks, type Wire } from "../fixtures/free-lock.ts";
import { admin, apart, freshName, open, own, rowsOf, SOCKET_CLIENTS } from "./fixtures/database.ts";

const table = freshName();
await postgresStore(admin, { table }).get("key");

/** Passes for a pg client, and sends each statement over the wire. */
function over(wire: Wire) {
  return {
    connect() {},
    escapeLiteral() {},
    getTransactionStatus: () => "I",
    // A changed statement cannot have the name that the store gave it.
    query: (config) => wire(config.text, (text) => admin.query({ ...config, name: undefined, text })),
  };
}

testFreeLocks({
  store: (options, wire) => postgresStore(over(wire), { ...options, table, notifications: false }),
  at: (time, sql) => sql.replaceAll(NOW, `${time}::float8`),
  rows: (prefix) => rowsOf(`SELECT key, value, expires FROM ${table} WHERE prefix = $1`, [prefix]),
  readsAsItSteps: true,
});

describe.each(SOCKET_CLIENTS)("on the wire of %s", (scheme) => {
  /** A process that has connected and done nothing else. */
  async function newProcess(options: object) {
    const proxy = own(await startProxy(urls.postgres));
    const { client } = await open(scheme, proxy.url);
    // Each connection of the pool that a call may get.
    await Promise.all(
      Array.from({ length: 10 }, () => (client.unsafe ?? client.query).call(client, "SELECT 1")),
    );
    const store = postgresStore(client, { ...options, notifications: false });
    const tripsOf = async (work: () => Promise<unknown>) => {
      const before = proxy.roundTrips;
      await work();
      // A sweep or a reading of the clock would not be waited for.
      await sleep(20);
      return proxy.roundTrips - before;
    };
    const lock = createLock(store, "key", { heartbeat: "1m" });
    return { store, lock, tripsOf, turn: () => tripsOf(() => lock.run(() => {})) };
  }

  test("a free lock is two round trips: new, warm, and on a key that others have just used", async () => {
    const options = apart();
    await postgresStore(admin, options).get("key");
    const [one, two] = [await newProcess(options), await newProcess(options)];
    const trips = [];
    for (const process of [one, one, two, one, two]) trips.push(await process.turn());
    expect(trips).toEqual([2, 2, 2, 2, 2]);
  });

  test("a new process learns in one round trip that a lock is busy", async () => {
    const options = apart();
    await createLock(postgresStore(admin, options), "key").acquire();
    const { lock, tripsOf } = await newProcess(options);
    expect(await tripsOf(() => lock.tryAcquire())).toBe(1);
  });

  test("a first lock makes its table, or finds one that is not where it would be made", async () => {
    const [name, schema] = [freshName(), freshName()];
    await admin.query(`CREATE SCHEMA ${schema}`);
    const options = apart();
    const first = await newProcess({ ...options, table: `${schema}.${name}` });
    await first.lock.acquire();
    expect(await (await newProcess({ ...options, table: name })).lock.tryAcquire()).toBeUndefined();
  });
});

test("a release that meets a waiter swaps without a read", async () => {
  const options = { ...apart(), table, notifications: false };
  const verbs: string[] = [];
  const store = postgresStore(
    over((sql, send) => verbs.push(sql.split(" ")[0]) && send(sql)),
    options,
  );
  const lease = await createLock(store, "key").acquire();
  const other = postgresStore(admin, options);
  const waiting = createLock(other, "key").run(() => "ran");
  await queued(other, "key", 1);
  verbs.length = 0;
  await lease.release();
  expect([verbs.slice(0, 2), await waiting]).toEqual([["WITH", "UPDATE"], "ran"]);
});

test("of a new client's burst of locks, only a few carry the search for the table", async () => {
  let searches = 0;
  const wire: Wire = (sql, send) => {
    if (sql.includes("pg_catalog.pg_class")) searches++;
    return send(sql);
  };
  const store = postgresStore(over(wire), { ...apart(), table });
  await Promise.all(Array.from({ length: 50 }, (_, at) => createLock(store, `key ${at}`).run(() => {})));
  expect(searches).toBeLessThanOrEqual(11);
});
