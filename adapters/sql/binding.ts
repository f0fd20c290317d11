/** Turns a statement's `:names` into what a client takes. */
import type { Statement, Values } from "./statements.ts";

export type Name = keyof Values;
export type Parameter = string | number | null;

/** A statement with a client's own marks, and the name that each parameter stands for. */
export interface Marked {
  text: string;
  names: Name[];
}

/** Two colons are a cast in Postgres, and a literal or a quoted identifier may have a colon in it. */
const NAME = /'[^']*'|"[^"]*"|(?<!:):([a-z]+)/g;

export function replaceNames(sql: string, replacement: (name: Name) => string): string {
  return sql.replace(NAME, (found, name?: Name) => (name ? replacement(name) : found));
}

/** With a `?` and a parameter for each use of a name. Some versions of `node:sqlite` take no numbered marks. */
export function withPlainMarks(sql: string): Marked {
  const names: Name[] = [];
  const text = replaceNames(sql, (name) => {
    names.push(name);
    return "?";
  });
  return { text, names };
}

/** With one parameter for each name. `markFor` gets its number, from 1. */
export function withNumberedMarks(sql: string, markFor: (number: number, name: Name) => string): Marked {
  const names: Name[] = [];
  const text = replaceNames(sql, (name) => {
    if (!names.includes(name)) names.push(name);
    return markFor(names.indexOf(name) + 1, name);
  });
  return { text, names };
}

export function parametersOf({ names }: Marked, values: Values): Parameter[] {
  return names.map((name) => values[name] ?? null);
}

/** Works out something for a statement when it is first run, and keeps that. */
export function perStatement<T>(make: (statement: Statement) => T): (statement: Statement) => T {
  const made: Partial<Record<Statement, T>> = {};
  return (statement) => {
    made[statement] ??= make(statement);
    return made[statement];
  };
}
