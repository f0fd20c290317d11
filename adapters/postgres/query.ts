/** The two ways in which a statement's values reach Postgres. */
import { encoder, toHex } from "../shared/text.ts";
import {
  type Marked,
  type Name,
  type Parameter,
  parametersOf,
  replaceNames,
  withNumberedMarks,
} from "../sql/binding.ts";
import type { Values } from "../sql/statements.ts";

const NUMBERS: Name[] = ["ttl", "before", "hold", "serial", "horizon"];

const typeOf = (name: Name): string => (NUMBERS.includes(name) ? "float8" : "text");

/** Text goes as hex digits, so that nothing in it can be read as SQL, whatever the server's settings. */
function literalOf(value: string | number | undefined, name: Name): string {
  if (value === undefined) return `NULL::${typeOf(name)}`;
  if (typeof value === "number") return `'${value}'::float8`;
  return `convert_from(decode('${toHex(encoder.encode(value))}', 'hex'), 'UTF8')`;
}

/** Some SQL with `:names`. */
export class Query {
  /** Whether a client that can keep its plan is to do so. */
  readonly isPrepared: boolean;
  readonly #sql: string;
  readonly #marked: Marked;

  constructor(sql: string, { isPrepared = false }: { isPrepared?: boolean } = {}) {
    this.isPrepared = isPrepared;
    this.#sql = sql;
    this.#marked = withNumberedMarks(sql, (number, name) => `$${number}::${typeOf(name)}`);
  }

  withParameters(values: Values): [text: string, parameters: Parameter[]] {
    return [this.#marked.text, parametersOf(this.#marked, values)];
  }

  /** For a client that sends parameters in two steps, between which a pooler can give it another connection. */
  inlined(values: Values): string {
    return replaceNames(this.#sql, (name) => literalOf(values[name], name));
  }
}
