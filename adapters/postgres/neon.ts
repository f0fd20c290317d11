/** Neon's HTTP driver. Each query is a request and a transaction of its own, and nothing can listen. */
import { Doubt } from "../../src/store/request.ts";
import { ignore, within } from "../../src/support/waiting.ts";
import { hasMethods } from "../shared/methods.ts";
import type { Parameter } from "../sql/binding.ts";
import type { Row } from "../sql/statements.ts";
import { type Driver, END_IF_READ_ONLY } from "./driver.ts";
import { isReadOnly } from "./refusals.ts";

/** Next.js 14 would answer a query from its cache of `fetch`, though the request is a POST. */
const OPTIONS = { arrayMode: true, fullResults: false, fetchOptions: { cache: "no-store" } } as const;

/** Each request under way takes a connection at Neon, whose smallest server has about 100. */
const CAPACITY = 64;

interface Neon {
  query(text: string, parameters: Parameter[], options: typeof OPTIONS): Promise<Row[]>;
}

export function isNeon(given: unknown): given is Neon {
  return hasMethods(given, "query", "transaction", "unsafe") && !hasMethods(given, "begin");
}

export function neonDriver(sql: unknown): Driver | undefined {
  if (!isNeon(sql)) return undefined;
  return {
    capacity: CAPACITY,
    async run(query, values, timeout) {
      // A request that is never answered must not keep its place. Its caller has given up well before.
      const unanswered = (): Doubt =>
        new Doubt(`did not answer within ${2 * timeout} ms`, { isPassing: true });
      try {
        const sending = sql.query(...query.withParameters(values), OPTIONS);
        return await within(sending, 2 * timeout, unanswered, { keepAlive: false });
      } catch (error) {
        if (isReadOnly(error)) sql.query(END_IF_READ_ONLY, [], OPTIONS).catch(ignore);
        throw error;
      }
    },
  };
}
