/** Neon's HTTP driver. Each query is a request and a transaction of its own, and nothing can listen. */

import { ignore, within } from "../../src/core/waiting.ts";
import { unanswered } from "../../src/store/request.ts";
import { hasMethods } from "../shared/methods.ts";
import type { Parameter } from "../sql/binding.ts";
import type { Row } from "../sql/statements.ts";
import { type Driver, END_IF_READ_ONLY, sessionEndQuota } from "./driver.ts";
import { isReadOnly } from "./refusals.ts";

/** Next.js 14 would answer a query from its cache of `fetch`, though the request is a POST. */
const OPTIONS = { arrayMode: true, fullResults: false, fetchOptions: { cache: "no-store" } } as const;

/** Each request under way takes a connection at Neon, whose smallest server has about 100. */
const CONNECTIONS = 64;
/** A request cannot be cancelled, so it keeps its place after its caller has given up, unless it is never answered. */
const LOST_AFTER_MS = 60_000;

interface Neon {
  query(text: string, parameters: Parameter[], options: typeof OPTIONS): Promise<Row[]>;
}

export function isNeon(given: unknown): given is Neon {
  return hasMethods(given, "query", "transaction", "unsafe") && !hasMethods(given, "begin");
}

export function neonDriver(sql: unknown): Driver | undefined {
  if (!isNeon(sql)) return undefined;
  const mayEndSession = sessionEndQuota(CONNECTIONS);
  return {
    connections: CONNECTIONS,
    async run(query, values, timeout) {
      const ms = Math.max(LOST_AFTER_MS, 2 * timeout);
      try {
        const sending = sql.query(...query.withParameters(values), OPTIONS);
        return await within(sending, ms, () => unanswered(ms), { keepAlive: false });
      } catch (error) {
        if (isReadOnly(error) && mayEndSession()) sql.query(END_IF_READ_ONLY, [], OPTIONS).catch(ignore);
        throw error;
      }
    },
  };
}
