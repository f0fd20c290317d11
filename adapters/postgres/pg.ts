/** What a user may pass of `pg`: a pool, a client, or a client's transaction. */

import { stopwatch } from "../../src/core/clock.ts";
import { AdapterError } from "../../src/store/adapter-error.ts";
import type { Row, Values } from "../sql/statements.ts";
import {
  cannotListen,
  type Driver,
  inTransaction,
  ranInTransaction,
  type UserTransaction,
} from "./driver.ts";
import {
  type Client,
  duplicateClient,
  isClient,
  isInTransaction,
  listenConnectionOn,
  oneAtATime,
} from "./pg-client.ts";
import { isPool, overPool } from "./pg-pool.ts";
import { Preparer, sendUnprepared } from "./prepared.ts";
import type { Query } from "./query.ts";

const BUSY = "was not asked, as its client stayed busy. Give the store a pool";

function overClient(client: Client): Driver {
  const preparer = new Preparer();
  const inTurn = oneAtATime();
  const runNow = async (query: Query, values: Values): Promise<Row[]> => {
    if (client._connected === false && !client._connecting && !client._ending) {
      throw new AdapterError("was not used, as its client is not connected. Call client.connect() first");
    }
    if (await isInTransaction(client)) throw inTransaction();
    const rows = await preparer.send(client, query, values);
    // The user's BEGIN may have been waiting ahead of this query.
    if (await isInTransaction(client)) throw ranInTransaction();
    return rows;
  };
  return {
    connections: 1,
    whyBusy: () => BUSY,
    // In a Worker, nothing else makes its queries take turns.
    run(query, values, timeout) {
      const age = stopwatch();
      return inTurn(async () => {
        if (age() < timeout) return runNow(query, values);
        throw new AdapterError(BUSY, { isTransient: true });
      });
    },
    async openListenConnection(onBroken) {
      const duplicate = duplicateClient(client);
      if (!duplicate)
        throw cannotListen("this Postgres client has a socket that the store cannot open again");
      return listenConnectionOn(duplicate, () => !client._ending, onBroken);
    },
  };
}

export function pgDriver(given: unknown): Driver | undefined {
  if (isPool(given)) return overPool(given);
  return isClient(given) ? overClient(given) : undefined;
}

export function pgTransaction(given: unknown): UserTransaction | undefined {
  if (!isClient(given)) return undefined;
  return {
    send: (query, values) => sendUnprepared(given, query, values),
    async sendIfOpen(query, values) {
      const rows = await sendUnprepared(given, query, values);
      return (await isInTransaction(given)) ? rows : undefined;
    },
  };
}
