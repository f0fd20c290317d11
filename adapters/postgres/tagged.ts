/** postgres.js, and `Bun.SQL`, which copies it. Values go inline, as their parameters fail behind a pooler. */

import { ignore } from "../../src/support/waiting.ts";
import { hasMethods } from "../shared/methods.ts";
import type { Row, Values } from "../sql/statements.ts";
import {
  type Driver,
  type Ear,
  type InTransaction,
  inTransaction,
  ranInTransaction,
  toRows,
  WHERE_IT_RUNS,
} from "./driver.ts";
import type { Query } from "./query.ts";

interface Sql {
  /** Gives the rows or, for several statements, a list of rows for each. */
  unsafe(text: string): PromiseLike<unknown[]>;
  /** `onListening` is called again after each reconnection. Bun before 1.4 has no `listen`. */
  listen?(
    channel: string,
    onPayload: (payload: string) => void,
    onListening: () => void,
    onError: () => void,
  ): Promise<{ unlisten(): Promise<unknown> }>;
  options?: { max?: number; adapter?: string };
  release?: unknown;
}

function isSql(given: unknown): given is Sql {
  const isOfThisKind = ["begin", "savepoint", "release"].some((name) => hasMethods(given, "unsafe", name));
  return isOfThisKind && (Object(given).options?.adapter ?? "postgres") === "postgres";
}

/** Neither client says whether a connection is in a transaction, so the server is asked, in the same round trip. */
async function sendAndAsk(
  sql: Sql,
  query: Query,
  values: Values,
): Promise<{ rows: Row[]; isInside: boolean }> {
  const [answer, ...rows] = toRows((await sql.unsafe(`${WHERE_IT_RUNS}; ${query.inlined(values)}`)).flat());
  return { rows, isInside: answer?.[0] === "inside" };
}

/** The client has a connection for listening, which it mends by itself. Messages are lost meanwhile. */
function earOn(sql: Sql & Required<Pick<Sql, "listen">>, onBroken: () => void): Ear {
  const stoppers = new Set<() => unknown>();
  let isClosed = false;
  return {
    async listen(name, onPayload) {
      let connections = 0;
      const subscription = await sql.listen(name, onPayload, () => ++connections > 1 && onBroken(), onBroken);
      const stop = (): unknown => stoppers.delete(stop) && subscription.unlisten().catch(ignore);
      stoppers.add(stop);
      if (isClosed) stop();
      return stop;
    },
    isSound: () => true,
    close() {
      isClosed = true;
      for (const stop of stoppers) stop();
    },
  };
}

function canListen(sql: Sql): sql is Sql & Required<Pick<Sql, "listen">> {
  return !!sql.listen;
}

/** What `sql.begin` hands its callback. */
export function isTaggedTransaction(given: unknown): boolean {
  return isSql(given) && hasMethods(given, "savepoint");
}

export function taggedDriver(sql: unknown): Driver | undefined {
  if (!isSql(sql) || isTaggedTransaction(sql)) return undefined;
  // Only on these do the clients let their user send BEGIN.
  const isOneConnection = !!sql.release || sql.options?.max === 1;
  // That costs a round trip, and keeps a query out of the user's transaction. It is for where one is likely.
  let asksFirst = !!sql.release;
  const activity = { requests: 0 };
  const isBun = hasMethods(sql, "flush");
  return {
    activity: isBun ? activity : undefined,
    async run(query, values) {
      activity.requests++;
      if (!isOneConnection) return toRows(await sql.unsafe(query.inlined(values)));
      if (asksFirst && toRows(await sql.unsafe(WHERE_IT_RUNS))[0]?.[0] === "inside") throw inTransaction();
      const { rows, isInside } = await sendAndAsk(sql, query, values);
      if (!isInside) return rows;
      asksFirst = true;
      throw ranInTransaction();
    },
    openEar: canListen(sql) ? async (onBroken) => earOn(sql, onBroken) : undefined,
  };
}

export function taggedTransaction(sql: unknown): InTransaction | undefined {
  if (!isSql(sql)) return undefined;
  return async (query, values) => {
    const { rows, isInside } = await sendAndAsk(sql, query, values);
    return isInside ? rows : undefined;
  };
}
