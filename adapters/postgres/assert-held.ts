import { refuse, show } from "../../src/core/checks.ts";
import { LockLostError, StoreError } from "../../src/core/errors.ts";
import type { Lease } from "../../src/lock/types.ts";
import type { OnceContext } from "../../src/once/types.ts";
import { evidenceOf } from "../../src/store/evidence.ts";
import { unpack } from "../shared/text.ts";
import { printable } from "../sql/backend.ts";
import { lockRowOn } from "./dialect.ts";
import { Query } from "./query.ts";
import { NO_TABLE } from "./refusals.ts";
import { hasState, type PostgresTransaction, transactionOf } from "./transactions.ts";

const ACTION = "check a lease in a transaction";

/**
 * Makes a Postgres transaction commit only while a lease is held, so that a holder that paused cannot write after its
 * successor. It checks the lease, and keeps every successor out until the transaction ends. Call it just before the
 * commit: until then, no lease on that key can be renewed or released.
 *
 * @param transaction Your open transaction.
 * @param lease What a lock, a job or `once.run` has given your work, on a `postgresStore` in the same database.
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
export async function assertHeldIn(
  transaction: PostgresTransaction,
  lease: Lease | OnceContext,
): Promise<void> {
  const { sendChecked } = transactionOf(transaction, ACTION);
  const evidence = evidenceOf(lease);
  const place = evidence?.stores.map((store) => store.oncelyTraits?.table).findLast((each) => each?.used);
  if (!evidence || !place?.used) {
    const constraint = "what a lock, a job or once.run on a postgresStore gives its work";
    const remedy = "runIn needs no check. On another store, have the write check its fence";
    refuse(lease, "lease", ACTION, constraint, TypeError, remedy);
  }
  evidence.assertHeld();

  const { key, noun, name, isShownBy } = evidence;
  const table = place.used.name;
  const values = { prefix: printable(place.prefix), key: printable(key) };
  const [row] = await sendChecked(new Query(lockRowOn(table)), values).catch((cause) => {
    // Any other error is the transaction's own, and the user may have a retry for it.
    if (!hasState(cause, NO_TABLE)) throw cause;
    const why = `this database has no table ${table}. Begin the transaction in the store's database`;
    throw new StoreError(`Cannot check ${noun.toLowerCase()} ${show(name)}: ${why}`, { cause });
  });
  if (row && isShownBy(unpack(String(row[0])), Number(row[1]))) return;
  throw new LockLostError(
    `${noun} ${show(name)} was lost: the transaction's database does not show it as held`,
  );
}
