/** A pool or a client of `pg`, or of a library that copies them, as Neon's WebSocket driver does. */

import { Doubt, Refusal } from "../../src/store/request.ts";
import { stopwatch } from "../../src/support/clock.ts";
import { scheduleDeadline } from "../../src/support/deadline.ts";
import { schedule } from "../../src/support/timers.ts";
import { ignore } from "../../src/support/waiting.ts";
import { hasMethods } from "../shared/methods.ts";
import type { Row, Values } from "../sql/statements.ts";
import {
  type Driver,
  type Ear,
  type InTransaction,
  inTransaction,
  ranInTransaction,
  SHARE_FOR_CONNECTING,
  WHERE_IT_RUNS,
} from "./driver.ts";
import { type Connection, Preparer, sendUnprepared } from "./prepared.ts";
import type { Query } from "./query.ts";
import { isConnectionLost, NotSent } from "./refusals.ts";

interface Client extends Connection {
  connect(): Promise<unknown>;
  end(): Promise<unknown>;
  on(event: "notification", listener: (notice: { channel: string; payload?: string }) => void): unknown;
  on(event: "error" | "end", listener: () => void): unknown;
  off(event: "error", listener: () => void): unknown;
  unref?(): void;
  /** "I" outside a transaction. Older versions cannot tell. */
  getTransactionStatus?(): string | null;
  constructor: new (options: object) => Client;
  connectionParameters: object;
  password?: unknown;
  ssl?: unknown;
  _connecting?: boolean;
  _connected?: boolean;
  _ending?: boolean;
}

/** Releasing it with `true` closes it. */
type LentClient = Client & { release(isBroken?: boolean): void };

interface Pool {
  connect(): Promise<LentClient>;
  Client: new (options: object) => Client;
  options: { max?: number };
  totalCount: number;
  idleCount: number;
  waitingCount: number;
  ending: boolean;
}

function isPool(given: unknown): given is Pool {
  return hasMethods(given, "connect", "query") && typeof Object(given).totalCount === "number";
}

function isClient(given: unknown): given is Client {
  return hasMethods(given, "connect", "query", "escapeLiteral");
}

function isInTransaction(client: Client): boolean {
  return (client.getTransactionStatus?.() ?? "I") !== "I";
}

function noConnectionIn({ totalCount, options }: Pool): Refusal {
  const why =
    totalCount < (options.max ?? Infinity)
      ? "accepted no connection in time"
      : "was not asked, as its pool had no free connection. If your own queries can fill the pool, give the store a small one of its own";
  return new Refusal(why, { isPassing: true });
}

/** However this fails, nothing has been sent, and nothing will be. */
function borrow(pool: Pool, timeout: number): Promise<LentClient> {
  const isFree = pool.idleCount > pool.waitingCount;
  const connecting = pool.connect().catch((error) => Promise.reject(new NotSent(error)));
  if (isFree) return connecting;
  const age = stopwatch();
  return new Promise((resolve, reject) => {
    const cancel = schedule(timeout * SHARE_FOR_CONNECTING, () => {
      // After a stall of this process, the call gets a last stretch.
      if (age() > timeout) return;
      reject(noConnectionIn(pool));
      connecting.then((client) => client.release(), ignore);
    });
    connecting.then(resolve, reject).then(cancel);
  });
}

/** Gives a client back after `work`. One that has broken, or stays silent for `ms`, must not keep its place in the pool. */
async function givingBack(client: LentClient, ms: number, work: () => Promise<Row[]>): Promise<Row[]> {
  let isLent = true;
  let hasTimedOut = false;
  const giveBack = (isBroken: boolean): void => {
    if (isLent) client.release(isBroken);
    isLent = false;
  };
  const cancel = scheduleDeadline(ms, () => {
    hasTimedOut = true;
    giveBack(true);
  });
  // While a client is lent, its pool leaves its errors to the borrower. The query rejects with them too.
  client.on("error", ignore);
  try {
    return await work();
  } catch (error) {
    giveBack(isConnectionLost(error));
    // The caller's own deadline comes first, unless this process has stalled.
    throw hasTimedOut ? new Doubt(`did not answer within ${ms} ms`, { isPassing: true }) : error;
  } finally {
    giveBack(false);
    cancel();
    client.off("error", ignore);
  }
}

function overPool(pool: Pool): Driver {
  const preparer = new Preparer();
  return {
    async run(query, values, timeout) {
      const client = await borrow(pool, timeout);
      if (isInTransaction(client)) {
        // Someone gave it back in the middle of a transaction.
        client.release(true);
        throw inTransaction({ isPassing: true });
      }
      return givingBack(client, 2 * timeout, () => preparer.send(client, query, values));
    },
    openEar: (onBroken) => earOn(new pool.Client(pool.options), () => !pool.ending, onBroken),
  };
}

function overClient(client: Client): Driver {
  const preparer = new Preparer();
  const inTurn = oneAtATime();

  const runNow = async (query: Query, values: Values): Promise<Row[]> => {
    if (client._connected === false && !client._connecting && !client._ending) {
      throw new Refusal("was not used, as its client is not connected. Call client.connect() first");
    }
    if (isInTransaction(client)) throw inTransaction();
    const rows = await preparer.send(client, query, values);
    // The user's BEGIN may have been waiting ahead of this query.
    if (isInTransaction(client)) throw ranInTransaction();
    return rows;
  };

  return {
    run(query, values, timeout) {
      const age = stopwatch();
      return inTurn(async () => {
        if (age() < timeout) return runNow(query, values);
        throw new Refusal("was not asked, as its client stayed busy. Give the store a pool", {
          isPassing: true,
        });
      });
    },
    openEar(onBroken) {
      const { connectionParameters, password, ssl } = client;
      const twin = new client.constructor({ ...connectionParameters, password, ssl });
      return earOn(twin, () => !client._ending, onBroken);
    },
  };
}

/** A connection of its own takes no place in a pool, and holds up neither `pool.end()` nor the process's exit. */
async function earOn(client: Client, isSound: () => boolean, onBroken: () => void): Promise<Ear> {
  const listeners = new Map<string, (payload: string) => void>();
  client.on("error", onBroken);
  client.on("end", onBroken);
  client.on("notification", ({ channel, payload = "" }) => listeners.get(channel)?.(payload));
  await client.connect();
  client.unref?.();
  const inTurn = oneAtATime();
  const say = (text: string): Promise<unknown> => inTurn(() => client.query({ text }));
  return {
    async listen(name, onPayload) {
      listeners.set(name, onPayload);
      await say(`LISTEN ${name}`);
      return () => listeners.delete(name) && say(`UNLISTEN ${name}`);
    },
    isSound,
    close: () => client.end(),
  };
}

/** pg is dropping its own queue, and warns of a query that is sent while another runs. */
function oneAtATime(): <T>(task: () => Promise<T>) => Promise<T> {
  let last: Promise<unknown> = Promise.resolve();
  return (task) => {
    const running = last.then(task);
    last = running.catch(ignore);
    return running;
  };
}

export function pgDriver(given: unknown): Driver | undefined {
  if (isPool(given)) return overPool(given);
  return isClient(given) ? overClient(given) : undefined;
}

export function pgTransaction(given: unknown): InTransaction | undefined {
  if (!isClient(given)) return undefined;
  return async (query, values) => {
    const rows = await sendUnprepared(given, query, values);
    if (given.getTransactionStatus) return isInTransaction(given) ? rows : undefined;
    const asked = await given.query({ text: WHERE_IT_RUNS, rowMode: "array" });
    return asked.rows[0]?.[0] === "inside" ? rows : undefined;
  };
}
