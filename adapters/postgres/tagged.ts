/** postgres.js, and `Bun.SQL`, which copies it. Values go inline, as their parameters fail behind a pooler. */

import { UnsupportedError } from "../../src/core/errors.ts";
import { Flights } from "../../src/core/flights.ts";
import { ignore } from "../../src/core/waiting.ts";
import { hasMethods } from "../shared/methods.ts";
import { bunOlderThan } from "../shared/versions.ts";
import type { Row, Values } from "../sql/statements.ts";
import {
  type Driver,
  END_IF_READ_ONLY,
  inTransaction,
  type ListenConnection,
  ranInTransaction,
  sessionEndQuota,
  toRows,
  type UserTransaction,
  WHERE_IT_RUNS,
} from "./driver.ts";
import type { Query } from "./query.ts";
import { isConnectionLost, isReadOnly } from "./refusals.ts";

interface Sql {
  /**
   * Gives the rows or, for several statements, a list of rows for each. With `values`, each row is a list.
   * Pass no parameters: with them, Bun before 1.2.22 answers before the commit.
   */
  unsafe(text: string): PromiseLike<unknown[]> & { values(): PromiseLike<unknown[]> };
  /** `onListening` is called again after each reconnection. Bun before 1.4 has no `listen`. */
  listen?(
    channel: string,
    onPayload: (payload: string) => void,
    onListening: () => void,
    onError: () => void,
  ): Promise<{ unlisten(): Promise<unknown> }>;
  options?: { max?: number; max_pipeline?: number; adapter?: string };
  reserve(): Promise<Sql>;
  release?(): void;
}

function isSql(given: unknown): given is Sql {
  const isOfThisKind = ["begin", "savepoint", "release"].some((name) => hasMethods(given, "unsafe", name));
  return isOfThisKind && (Object(given).options?.adapter ?? "postgres") === "postgres";
}

async function isInside(sql: Sql): Promise<boolean> {
  return toRows(await sql.unsafe(WHERE_IT_RUNS))[0]?.[0] === "inside";
}

/** Neither client says whether a connection is in a transaction, so the server is asked, in the same round trip. */
async function sendAndAsk(
  sql: Sql,
  query: Query,
  values: Values,
): Promise<{ rows: Row[]; isInside: boolean }> {
  const results = sql.unsafe(`${WHERE_IT_RUNS}; ${query.inlined(values)}`);
  // Bun before 1.3.14 makes every row's object with the first statement's columns, and a wider row corrupts its memory.
  const [answer, ...rows] = toRows((await (isBun(sql) ? results.values() : results)).flat());
  return { rows, isInside: answer?.[0] === "inside" };
}

/** The client has a connection for listening, which it reconnects by itself. Messages are lost meanwhile. */
function listenConnectionOn(
  sql: Sql & Required<Pick<Sql, "listen">>,
  onBroken: () => void,
): ListenConnection {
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

/** On a connection of its own, so that none of the user's queries is lost with it. */
async function endIfReadOnly(pool: Sql): Promise<void> {
  const reserved = await pool.reserve();
  // If the session has ended, this throws. postgres.js 3 would treat a released connection as open again.
  await reserved.unsafe(END_IF_READ_ONLY).then(undefined, (error) => {
    if (isConnectionLost(error) && !isBun(pool)) throw error;
  });
  reserved.release?.();
}

/** Before 1.2.3, a query resolves before its commit, so the next read can miss a write. */
function refuseOldBun(): void {
  const version = bunOlderThan("1.2.3");
  if (!version) return;
  throw new UnsupportedError(
    `Cannot create a Postgres store: on Bun ${version}, Bun.SQL answers before a write has committed. Upgrade Bun`,
  );
}

function isBun(sql: Sql): boolean {
  return hasMethods(sql, "flush");
}

export function taggedDriver(sql: unknown): Driver | undefined {
  if (!isSql(sql) || isTaggedTransaction(sql)) return undefined;
  if (isBun(sql)) refuseOldBun();
  // postgres.js sends queries ahead on a busy connection, and Bun does not.
  const { max = 1, max_pipeline: depth = 1 } = sql.options ?? {};
  const isReserved = !!sql.release;
  // Only on these do the clients let their user send BEGIN.
  const isOneConnection = isReserved || sql.options?.max === 1;
  // That costs a round trip, and keeps a query out of the user's transaction. It is for where one is likely.
  let asksFirst = isReserved;
  const activity = { requests: 0 };
  const mayEndSession = sessionEndQuota(max);
  const replacing = new Flights<"session", void>();

  const send = async (query: Query, values: Values): Promise<Row[]> => {
    if (!isOneConnection) return toRows(await sql.unsafe(query.inlined(values)));
    if (asksFirst && (await isInside(sql))) throw inTransaction();
    const { rows, isInside: wasInside } = await sendAndAsk(sql, query, values);
    if (!wasInside) return rows;
    asksFirst = true;
    throw ranInTransaction();
  };
  const replaceSession = async (): Promise<void> => {
    if (!mayEndSession()) return;
    // The user may have begun a read-only transaction on the one connection.
    if (!isOneConnection || !(await isInside(sql))) await endIfReadOnly(sql);
  };

  return {
    connections: isReserved ? 1 : max,
    depth: Math.max(1, depth),
    activity: isBun(sql) ? activity : undefined,
    run(query, values) {
      activity.requests++;
      return send(query, values).catch((error) => {
        if (isReadOnly(error) && !isReserved) replacing.share("session", replaceSession).catch(ignore);
        throw error;
      });
    },
    openListenConnection: canListen(sql) ? async (onBroken) => listenConnectionOn(sql, onBroken) : undefined,
  };
}

export function taggedTransaction(sql: unknown): UserTransaction | undefined {
  if (!isSql(sql)) return undefined;
  return {
    send: async (query, values) => toRows(await sql.unsafe(query.inlined(values))),
    async sendIfOpen(query, values) {
      const { rows, isInside } = await sendAndAsk(sql, query, values);
      return isInside ? rows : undefined;
    },
  };
}
