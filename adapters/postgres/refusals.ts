/** What Postgres's errors mean. A statement that it refuses has been rolled back. */

import { AdapterError, asUnsent } from "../../src/store/adapter-error.ts";

export const NO_TABLE = "42P01";
const ROW_IS_LOCKED = "55P03";
const LOST_A_RACE = /^(40001|40P01)$/;

/** The five characters by which Postgres names an error. Bun has them under another name. */
export function sqlStateOf(error: unknown): string {
  const { code, errno, severity } = Object(error);
  const isState = (each: unknown): each is string => typeof each === "string" && /^[0-9A-Z]{5}$/.test(each);
  // A system error such as EPIPE has five letters too, and no severity.
  return (severity && [code, errno].find(isState)) || "";
}

/** As happens where transactions are serializable by default. The same statement can simply run again. */
export function hasLostARace(error: unknown): boolean {
  return LOST_A_RACE.test(sqlStateOf(error));
}

/** For an explained error: a table that is missing, is another one by its `isSameTable`, or has become a type. */
export function isTableGone(error: unknown): boolean {
  return /^(42P01|22012|42809)$/.test(sqlStateOf(Object(error).cause));
}

/** For an explained error: whatever its statement names is missing, is something else, or is not this role's to use. */
export function isMisnamed(error: unknown): boolean {
  return /^(42|3F)/.test(sqlStateOf(Object(error).cause));
}

/** For an explained error: a value is not of the type that its statement took it for. */
export function isBadData(error: unknown): boolean {
  return /^22/.test(sqlStateOf(Object(error).cause)) && !isTableGone(error);
}

/** For an explained error. */
export function isNotAllowed(error: unknown): error is AdapterError {
  return sqlStateOf(Object(error).cause) === "42501";
}

export function isReadOnly(error: unknown): boolean {
  return sqlStateOf(error) === "25006";
}

export function isInFailedTransaction(error: unknown): boolean {
  return sqlStateOf(error) === "25P02";
}

export function otherColumns(table: string): string {
  return `has a ${table} with other columns. Name another table in the option table`;
}

/** Whether the server has ended the connection, or a pooler has lost it. A commit may have come just before. */
export function isConnectionLost(error: unknown): boolean {
  return /^(|08...|57P0[1245]|XX...)$/.test(sqlStateOf(error));
}

type Reason = [states: RegExp, why: string];

const TRANSIENT: Reason[] = [
  [
    /55P03/,
    "has the row locked for an open transaction, which has called assertHeldIn or runIn. Try again once that has ended",
  ],
  [LOST_A_RACE, "rolled the statement back for a concurrent one, at every try"],
  [/57014/, "cancelled the statement. Raise statement_timeout, if that was the cause"],
  [/57P03/, "is starting up or shutting down"],
  [/53300/, "has too many connections. Use smaller pools, or a pooler"],
  [/53200/, "is out of memory"],
  [/25006/, "is read-only. Connect to the primary, not to a replica"],
];

const WRONG_LOGIN = "refused the user or the password";
const NO_DATABASE = "has no such database. Create it, or correct the connection's settings";

/** PgBouncer has the one state 08P01 for all its errors, and a client's own have none. */
const BY_WORDS: [words: RegExp, why: string][] = [
  [/^(\S+ )?authentication failed|^no such user|^login rejected|client password must be a/i, WRONG_LOGIN],
  [/^no such database/i, NO_DATABASE],
  [
    /The 'cache' field on/,
    "was not asked, as this Worker's fetch takes no cache option. Add the compatibility flag cache_option_enabled",
  ],
];

const permanentFor = (table: string): Reason[] => [
  [
    /42501/,
    `denied a permission. Grant SELECT, INSERT, UPDATE and DELETE on the table ${table}, and USAGE on its schema`,
  ],
  [/^28/, WRONG_LOGIN],
  [/3D000/, NO_DATABASE],
  [/3F000/, `has no schema for the table ${table}. Create the schema, or name another in the option table`],
  [/42P01/, `has no table ${table} in this database`],
  [/42703|42710|42804|42809|42883|42P10|23502/, otherColumns(table)],
  [/53100/, "is full. Free some disk space"],
  [/22P05|22021/, "cannot hold this text. Use a database whose encoding is UTF8"],
  [/25P02/, "was not used, as its client is inside a transaction that has failed. Give the store a pool"],
];

const UNREACHABLE = /ECONNREFUSED|ENOTFOUND|EAI_AGAIN|CONNECT_TIMEOUT|CONNECTION_(REFUSED|FAILED|TIMEOUT)/;
const CLOSED = /CONNECTION_ENDED|after calling end on the pool|is not queryable|PGlite is clos/;

/** What a driver throws for a client's error that came before the query was sent. */
export class NotSent extends Error {
  constructor(cause: unknown) {
    super("The query was not sent", { cause });
  }
}

/** A client's error as an `AdapterError`, if it is one. */
export function explained(cause: unknown, table: string): unknown {
  if (cause instanceof NotSent) return asUnsent(explained(cause.cause, table));
  const state = sqlStateOf(cause);
  const refused = /^(|08P01)$/.test(state) && BY_WORDS.find(([words]) => words.test(Object(cause).message));
  if (refused) return new AdapterError(refused[1], { cause });
  if (!state) return explainedByClient(cause);
  if (isConnectionLost(cause))
    return new AdapterError(`lost the connection (${state})`, {
      cause,
      isTransient: true,
      outcomeUnknown: true,
    });
  const applies = ([states]: Reason): boolean => states.test(state);
  const transient = TRANSIENT.find(applies);
  const [, why = "refused the statement"] = transient ?? permanentFor(table).find(applies) ?? [];
  return new AdapterError(`${why} (${state})`, {
    cause,
    isTransient: !!transient,
    reason: state === ROW_IS_LOCKED ? "locked" : undefined,
  });
}

function explainedByClient(cause: unknown): unknown {
  const { code, message } = Object(cause);
  if (UNREACHABLE.test(code))
    return new AdapterError(`cannot be reached (${code})`, { cause, isTransient: true });
  // Bun has one code for both.
  if (code === "ERR_POSTGRES_CONNECTION_CLOSED")
    return new AdapterError("lost the connection, or its client is closed", {
      cause,
      isTransient: true,
      outcomeUnknown: true,
    });
  if (!CLOSED.test(`${code} ${message}`)) return cause;
  const remedy = "Close it only after the store's last call, and prefer a pool, which reconnects";
  return new AdapterError(`was not used, as its client is closed. ${remedy}`, { cause, reason: "closed" });
}
