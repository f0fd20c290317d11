/** Tells the kinds of client apart. */
import { hasMethods } from "../shared/methods.ts";
import type { LineOpener } from "../shared/shared-line.ts";
import type { Driver, InTransaction } from "./driver.ts";
import { neonDriver } from "./neon.ts";
import { lineOpenerOf } from "./notifications.ts";
import { pgDriver, pgTransaction } from "./pg.ts";
import { isPGliteTransaction, pgliteDriver, pgliteTransaction } from "./pglite.ts";
import { isTaggedTransaction, taggedDriver, taggedTransaction } from "./tagged.ts";

export const CLIENTS =
  "a pool or client from pg, postgres.js, Bun.SQL, Neon's driver 1.0 or later, or PGlite";

const drivers = /* @__PURE__ */ new WeakMap<object, Driver & LineOpener>();

/** All the stores of a client have one driver, and by that one connection for listening. */
export function driverOf(client: object): (Driver & LineOpener) | undefined {
  const known = drivers.get(client);
  if (known) return known;
  const driver = pgDriver(client) ?? taggedDriver(client) ?? neonDriver(client) ?? pgliteDriver(client);
  if (driver) drivers.set(client, { ...driver, ...lineOpenerOf(driver) });
  return drivers.get(client);
}

export function transactionOf(given: unknown): InTransaction | undefined {
  return pgTransaction(given) ?? taggedTransaction(given) ?? pgliteTransaction(given);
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
