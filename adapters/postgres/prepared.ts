/**
 * Prepared statements on `pg`. Planning one of our statements takes Postgres longer than running it.
 *
 * A pooler that lends a connection for one transaction may not keep them. It then refuses a statement before
 * running it, and from there on nothing is prepared. A name is made from its text, so whichever connection has
 * that name has the right statement.
 */
import { checksum } from "../../src/codec/checksum.ts";
import { monotonic } from "../../src/core/clock.ts";
import type { Parameter } from "../sql/binding.ts";
import type { Row, Values } from "../sql/statements.ts";
import type { Query } from "./query.ts";
import { NotSent, sqlStateOf } from "./refusals.ts";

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
 * until its next ANALYZE. So a connection uses its plans for one round: a second at most, and this many statements.
 */
const ROUND = { ms: 1000, uses: 250 };
/**
 * Dropping a connection's plans costs a round trip. After a round with fewer statements than this, it does without them
 * instead.
 */
const MIN_USES_TO_PREPARE = 50;

interface Round {
  startedAt: number;
  uses: number;
  isPrepared: boolean;
}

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
  readonly #rounds = new WeakMap<Connection, Round>();

  async send(connection: Connection, query: Query, values: Values): Promise<Row[]> {
    if (!this.#keepsStatements || !query.isPrepared) return sendUnprepared(connection, query, values);
    const last = this.#rounds.get(connection);
    const round = last && !isOver(last) ? last : await this.#startRound(connection, last);
    round.uses++;
    if (!round.isPrepared) return sendUnprepared(connection, query, values);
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

  async #startRound(connection: Connection, last: Round | undefined): Promise<Round> {
    const isPrepared = !last || (last.uses >= MIN_USES_TO_PREPARE && (await this.#dropPlans(connection)));
    const round = { startedAt: monotonic(), uses: 0, isPrepared };
    this.#rounds.set(connection, round);
    return round;
  }

  /** False if a pooler refuses that, as Hyperdrive may. */
  async #dropPlans(connection: Connection): Promise<boolean> {
    try {
      await connection.query({ text: "DISCARD PLANS" });
    } catch (error) {
      if (!sqlStateOf(error) || Object(error).severity === "FATAL") throw new NotSent(error);
      this.#keepsStatements = false;
    }
    return this.#keepsStatements;
  }
}

function isOver({ startedAt, uses }: Round): boolean {
  return uses >= ROUND.uses || monotonic() - startedAt >= ROUND.ms;
}

/** Postgres says that the statement is missing or is there already. Some poolers say so in words of their own. */
function isAboutPreparing(error: unknown): boolean {
  const { code, message } = Object(error);
  return code === "26000" || code === "42P05" || /prepared statement/i.test(message);
}
