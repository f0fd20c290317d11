/** The statements that `runIn` sends in a user's transaction. Each column is text, and has a name of its own. */
import { expiredIn, idOf, isAmongFirstIn, NOW } from "./dialect.ts";
import { Query } from "./query.ts";

/** Tells this transaction from any other. */
const TRANSACTION = "(pg_backend_pid() || ' ' || date_part('epoch', transaction_timestamp()))";
const HAS_KEY = `id = ${/* @__PURE__ */ idOf(":key")}`;

export const SAVEPOINT: Query = /* @__PURE__ */ new Query("SAVEPOINT oncely");
export const ROLL_BACK: Query = /* @__PURE__ */ new Query("ROLLBACK TO SAVEPOINT oncely");
export const RELEASE: Query = /* @__PURE__ */ new Query("RELEASE SAVEPOINT oncely");

const ONE_HOUR_MS = 3_600_000;

export const CANNOT_COMMIT =
  "A runIn has failed in this transaction, so it cannot commit. To go on after that, call runIn in a nested transaction";

/**
 * Makes the `COMMIT` of the transaction with this mark fail. A cursor `WITH HOLD` runs its query only then.
 * `random` keeps the planner from trying the cast at once.
 */
export function forbidCommit(mark: string): Query {
  return new Query(`DO $$ BEGIN IF ${TRANSACTION} = '${mark.replace(/[^\d. ]/g, "")}' THEN
    EXECUTE format('DECLARE %I CURSOR WITH HOLD FOR SELECT (%L || left(random()::text, 0))::int',
      'oncely ' || random(), '${CANNOT_COMMIT}');
    END IF; END $$`);
}

/** Deletes a page of onces. They stay locked until the transaction ends, so it takes only those that have long expired. */
export function sweepOnces(table: string): Query {
  const expired = expiredIn(table, `${NOW} - ${ONE_HOUR_MS}`, "left(key, 5) = 'once:'");
  return new Query(`DELETE FROM ${table} WHERE ${isAmongFirstIn(table, expired)}`);
}

/** Gives a row if this transaction has made the table, which then goes if it rolls back. */
export function isUncommitted(id: string): Query {
  return new Query(`SELECT 'yes' AS made FROM pg_catalog.pg_locks
    WHERE relation = ${id}::oid AND pid = pg_backend_pid() AND mode = 'AccessExclusiveLock'`);
}

/**
 * Gives the transaction, its isolation, whether its commit is forbidden, the table's id and the time, then any row's
 * value and whether it is live.
 */
export function readRow(table: string): Query {
  return new Query(`SELECT ${TRANSACTION} AS mark, current_setting('transaction_isolation') AS isolation,
      EXISTS (SELECT FROM pg_catalog.pg_cursors WHERE left(name, 7) = 'oncely ')::text AS failed,
      (SELECT oid::text FROM pg_catalog.pg_class WHERE reltype = pg_typeof(NULL::${table})) AS relation,
      ms::bigint::text AS time, value, coalesce(expires >= ms, true)::text AS live
    FROM (SELECT ${NOW} AS ms) AS clock LEFT JOIN ${table} ON ${HAS_KEY}`);
}

/**
 * Writes `:value` over `:expected`, or as a new row, if this is still the transaction `:holder`. It gives the number of
 * rows written. It waits `:hold` milliseconds for another transaction, unless the user's own `lock_timeout` is shorter,
 * and then puts that setting back.
 */
export function writeRow(table: string, { isNew }: { isNew: boolean }): Query {
  const mayWrite = "(SELECT set_config('lock_timeout', brief, true) IS NOT NULL AND mark = :holder FROM own)";
  // DO UPDATE would lock the row even where it changes nothing.
  const write = isNew
    ? `INSERT INTO ${table} (id, prefix, key, value, expires)
        SELECT ${idOf(":key")}, :prefix, :key, :value, ${NOW} + :ttl WHERE ${mayWrite} ON CONFLICT (id) DO NOTHING`
    : `UPDATE ${table} SET value = :value, expires = ${NOW} + :ttl
        WHERE ${HAS_KEY} AND value = :expected AND ${mayWrite}`;
  return new Query(`WITH own AS MATERIALIZED (
      SELECT was, ${TRANSACTION} AS mark,
        coalesce(least(nullif(date_part('epoch', was::interval) * 1000, 0), :hold), 0)::bigint::text AS brief
      FROM current_setting('lock_timeout') AS was),
    written AS (${write} RETURNING 1)
    SELECT total::text AS total, set_config('lock_timeout', was, true) AS setting
    FROM (SELECT count(*) AS total FROM written) AS counted, own`);
}
