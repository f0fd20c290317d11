/** Neon's HTTP driver. Each query is a request and a transaction of its own, and nothing can listen. */
import { hasMethods } from "../shared/methods.ts";
import type { Parameter } from "../sql/binding.ts";
import type { Row } from "../sql/statements.ts";
import type { Driver } from "./driver.ts";

interface Neon {
  query(
    text: string,
    parameters: Parameter[],
    options: { arrayMode: true; fullResults: false },
  ): Promise<Row[]>;
}

export function isNeon(given: unknown): given is Neon {
  return hasMethods(given, "query", "transaction", "unsafe") && !hasMethods(given, "begin");
}

export function neonDriver(sql: unknown): Driver | undefined {
  if (!isNeon(sql)) return undefined;
  return {
    run: (query, values) =>
      sql.query(...query.withParameters(values), { arrayMode: true, fullResults: false }),
  };
}
