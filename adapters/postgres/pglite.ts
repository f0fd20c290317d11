/** PGlite: Postgres in this process, with one connection. */

import { settles } from "../../src/core/alarm.ts";
import { ignore } from "../../src/core/waiting.ts";
import { hasMethods } from "../shared/methods.ts";
import type { Parameter } from "../sql/binding.ts";
import type { Row, Values } from "../sql/statements.ts";
import { SHARE_FOR_WAITING } from "./admission.ts";
import { type Driver, inTransaction, toRows, type UserTransaction } from "./driver.ts";
import type { Query } from "./query.ts";

interface QueryOptions {
  /** By the number of a parameter's type. */
  serializers: Record<number, (value: string) => string>;
}

interface Queryable {
  query(text: string, parameters: Parameter[], options?: QueryOptions): Promise<{ rows: unknown[] }>;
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

async function send(
  database: Queryable,
  query: Query,
  values: Values,
  options?: QueryOptions,
): Promise<Row[]> {
  return toRows((await database.query(...query.withParameters(values), options)).rows);
}

const TEXT_TYPE = 25;

/**
 * The error is transient, as the store can have no connection of its own, and another part of the program may soon
 * commit.
 */
const refusal = (): Error =>
  inTransaction({ isTransient: true, remedy: "Call the store outside the transaction" });

/**
 * PGlite runs a query after any `transaction()` that is ahead of it, but inside one that a plain BEGIN has opened.
 * It serializes the parameters when the query's turn has come, so that is the one moment to tell them apart.
 */
function refusingInTransaction(database: PGlite): QueryOptions {
  const serialize = (value: string): string => {
    if (database.isInTransaction?.()) throw refusal();
    return value;
  };
  return { serializers: { [TEXT_TYPE]: serialize } };
}

export function pgliteDriver(database: unknown): Driver | undefined {
  if (!isPGlite(database)) return undefined;
  const alone = refusingInTransaction(database);
  return {
    // It takes them one at a time. With a few in its queue, each gap between the user's transactions serves several.
    connections: 16,
    whyBusy: () => (database.isInTransaction?.() ? refusal().message : undefined),
    async run(query, values, timeout) {
      if (database.isInTransaction?.()) {
        // The transaction may be waiting for this very call. So what waits in PGlite's queue is not the write.
        const turn = database.query("SELECT $1::text", [""], alone);
        if (!(await settles(turn, timeout * SHARE_FOR_WAITING, () => true))) throw refusal();
        await turn;
      }
      return send(database, query, values, alone);
    },
    openListenConnection: async () => ({
      listen: (name, onPayload) =>
        database.listen(name, onPayload).then((stop) => () => stop().catch(ignore)),
      isSound: () => !database.closed,
      close: ignore,
    }),
  };
}

export function pgliteTransaction(given: unknown): UserTransaction | undefined {
  if (!isPGliteTransaction(given) && !isPGlite(given)) return undefined;
  return { send: (query, values) => send(given, query, values) };
}
