/** Tells the kinds of client apart. */

import { workCanVanish } from "../../src/core/flight.ts";
import { hasMethods } from "../shared/methods.ts";
import type { PubSubClient } from "../shared/subscriptions.ts";
import { Admission } from "./admission.ts";
import type { Driver, Send } from "./driver.ts";
import { neonDriver } from "./neon.ts";
import { pubSubClientOf } from "./notifications.ts";
import { pgDriver } from "./pg.ts";
import { isPGliteTransaction, pgliteDriver } from "./pglite.ts";
import { Tables } from "./table.ts";
import { isTaggedTransaction, taggedDriver } from "./tagged.ts";

export const CLIENTS =
  "a pool or client from pg, postgres.js, Bun.SQL, Neon's driver 1.0 or later, or PGlite";

/** What all the stores of one client have in common. As a `PubSubClient`, it has their one connection for listening. */
export interface SharedClient extends PubSubClient {
  send: Send;
  admission: Admission;
  tables: Tables;
}

const BUSY =
  "was not asked, as it cannot keep up with this process's calls. Make fewer, or give the store a larger pool";

function share(driver: Driver): SharedClient {
  // A request that vanishes would never give its place back.
  const min = workCanVanish() ? Infinity : driver.connections;
  const admission = new Admission({ min, max: min * (driver.depth ?? 1) }, () => driver.whyBusy?.() ?? BUSY);
  const send: Send = (query, values, timeout, purpose) =>
    admission.run({
      purpose,
      timeout,
      keys: () => (values.key ? [values.key] : JSON.parse(values.keys ?? "[]")),
      send: (timeLeft) => driver.run(query, values, timeLeft),
    });
  return { send, admission, tables: new Tables(), ...pubSubClientOf(driver, send) };
}

const shared = /* @__PURE__ */ new WeakMap<object, SharedClient>();

export function sharedClientOf(client: object): SharedClient | undefined {
  const known = shared.get(client);
  if (known) return known;
  const driver = pgDriver(client) ?? taggedDriver(client) ?? neonDriver(client) ?? pgliteDriver(client);
  if (driver) shared.set(client, share(driver));
  return shared.get(client);
}

/** Several clients are functions, and so are some that are refused. None is to be called for a client. */
export function isClient(given: unknown): boolean {
  return hasMethods(given, "unsafe") || hasMethods(given, "transaction");
}

export function adviceOn(given: unknown): string | undefined {
  if (isTaggedTransaction(given) || isPGliteTransaction(given)) {
    return "This is a transaction, whose rollback would undo a grant. Pass the client that began it";
  }
  if (typeof given === "string") return "Make one from the URL, as with new pg.Pool({ connectionString })";
  if (hasMethods(given, "transaction"))
    return "If this is an ORM or a query builder, pass the client under it";
  return undefined;
}
