/** How a store's statement reaches its table. */

import { retry } from "../../src/core/retry.ts";
import { ignore } from "../../src/core/waiting.ts";
import type { Use } from "../shared/adapter.ts";
import type { Purpose, Row, RunStatement, Statement, Values } from "../sql/statements.ts";
import { findingTables } from "./catalog.ts";
import type { SharedClient } from "./clients.ts";
import { NOW } from "./dialect.ts";
import { Query } from "./query.ts";
import { explained, hasLostARace, isBadData, isMisnamed, isTableGone } from "./refusals.ts";
import type { Table } from "./table.ts";

export interface RunSettings {
  /** The option `table`. */
  name: string;
  setUp: boolean;
  requestTimeout: number;
  /** Hears of each statement that has run on the table. */
  onUsed(table: Table): void;
}

const TIME = /* @__PURE__ */ new Query(`SELECT ${NOW}`);

const GATE_STEPS: Statement[] = ["takeGate", "freeGate"];
const STEPS: Statement[] = ["stepBucket", "stepSlots", ...GATE_STEPS];

/** Postgres fails a gate's statement on a record that it cannot take apart. SQLite gives no row, and so does this. */
const noRowIfBadData = (error: unknown): Row[] | Promise<never> =>
  isBadData(error) ? [] : Promise.reject(error);

export function runOver(
  use: Use<SharedClient>,
  { name, setUp, requestTimeout, onUsed }: RunSettings,
): RunStatement {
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

  const find = (client: SharedClient, lookup?: Row): Promise<Table> =>
    client.tables.find(name, (query) => send(client, query, { prefix: "" }, "keep"), { lookup, setUp });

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

  /** A step needs no clock, so with the search for the table in it, a new process makes one round trip. */
  async function stepAndFind(
    client: SharedClient,
    statement: Statement,
    values: Values,
    purpose: Purpose,
  ): Promise<Row[]> {
    const rows = await send(client, new Query(findingTables(name, statement)), values, purpose).catch(
      (error) => (isMisnamed(error) ? [] : Promise.reject(error)),
    );
    if (!rows[0]) return onTable(client, statement, values, purpose);
    // The step may have landed. If the table needs mending and that fails, the next statement meets the cause.
    await find(client, JSON.parse(String(rows[0].at(-1)))).then(onUsed, ignore);
    return rows;
  }

  return (statement, values, purpose = "start") =>
    use((client) => {
      if (statement === "now") return readClock(client);
      const carriesSearch = STEPS.includes(statement) && client.tables.claimSearch(name);
      const running = (carriesSearch ? stepAndFind : onTable)(client, statement, values, purpose);
      return GATE_STEPS.includes(statement) ? running.catch(noRowIfBadData) : running;
    });
}
