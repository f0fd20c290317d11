/** The table and its statements in SQLite, which D1 and Durable Objects run too. Stored data depends on the table. */
import { PAGE, type Statement, statementsIn } from "./statements.ts";

export const SQLITE_SCHEMA: string[] = [
  "CREATE TABLE IF NOT EXISTS oncely (prefix TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, expires REAL, PRIMARY KEY (prefix, key))",
  "CREATE INDEX IF NOT EXISTS oncely_expires ON oncely (prefix, expires) WHERE expires IS NOT NULL",
];

const NOW = "round((julianday('now') - 2440587.5) * 86400000)";

export const SQLITE_STATEMENTS: Record<Statement, string> = /* @__PURE__ */ statementsIn({
  table: "oncely",
  // This is SQLite's name for the primary key.
  byKey: "oncely INDEXED BY sqlite_autoindex_oncely_1",
  // A table there has nothing to be told apart by.
  isSameTable: "true",
  now: NOW,
  identity: { columns: "prefix, key", values: ":prefix, :key", unique: "prefix, key" },
  hasKey: "prefix = :prefix AND key = :key",
  hasOneOfKeys: "prefix = :prefix AND key IN (SELECT value FROM json_each(:keys))",
  isInRange: "prefix = :prefix AND key >= :from AND key < :to",
  firstKeysOf: (select) => `${select} ORDER BY key LIMIT ${PAGE}`,
  expired: `FROM oncely INDEXED BY oncely_expires WHERE prefix = :prefix AND expires < (SELECT ${NOW})`,
  // SQLite locks the whole database, and never a row.
  isAmongFirst: (expired) => `prefix = :prefix AND key IN (SELECT key ${expired} LIMIT ${PAGE})`,
  waitsBriefly: "true",
  locking: "",
  writesInWith: false,
  words: {
    json: (text) => `CASE WHEN json_valid(${text}) THEN ${text} END`,
    member: (object, name) => `json_extract(${object}, '$.${name}')`,
    each: (object, name) => `json_each(${object}, '$.${name}') AS item`,
    part: (at) => `CASE item.type WHEN 'array' THEN json_extract(item.value, '$[${at}]') END`,
    joined: (text) => `group_concat(${text})`,
    floor: (number) => `CAST(${number} AS INTEGER)`,
    least: "min",
    greatest: "max",
  },
});

/** What `SQLITE_SCHEMA` would mend. */
export function missingIn(error: unknown): "table" | "index" | undefined {
  if (/no such table/.test(`${error}`)) return "table";
  return /no such index: oncely_expires/.test(`${error}`) ? "index" : undefined;
}

/** What SQLite says when the table `oncely` is another program's, and what that means. */
export const OTHER_COLUMNS: [words: RegExp, why: string] = [
  /no such column|no such index|has no column named|ON CONFLICT clause does not match/,
  "has a table named oncely with other columns. Rename it, or use another database",
];
