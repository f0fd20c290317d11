/** How a request reaches a gate: on one store, on two stores at once, or not at all. */

import { isLocked, isTransient } from "../../core/faults.ts";
import type { RetryPolicy } from "../../core/retry.ts";
import type { PlainCommands, ScriptPort } from "../../store/backend.ts";
import { migrationOf } from "../../store/migration.ts";
import { run } from "../../store/run.ts";
import type { Session } from "../../store/session.ts";
import { sessionOf } from "../../store/session-of.ts";
import type { Store } from "../../store/store.ts";
import { Inbox } from "./inbox.ts";
import { PAIRED, pairGates } from "./paired.ts";
import { type AskGate, type GateAnswer, type GateRequest, parseNotice, tokenOf } from "./requests.ts";
import { scriptedGate } from "./script.ts";

/** The way to a store's gates, and the inbox in which waiters are told of their turn. */
export interface Route {
  ask: AskGate;
  inbox: Inbox;
  stores: Store[];
  maxWaiters: number;
  /** For how long a call that has no place in a queue puts up with faults. */
  patience: number;
  /** Whether a waiter has only a few dozen requests to spend. */
  isMetered?: boolean;
  /**
   * Whether the store may answer with a `HostWait`, and wait on a waiter's behalf. A waiter at two gates has to ask for
   * itself.
   */
  hasHostWaits?: boolean;
  /**
   * See `ScriptPort`. Only with this does a waiter take a direct grant, as its work could otherwise block the process
   * before its first renewal has left.
   */
  whenSent?: ScriptPort["whenSent"];
  /** Present where a waiter's polls are glances. */
  plain?: PlainCommands;
}

/**
 * How a lock retries after transient faults. It does so itself, as each of its calls has a deadline of its own, and a
 * term counts from the very request that won it. A late copy of a request by token does no harm.
 */
export function forUpTo(ms: number, signal?: AbortSignal): RetryPolicy {
  return { faults: { timeout: ms, shouldRetry: isTransient, isStrict: true }, signal };
}

/** Gives the route that a call starting now is to take. There is one router per store. */
export type Router = () => Route | Promise<Route>;

const machine = /* @__PURE__ */ scriptedGate();

/** A compare-and-swap rewrites the whole queue at each step, so it holds a shorter one. */
function maxWaitersOn({ store, port }: Session): number {
  return store.native || port?.kind === "in place" ? 10_000 : 1000;
}

/** Puts each request to the store's gate, and wakes those for whom it has reserved the gate. */
function gatesOn(session: Session, inbox: Inbox): AskGate {
  const { store } = session;
  return (key, request) =>
    run(session, machine, key, request).then(
      ({ answer, reserved }) => {
        for (const notice of reserved) {
          // The script has published the notification itself, but this store may not be listening.
          if (store.native) inbox.ring(notice);
          else if (parseNotice(notice).token !== tokenOf(request)) inbox.wake(notice, store);
        }
        return answer;
      },
      (error) => {
        // While a holder's transaction has the gate's row locked, not even the queue can be joined. Treat that as
        // waiting.
        if (isLocked(error) && request.op === "acquire" && request.queue)
          return { status: "waiting", ahead: 0, retryIn: 0 };
        throw error;
      },
    );
}

function routeTo(session: Session): Route {
  const inbox = new Inbox([session.store]);
  return {
    ask: gatesOn(session, inbox),
    inbox,
    stores: [session.store],
    maxWaiters: maxWaitersOn(session),
    patience: session.patience,
    isMetered: session.traits.isMetered,
    hasHostWaits: session.port?.kind === "host",
    ...(session.port?.kind === "script" && { whenSent: session.port.whenSent, plain: session.port.plain }),
  };
}

function routeToBoth(from: Session, to: Session): Route {
  const stores = [from.store, to.store];
  const inbox = new Inbox(stores, PAIRED);
  return {
    ask: pairGates(gatesOn(from, inbox), gatesOn(to, inbox)),
    inbox,
    stores,
    maxWaiters: Math.min(maxWaitersOn(from), maxWaitersOn(to)),
    patience: Math.max(from.patience, to.patience),
    isMetered: from.traits.isMetered || to.traits.isMetered,
  };
}

function createRouter(store: Store, action: string): Router {
  const migration = migrationOf(store);
  if (!migration) {
    const route = routeTo(sessionOf(store, action));
    return () => route;
  }
  const { phase } = migration;
  const [from, to] = [sessionOf(migration.from, action), sessionOf(migration.to, action)];
  const routes = { from: routeTo(from), both: routeToBoth(from, to), to: routeTo(to) };
  return async () => routes[await phase()];
}

const routers = /* @__PURE__ */ new WeakMap<Store, Router>();

export function routerOf(store: Store, action: string): Router {
  const router = routers.get(store) ?? createRouter(store, action);
  routers.set(store, router);
  return router;
}

function admitAll(request: GateRequest): GateAnswer {
  if (request.op === "acquire") return { status: "granted", fence: 0 };
  return request.op === "renew" ? { status: "renewed", fence: 0, token: "" } : { status: "released" };
}

function admitNobody(request: GateRequest): GateAnswer {
  if (request.op === "keep") return { status: "kept", absent: [] };
  const waits = request.op === "acquire" && request.queue;
  return waits ? { status: "waiting", ahead: 1, retryIn: Infinity } : { status: "refused" };
}

let storelessInbox: Inbox | undefined;

/** A limit of 0 or of `Infinity` always gets the same answer, so its route leads to no store. */
export function routeWithoutStore(limit: number): Route | undefined {
  if (limit > 0 && limit < Infinity) return undefined;
  const answerTo = limit === 0 ? admitNobody : admitAll;
  storelessInbox ??= new Inbox([]);
  return {
    ask: async (_, request) => answerTo(request),
    inbox: storelessInbox,
    stores: [],
    maxWaiters: Infinity,
    patience: 0,
  };
}
