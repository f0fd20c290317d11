/** Finds a store's table, or makes it, once for each client. */

import { logError } from "../../src/core/log.ts";
import { ignore } from "../../src/core/waiting.ts";
import { AdapterError, beforeWriting } from "../../src/store/adapter-error.ts";
import { RecentFlights } from "../shared/recent-flights.ts";
import { perStatement } from "../sql/binding.ts";
import type { Row, Statement } from "../sql/statements.ts";
import {
  closeTable,
  createTable,
  type FoundTable,
  findTables,
  holdName,
  migrationOf,
  OWN,
} from "./catalog.ts";
import { quoted, statementsOn } from "./dialect.ts";
import { Query } from "./query.ts";
import { isNotAllowed, otherColumns } from "./refusals.ts";

export interface Table {
  id: string;
  /** As SQL, with its schema. */
  name: string;
  queryOf(statement: Statement): Query;
  /** By the server's clock. */
  foundAt: unknown;
}

interface Search {
  /** The row of `findTables`, if another statement has brought it. */
  lookup: Row | undefined;
  /** Whether the table may be made or mended. */
  setUp: boolean;
}

/** It rejects with errors that have been explained. */
type Send = (query: Query) => Promise<Row[]>;

/** The best plan for these depends on how many rows they find, so each is planned as it is sent. */
export const OVER_A_RANGE: Statement[] = ["list", "countExpired", "sweep"];

/** A search costs more than a step, so of a burst of first calls, only so many carry one. The rest share one. */
const MAX_CARRIED_SEARCHES = 10;

const nameOf = ({ schema, name }: FoundTable): string => `${quoted(schema)}.${quoted(name)}`;

/** With several, a process that chose another would grant the same lock again. */
function theOneIn(found: FoundTable[]): FoundTable | undefined {
  const usable = found.some(({ mayWrite }) => mayWrite) ? found.filter(({ mayWrite }) => mayWrite) : found;
  if (usable.length <= 1) return usable[0];
  const chosen = usable.find(({ isChosen }) => isChosen);
  if (chosen && !usable.some(({ schema }) => schema === OWN)) return chosen;
  const names = usable.slice(0, 5).map(nameOf).join(", ");
  throw new AdapterError(
    `has ${usable.length} tables that may be this store's (${names}). Merge them, or name one with its schema in the option table`,
  );
}

async function lookUp(
  name: string,
  send: Send,
  known?: Row,
): Promise<{ found?: FoundTable; role: string; time: unknown }> {
  const [time, role, tables] = known ?? (await send(new Query(findTables(name))))[0] ?? [];
  return { found: theOneIn(JSON.parse(String(tables))), role: String(role), time };
}

async function create(name: string, role: string, send: Send, setUp: boolean): Promise<void> {
  if (!setUp) throw new AdapterError(`has no table ${name} in this database`);
  await send(new Query(createTable(name))).catch((error) => {
    if (!isNotAllowed(error)) throw error;
    const why = `has no table ${name}, and this user lacks the permission to make it. Run this by hand, as an owner:`;
    throw new AdapterError(`${why}\n${migrationOf(name, role)}`, { cause: error.cause });
  });
}

/** The table serves whether or not this works, and the next process tries again. */
async function close(found: FoundTable, roles: string[], send: Send): Promise<void> {
  const table = nameOf(found);
  const done = `If one of ${roles.join(", ")} runs a store or makes backups, grant it its rights on ${table} again`;
  await send(new Query(closeTable(found))).then(
    () => logError(found, "A table was open to other roles, and has been closed", done),
    (error) => logError(found, "A table is open to other roles, and could not be closed", error),
  );
}

/**
 * For a user's transaction. It mends nothing, as an error there would fail the transaction. It resolves to nothing if
 * the name is taken, and no such table is to be seen.
 */
export async function findOrCreate(
  name: string,
  send: Send,
  setUp: boolean,
): Promise<Pick<Table, "id" | "name"> | undefined> {
  let { found, role } = await lookUp(name, send);
  if (!found) {
    await create(name, role, send, setUp);
    ({ found } = await lookUp(name, send));
  }
  return found && { id: found.id, name: nameOf(found) };
}

async function findOrMake(name: string, send: Send, { lookup, setUp }: Search): Promise<Table> {
  let { found, role, time } = await lookUp(name, send, lookup);
  if (!found) {
    await create(name, role, send, setUp);
    ({ found, time } = await lookUp(name, send));
  } else if (setUp && found.isNameFree) {
    // It fails on a replica, and if another process has just taken the name, which may be for a second table.
    await send(new Query(holdName(name))).catch(ignore);
    ({ found, time } = await lookUp(name, send));
  }
  if (!found) throw new AdapterError(otherColumns(name));
  if (setUp && found.openTo?.length) await close(found, found.openTo, send);
  const statements = statementsOn(nameOf(found), found.type);
  const queryOf = perStatement(
    (statement) => new Query(statements[statement], { isPrepared: !OVER_A_RANGE.includes(statement) }),
  );
  return { id: found.id, name: nameOf(found), queryOf, foundAt: time };
}

/** The tables of one client's stores, by their option `table`. */
export class Tables {
  readonly #known = new Map<string, Table>();
  readonly #finding = new RecentFlights<string, Table>();
  readonly #carried = new Map<string, number>();

  known(name: string): Table | undefined {
    return this.#known.get(name);
  }

  /** Whether `find` would send a statement of its own. */
  isUnsought(name: string): boolean {
    return !this.#known.has(name) && !this.#finding.find(name);
  }

  /** Whether a step is to carry the search for the table. Each yes is counted. */
  claimSearch(name: string): boolean {
    const carried = this.#carried.get(name) ?? 0;
    if (!this.isUnsought(name) || carried >= MAX_CARRIED_SEARCHES) return false;
    this.#carried.set(name, carried + 1);
    return true;
  }

  find(name: string, send: Send, search: Search): Promise<Table> {
    return this.#finding.share(name, async () => {
      const table = await beforeWriting(findOrMake(name, send, search));
      this.#known.set(name, table);
      return table;
    });
  }

  /** It has been dropped, moved or replaced. */
  forget(name: string, table: Table): void {
    if (this.#known.get(name) === table) this.#known.delete(name);
  }
}
