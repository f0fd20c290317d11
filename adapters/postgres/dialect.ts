/** The table and its statements in Postgres. Stored data depends on the table, and on how `id` is made. */
import { type Check, check } from "../../src/core/checks.ts";
import type { SqlWords } from "../../src/store/sql.ts";
import { PAGE, type Statement, statementsIn } from "../sql/statements.ts";

/** `now()` would stand still in a transaction, and Hyperdrive caches no read that has this one. */
export const NOW = "floor(date_part('epoch', clock_timestamp()) * 1000)";

/** An index row takes only 2,704 bytes. So a row is found by a hash, and listed by the start of its key. */
export const idOf = (key: string): string => `sha256(convert_to(:prefix || chr(10) || ${key}, 'UTF8'))`;
const startOf = (key: string): string => `left(${key}, 512)`;

/**
 * A value that the planner cannot see, and so cannot weigh by statistics that are out of date. It takes such a bound
 * to leave many rows, and such a limit to stop early, and for that an index in the right order always wins.
 */
const unseen = (value: string | number): string => `(SELECT ${value})`;

/**
 * The index on `expires` implies this, so a scan of that index drops it, and any other plan is charged for its costly
 * half. Without it, statistics of a single row make the index on keys seem as good.
 */
const BY_EXPIRY = "(expires IS NOT NULL OR (SELECT count(*) < 0 FROM generate_series(1, length(key))))";

/** How long a step of a machine waits for a row that a transaction has locked. After that it is worked out anew. */
const LOCK_TIMEOUT = "250ms";

export const tableName: Check<string> = /* @__PURE__ */ check<string>(
  'a name such as "oncely" or "app.oncely": each part up to 63 letters, digits and underscores, and no digit first',
  (value: unknown) => typeof value === "string" && /^([a-z_]\w{0,62}\.)?[a-z_]\w{0,62}$/i.test(value),
  "string",
);

export function quoted(identifier: string): string {
  return `"${identifier.replaceAll('"', '""')}"`;
}

const WORDS: SqlWords = {
  json: (text) => `(${text})::json`,
  member: (object, name) => `(${object} ->> '${name}')`,
  each: (object, name) => `json_array_elements(${object} -> '${name}') AS item`,
  part: (at) => `(item.value ->> ${at})`,
  joined: (text) => `string_agg(${text}, ',')`,
  floor: (number) => `floor(${number})::bigint`,
  least: "least",
  greatest: "greatest",
};

/** The rows under `:prefix` that expired before a time and meet a condition, the oldest first. */
export function expiredIn(table: string, before: string = NOW, condition?: string): string {
  // The planner takes a CASE to leave half of the rows, and so stays with the index.
  const more = condition ? ` AND CASE WHEN ${condition} THEN true END` : "";
  return `FROM ${table} WHERE prefix = ${unseen(":prefix")} AND expires < ${unseen(before)} AND ${BY_EXPIRY}${more}
      ORDER BY expires LIMIT ${unseen("NULL::int")}`;
}

/**
 * With IN, Postgres may run the subquery again for each row of the table, and find new rows each time. A row may be
 * written before it is locked, so its expiry is checked again, in a form that no index can serve.
 */
export function isAmongFirstIn(table: string, expired: string): string {
  return `id = ANY (ARRAY(
      SELECT locked.id FROM (SELECT id ${expired}) AS found,
        LATERAL (SELECT id FROM ${table} WHERE id = found.id AND coalesce(expires < ${NOW}, false)
          FOR UPDATE SKIP LOCKED) AS locked
      LIMIT ${PAGE}))`;
}

/** `table` is SQL. `type` is the number of its row type, which a table that is made again does not have. */
export function statementsOn(table: string, type: string): Record<Statement, string> {
  // Plain SQL has no other way to raise an error.
  return statementsIf(`1 / (pg_typeof(NULL::${table})::oid = ${type}::oid)::int = 1`, table);
}

/** The statements on `table`, which do nothing unless the condition holds. */
export function statementsIf(isSameTable: string, table: string): Record<Statement, string> {
  return statementsIn({
    table,
    byKey: table,
    isSameTable,
    now: NOW,
    identity: { columns: "id, prefix, key", values: `${idOf(":key")}, :prefix, :key`, unique: "id" },
    hasKey: `id = ${idOf(":key")}`,
    hasOneOfKeys: `id = ANY (ARRAY(SELECT ${idOf("wanted")} FROM json_array_elements_text(:keys::json) AS wanted))`,
    isInRange: `(prefix, ${startOf("key")}) >= (${unseen(":prefix")}, ${startOf(":from")})
      AND (prefix, ${startOf("key")}) <= (${unseen(":prefix")}, ${startOf(":to")})
      AND CASE WHEN key >= :from THEN key < :to END`,
    // The index gives this order by itself, and only the page has to be sorted.
    firstKeysOf: (select) =>
      `SELECT key FROM (${select} ORDER BY prefix, ${startOf("key")} FETCH FIRST ${unseen(PAGE)} ROWS WITH TIES) AS page
      ORDER BY key LIMIT ${PAGE}`,
    expired: expiredIn(table),
    isAmongFirst: (expired) => isAmongFirstIn(table, expired),
    // It lasts until the end of the statement, and is set before the row is waited for.
    waitsBriefly: `set_config('lock_timeout', '${LOCK_TIMEOUT}', true) IS NOT NULL`,
    locking: "FOR NO KEY UPDATE",
    writesInWith: true,
    words: WORDS,
  });
}

/**
 * Reads a row and the time, and keeps the row as it is until the transaction ends. `FOR SHARE` would pass a
 * waiting write, so the overlapping commits of a semaphore's holders would starve their own renewals.
 */
export function lockRowOn(table: string): string {
  return `SELECT value, ${NOW} AS time FROM ${table} WHERE id = ${idOf(":key")} FOR NO KEY UPDATE`;
}

export function schemaOf(table: string): string {
  return `CREATE TABLE ${table} (
  id bytea PRIMARY KEY,
  prefix text COLLATE "C" NOT NULL,
  key text COLLATE "C" NOT NULL,
  value text NOT NULL,
  expires double precision
);
CREATE INDEX ON ${table} (prefix, ${startOf("key")});
CREATE INDEX ON ${table} (prefix, expires) WHERE expires IS NOT NULL;`;
}
