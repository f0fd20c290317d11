/** How a store's statement reaches its table. */

import { retry } from "../../src/core/retry.ts";
import type { Use } from "../shared/adapter.ts";
import type { Purpose, Row, RunStatement, Statement, Values } from "../sql/statements.ts";
import type { SharedClient } from "./clients.ts";
import { NOW } from "./dialect.ts";
import { Query } from "./query.ts";
import { explained, hasLostARace, isTableGone } from "./refusals.ts";
import type { Table } from "./table.ts";

export interface RunSettings {
  /** The option `table`. */
  name: string;
  requestTimeout: number;
  /** Hears of each statement that has run on the table. */
  onUsed(table: Table): void;
}

const TIME = /* @__PURE__ */ new Query(`SELECT ${NOW}`);

export function runOver(use: Use<SharedClient>, { name, requestTimeout, onUsed }: RunSettings): RunStatement {
  const fail = (error: unknown): Promise<never> => Promise.reject(explained(error, name));
  const whileLosingRaces = {
    faults: {
      shouldRetry: hasLostARace,
      timeout: requestTimeout / 2,
      backoff: { immediate: 1, first: 2, longest: 20 },
    },
  };

  function send(client: SharedClient, query: Query, values: Values, purpose: Purpose): Promise<Row[]> {
    const sendOnce = (): Promise<Row[]> => client.send(query, values, requestTimeout, purpose);
    return sendOnce().catch((error) =>
      hasLostARace(error) ? retry(whileLosingRaces, sendOnce).catch(fail) : fail(error),
    );
  }

  const find = (client: SharedClient): Promise<Table> =>
    client.tables.find(name, (query) => send(client, query, { prefix: "" }, "keep"));

  /** The statement that finds the table tells the time too, which a new process mostly asks for first. */
  async function readClock(client: SharedClient): Promise<Row[]> {
    if (client.tables.isUnsought(name)) return [[(await find(client)).foundAt]];
    return send(client, TIME, { prefix: "" }, "keep");
  }

  async function onTable(
    client: SharedClient,
    statement: Statement,
    values: Values,
    purpose: Purpose,
    isRepeat = false,
  ): Promise<Row[]> {
    const table = client.tables.known(name) ?? (await find(client));
    try {
      const rows = await send(client, table.queryOf(statement), values, purpose);
      onUsed(table);
      return rows;
    } catch (error) {
      if (!isTableGone(error)) throw error;
      client.tables.forget(name, table);
      if (isRepeat) throw error;
      return onTable(client, statement, values, purpose, true);
    }
  }

  return (statement, values, purpose = "start") =>
    use((client) => (statement === "now" ? readClock(client) : onTable(client, statement, values, purpose)));
}
