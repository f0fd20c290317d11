import { refuse, show } from "../../src/core/checks.ts";
import { LockLostError, StoreError } from "../../src/core/errors.ts";
import type { Lease } from "../../src/lock/types.ts";
import { evidenceOf } from "../../src/store/evidence.ts";
import { withoutSecrets } from "../shared/adapter.ts";
import { unpack } from "../shared/text.ts";
import { printable } from "../sql/backend.ts";
import { transactionOf } from "./clients.ts";
import { lockRowOn } from "./dialect.ts";
import { Query } from "./query.ts";
import { NO_TABLE, sqlStateOf } from "./refusals.ts";

/**
 * The open transaction that `assertHeldIn` takes: a `pg` client after `BEGIN`, or what `sql.begin` or PGlite's
 * `transaction` passes to its callback.
 *
 * @example
 * ```ts
 * import type { PostgresTransaction } from "oncely/postgres";
 * import pg from "pg";
 *
 * const client = new pg.Client(process.env.DATABASE_URL);
 * await client.connect();
 * await client.query("BEGIN");
 * const transaction: PostgresTransaction = client;
 * await client.end();
 * ```
 */
export type PostgresTransaction =
  { query(...args: never[]): unknown } | { unsafe(...args: never[]): unknown };

const ACTION = "check a lease in a transaction";

function refuseTransaction(given: unknown): never {
  const remedy =
    "Pass the pg client that has sent BEGIN, or what sql.begin or PGlite's transaction gives its callback";
  return refuse(
    withoutSecrets(given),
    "transaction",
    ACTION,
    "an open Postgres transaction",
    TypeError,
    remedy,
  );
}

/**
 * Makes a Postgres transaction commit only while a lock is held, so that a holder that paused cannot write after its
 * successor. It checks the lease, and keeps every successor out until the transaction ends. Call it just before the
 * commit: until then, no lease on that key can be renewed or released.
 *
 * @param transaction Your open transaction.
 * @param lease The lease of a lock on a `postgresStore` in the same database.
 * @throws {LockLostError} If the lease has ended. Roll the transaction back.
 *
 * @example
 * ```ts
 * import { createLock } from "oncely";
 * import { assertHeldIn, postgresStore } from "oncely/postgres";
 * import postgres from "postgres";
 *
 * const sql = postgres(process.env.DATABASE_URL!);
 * await createLock(postgresStore(sql), "account:7").run((lease) =>
 *   sql.begin(async (transaction) => {
 *     await transaction`SELECT 'your writes'`;
 *     await assertHeldIn(transaction, lease);
 *   }),
 * );
 * await sql.end();
 * ```
 */
export async function assertHeldIn(transaction: PostgresTransaction, lease: Lease): Promise<void> {
  const run = transactionOf(transaction) ?? refuseTransaction(transaction);
  const evidence = evidenceOf(lease);
  const place = evidence?.stores.map((store) => store.oncelyTraits?.table).findLast(Boolean);
  if (!evidence || !place?.used) {
    const remedy = "For a once, or a lock on another store, have the write check its fence";
    refuse(lease, "lease", ACTION, "the lease of a lock on a postgresStore", TypeError, remedy);
  }
  lease.assertHeld();

  const { key, name, isShownBy } = evidence;
  const table = place.used.name;
  const values = { prefix: printable(place.prefix), key: printable(key) };
  const rows = await run(new Query(lockRowOn(table)), values).catch((cause) => {
    // Any other error is the transaction's own, and the user may have a retry for it.
    if (sqlStateOf(cause) !== NO_TABLE) throw cause;
    const why = `this database has no table ${table}. Begin the transaction in the store's database`;
    throw new StoreError(`Cannot check lock ${show(name)}: ${why}`, { cause });
  });
  const [row] = rows ?? refuseTransaction(transaction);
  if (row && isShownBy(unpack(String(row[0])), Number(row[1]))) return;
  throw new LockLostError(`Lock ${show(name)} was lost: the transaction's database does not show it as held`);
}
