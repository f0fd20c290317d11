/** What SQLite's errors mean. A statement that fails in one of these ways is rolled back. */
import { AdapterError } from "../../src/store/adapter-error.ts";
import { OTHER_COLUMNS } from "../sql/sqlite-dialect.ts";

const OWN_CONNECTION = "Give the store its own connection";
/** A connection whose read began before another's write cannot write until that read ends. */
const BUSY_SNAPSHOT = 517;

/** The drivers differ in how they give SQLite's code, and all repeat its words. */
const BUSY = /database (table |schema )?is locked/;
const CLOSED = /database (is not open|has closed)|closed database|already closed|has (been )?finalized/i;
const PERMANENT_ERRORS: [words: RegExp, why: string][] = [
  [/readonly database/, "is read-only. Open the database for writing, in a folder that can be written to"],
  [/database or disk is full/, "is full. Free some disk space, or raise max_page_count"],
  [/disk image is malformed|file is not a database/, "found its file damaged, or not a database. Restore it"],
  [/unable to open database file/, "cannot open the database or its journal. Check the folder's permissions"],
  OTHER_COLUMNS,
];

export function inTransaction(): AdapterError {
  return new AdapterError(`is busy, as this connection is in an open transaction. ${OWN_CONNECTION}`, {
    isTransient: true,
  });
}

function whyBusy(error: unknown): string {
  const { errcode, errno } = error as { errcode?: number; errno?: number };
  return (errcode ?? errno) === BUSY_SNAPSHOT
    ? `is busy, as this connection is still iterating over rows that have since changed. ${OWN_CONNECTION}`
    : "is busy, as the database stayed locked. Keep transactions short, and if you iterate over rows meanwhile, give the store its own connection";
}

/** A driver's error as an `AdapterError`, if it is one. */
export function translateError(error: unknown): unknown {
  const text = `${error}`;
  if (BUSY.test(text)) return new AdapterError(whyBusy(error), { cause: error, isTransient: true });
  if (CLOSED.test(text))
    return new AdapterError("has been closed. Close the database only after the store's last call", {
      cause: error,
      reason: "closed",
    });
  const why = PERMANENT_ERRORS.find(([words]) => words.test(text))?.[1];
  return why ? new AdapterError(why, { cause: error }) : error;
}
