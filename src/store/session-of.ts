/** Where a store gets its session: from its adapter, or when a feature is first given it. */

import { keyText, refuse } from "../core/checks.ts";
import { UnsupportedError } from "../core/errors.ts";
import { isThenable } from "../core/waiting.ts";
import type { Backend, Port } from "./backend.ts";
import { evictionRefusal } from "./durable.ts";
import { monitorOf } from "./monitor.ts";
import { Session } from "./session.ts";
import type { Store, Traits } from "./store.ts";

const REQUIRED = [
  "get",
  "set",
  "delete",
  "setNX",
  "compareAndSwap",
  "compareAndDelete",
  "expire",
  "now",
] as const;

/** By the very object, so a wrapper has a session of its own, and its calls go through it. */
const sessions = /* @__PURE__ */ new WeakMap<Store, Session>();

/** Makes the store that a bundled adapter returns. */
export function createStore(backend: Backend, traits: Traits = {}, port?: Port): Store {
  const session = new Session(backend, traits, port);
  sessions.set(session.store, session);
  return session.store;
}

/** Checks a feature's `store` argument. `action` is for errors, as in `create cache "users"`. */
export function sessionOf(store: Store, action: string): Session {
  const known = sessions.get(store);
  if (known) return known;
  checkStore(store, action);
  if ("migration" in store) throw notForMigrating(action);
  // The store under a wrapper, or that of another copy, reports its own requests.
  const session = new Session(
    store,
    store.oncelyTraits,
    undefined,
    store.oncelyMonitor ? {} : monitorOf(store),
  );
  sessions.set(store, session).set(session.store, session);
  return session;
}

/** `sessionOf`, for a feature whose records must last. Its machines have to say `isDurable` too. */
export function durableSessionOf(store: Store, action: string): Session {
  const session = sessionOf(store, action);
  if (session.store.evicts && !session.store.allowEviction) throw evictionRefusal(session.store, action);
  return session;
}

/**
 * Checks the first two arguments of a factory, and gives the second as text. The store goes first, as without
 * one every other argument is in the wrong place.
 */
export function checkStoreAndName(store: Store, name: unknown, role: "key" | "name", action: string): string {
  if (!sessions.has(store)) checkStore(store, action);
  return keyText(name, role, action);
}

export function notForMigrating(action: string): UnsupportedError {
  return new UnsupportedError(
    `Cannot ${action}: only locks and throttles can use a migratingStore. Pass one of its two stores`,
  );
}

const MAKE_A_STORE =
  'Make one with memoryStore(), or from your client, as with redisStore(client) from "oncely/redis" or durableObjectStore(binding) from "oncely/cloudflare"';

function adviceOn(notAStore: unknown): string {
  if (isThenable(notAStore)) return `A store comes first, and this is a promise. Await it. ${MAKE_A_STORE}`;
  if (typeof notAStore === "function")
    return `A store comes first, not a function that makes one. ${MAKE_A_STORE}`;
  if (typeof notAStore === "object" && notAStore)
    return `A store comes first, and a client is not one. ${MAKE_A_STORE}`;
  return `A store comes first. ${MAKE_A_STORE}`;
}

export function checkStore(store: Store, action: string): void {
  if (REQUIRED.some((method) => typeof store?.[method] !== "function")) {
    refuse(store, "store", action, "a Store", TypeError, adviceOn(store));
  }
}
