/** A pool of `pg`, or of a library that copies it. */

import { stopwatch } from "../../src/core/clock.ts";
import { Deadlines } from "../../src/core/deadline.ts";
import { schedule } from "../../src/core/timers.ts";
import { ignore, quietly } from "../../src/core/waiting.ts";
import { AdapterError } from "../../src/store/adapter-error.ts";
import { unanswered } from "../../src/store/request.ts";
import { hasMethods } from "../shared/methods.ts";
import type { Row } from "../sql/statements.ts";
import { SHARE_FOR_WAITING } from "./admission.ts";
import { type Driver, END_IF_READ_ONLY, inTransaction, sessionEndQuota } from "./driver.ts";
import {
  type Client,
  CONNECT_TIMEOUT_MS,
  cancelStatement,
  isInTransaction,
  listenConnectionOn,
} from "./pg-client.ts";
import { Preparer } from "./prepared.ts";
import { isConnectionLost, isReadOnly, NotSent } from "./refusals.ts";

/** Releasing it with `true` closes it. */
type LentClient = Client & { release(isBroken?: boolean): void };

interface Pool {
  connect(): Promise<LentClient>;
  Client: new (options: object) => Client;
  options: { max?: number; connectionTimeoutMillis?: number };
  totalCount: number;
  idleCount: number;
  waitingCount: number;
  ending: boolean;
  _clients?: Client[];
}

/** As multiples of a statement's timeout: when it is cancelled, and when its connection is taken to be dead. */
const CANCEL_AFTER_TIMEOUTS = 1.5;
const CLOSE_AFTER_TIMEOUTS = 2;

export function isPool(given: unknown): given is Pool {
  return hasMethods(given, "connect", "query") && typeof Object(given).totalCount === "number";
}

function connectingIn(pool: Pool): Client[] {
  return pool._clients?.filter((client) => client._connecting) ?? [];
}

function whyNoConnectionIn(pool: Pool): string {
  return connectingIn(pool).length > 0
    ? "accepted no connection in time. One that is never answered is given up, and the pool's connectionTimeoutMillis can make that sooner"
    : "was not asked, as its pool had no free connection. If your own queries can fill the pool, give the store a small one of its own";
}

/** By default, a connection that is accepted and never answered would keep its place in the pool for good. */
function endUnansweredIn(pool: Pool): void {
  if (pool.options.connectionTimeoutMillis) return;
  const suspects = connectingIn(pool);
  if (suspects.length === 0) return;
  Deadlines.single(CONNECT_TIMEOUT_MS, () => {
    for (const client of connectingIn(pool))
      if (suspects.includes(client)) client.connection?.stream.destroy?.();
  });
}

/** However this fails, nothing has been sent, and nothing will be. */
function borrow(pool: Pool, timeout: number): Promise<LentClient> {
  const isFree = pool.idleCount > pool.waitingCount;
  const connecting = pool.connect().catch((error) => Promise.reject(new NotSent(error)));
  if (isFree) return connecting;
  const age = stopwatch();
  return new Promise((resolve, reject) => {
    const cancel = schedule(timeout * SHARE_FOR_WAITING, () => {
      // If this timer fires late, as after a stall, leave it to the caller's deadline, which adds a short grace period.
      if (age() > timeout) return;
      reject(new AdapterError(whyNoConnectionIn(pool), { isTransient: true }));
      connecting.then((client) => client.release(), ignore);
      endUnansweredIn(pool);
    });
    connecting.then(resolve, reject).then(cancel);
  });
}

/**
 * Gives a client back after `work`. One that has broken or stays silent must not keep its place in the pool. But a
 * backend that waits for a lock outlives its connection, so its statement is cancelled first.
 */
async function givingBack(
  pool: Pool,
  client: LentClient,
  timeout: number,
  mayEndSession: () => boolean,
  work: () => Promise<Row[]>,
): Promise<Row[]> {
  let isLent = true;
  let isOverdue = false;
  const giveBack = (isBroken: boolean): void => {
    if (isLent) client.release(isBroken || isOverdue);
    isLent = false;
  };
  let stopTimer = Deadlines.single(CANCEL_AFTER_TIMEOUTS * timeout, () => {
    isOverdue = true;
    quietly(() => cancelStatement(client, new pool.Client(pool.options)));
    stopTimer = Deadlines.single((CLOSE_AFTER_TIMEOUTS - CANCEL_AFTER_TIMEOUTS) * timeout, () =>
      giveBack(true),
    );
  });
  // While a client is lent, its pool leaves its errors to the borrower. The query rejects with them too.
  client.on("error", ignore);
  try {
    return await work();
  } catch (error) {
    const isStale = isReadOnly(error) && mayEndSession();
    // A pooler would lend the same session again.
    if (isStale) await client.query({ text: END_IF_READ_ONLY }).catch(ignore);
    // An error that is not the server's counts as lost, so this closes a client that is in a transaction too.
    giveBack(isConnectionLost(error) || isStale);
    // The caller's own deadline comes first, unless this process has stalled.
    throw isOverdue ? unanswered(Math.round(timeout)) : error;
  } finally {
    giveBack(false);
    stopTimer();
    client.off("error", ignore);
  }
}

export function overPool(pool: Pool): Driver {
  const preparer = new Preparer();
  const connections = pool.options.max ?? Infinity;
  const mayEndSession = sessionEndQuota(connections);
  let borrowed = 0;
  return {
    connections,
    whyBusy: () => (borrowed === 0 ? whyNoConnectionIn(pool) : undefined),
    async run(query, values, timeout) {
      const client = await borrow(pool, timeout);
      borrowed++;
      try {
        return await givingBack(pool, client, timeout, mayEndSession, async () => {
          // Someone gave it back in the middle of a transaction.
          if (await isInTransaction(client)) throw inTransaction({ isTransient: true });
          return preparer.send(client, query, values);
        });
      } finally {
        borrowed--;
      }
    },
    openListenConnection: (onBroken) =>
      listenConnectionOn(new pool.Client(pool.options), () => !pool.ending, onBroken),
  };
}
