/** PGlite: Postgres in this process, with one connection. */

import { ignore } from "../../src/support/waiting.ts";
import { hasMethods } from "../shared/methods.ts";
import type { Parameter } from "../sql/binding.ts";
import type { Row, Values } from "../sql/statements.ts";
import { type Driver, type InTransaction, inTransaction, ranInTransaction, toRows } from "./driver.ts";
import type { Query } from "./query.ts";

interface Queryable {
  query(text: string, parameters: Parameter[]): Promise<{ rows: unknown[] }>;
}

interface PGlite extends Queryable {
  listen(channel: string, onPayload: (payload: string) => void): Promise<() => Promise<unknown>>;
  isInTransaction?(): boolean;
  closed: boolean;
}

export function isPGlite(given: unknown): given is PGlite {
  return hasMethods(given, "query", "exec", "listen", "transaction");
}

/** What `database.transaction` hands its callback. */
export function isPGliteTransaction(given: unknown): given is Queryable {
  return hasMethods(given, "query", "exec", "rollback");
}

async function send(database: Queryable, query: Query, values: Values): Promise<Row[]> {
  return toRows((await database.query(...query.withParameters(values))).rows);
}

export function pgliteDriver(database: unknown): Driver | undefined {
  if (!isPGlite(database)) return undefined;
  return {
    async run(query, values) {
      // The store can have no connection of its own, so it waits for another part of the program to commit.
      if (database.isInTransaction?.()) throw inTransaction({ isPassing: true });
      const rows = await send(database, query, values);
      if (database.isInTransaction?.()) throw ranInTransaction();
      return rows;
    },
    openEar: async () => ({
      listen: (name, onPayload) =>
        database.listen(name, onPayload).then((stop) => () => stop().catch(ignore)),
      isSound: () => !database.closed,
      close: ignore,
    }),
  };
}

export function pgliteTransaction(given: unknown): InTransaction | undefined {
  if (isPGliteTransaction(given)) return (query, values) => send(given, query, values);
  if (!isPGlite(given)) return undefined;
  return async (query, values) => (given.isInTransaction?.() ? send(given, query, values) : undefined);
}
