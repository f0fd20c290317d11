/**
 * Prepared statements on `pg`. Planning one of our statements takes Postgres longer than running it.
 *
 * A pooler that lends a connection for one transaction may not keep them. It then refuses a statement before
 * running it, and from there on nothing is prepared. A name is made from its text, so whichever connection has
 * that name has the right statement.
 */
import { checksum } from "../../src/codec/checksum.ts";
import type { Parameter } from "../sql/binding.ts";
import type { Row, Values } from "../sql/statements.ts";
import type { Query } from "./query.ts";

export interface Connection {
  query(config: {
    text: string;
    name?: string;
    values?: Parameter[];
    rowMode?: "array";
  }): Promise<{ rows: Row[] }>;
}

/**
 * A plan that was made while the table was tiny reads all of it, and Postgres keeps that plan as the table grows,
 * until its next ANALYZE. So a connection drops its plans after this many statements.
 */
const USES_PER_PLAN = 250;

const names = /* @__PURE__ */ new WeakMap<Query, string>();

function nameOf(query: Query, text: string): string {
  const name = names.get(query) ?? `oncely_${text.length}_${checksum(text)}`;
  names.set(query, name);
  return name;
}

export async function sendUnprepared(connection: Connection, query: Query, values: Values): Promise<Row[]> {
  const [text, parameters] = query.withParameters(values);
  return (await connection.query({ text, values: parameters, rowMode: "array" })).rows;
}

/** Sends the queries of one pool or client. */
export class Preparer {
  #keepsStatements = true;
  readonly #uses = new WeakMap<Connection, number>();

  async send(connection: Connection, query: Query, values: Values): Promise<Row[]> {
    if (!this.#keepsStatements) return sendUnprepared(connection, query, values);
    if (this.#isDueForNewPlans(connection)) await connection.query({ text: "DISCARD PLANS" });
    const [text, parameters] = query.withParameters(values);
    try {
      const name = nameOf(query, text);
      return (await connection.query({ name, text, values: parameters, rowMode: "array" })).rows;
    } catch (error) {
      if (!isAboutPreparing(error)) throw error;
      this.#keepsStatements = false;
      return sendUnprepared(connection, query, values);
    }
  }

  #isDueForNewPlans(connection: Connection): boolean {
    const uses = (this.#uses.get(connection) ?? 0) + 1;
    this.#uses.set(connection, uses);
    return uses % USES_PER_PLAN === 0;
  }
}

/** Postgres says that the statement is missing or is there already. Some poolers say so in words of their own. */
function isAboutPreparing(error: unknown): boolean {
  const { code, message } = Object(error);
  return code === "26000" || code === "42P05" || /prepared statement/i.test(message);
}
