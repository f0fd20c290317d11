/** How a request reaches a gate: by script, by compare-and-swap, on two stores at once, or not at all. */
import { apply, inProcess } from "../../store/apply.ts";
import { useStore } from "../../store/guard.ts";
import { migrationOf } from "../../store/migration.ts";
import { AFTER_A_FAULT, isSafeToRepeat, patienceOf } from "../../store/patience.ts";
import { shortcutsOf } from "../../store/shortcuts.ts";
import { hasScripts, type Store } from "../../store/store.ts";
import { traitsOf } from "../../store/traits.ts";
import { retry } from "../../support/retry.ts";
import { Inbox } from "./inbox.ts";
import { gate } from "./machine.ts";
import { PAIRED, pairGates } from "./paired.ts";
import {
  type AskGate,
  freesOthers,
  type GateAnswer,
  type GateRequest,
  type GateResult,
  tokenOf,
} from "./requests.ts";
import { scriptedGates } from "./script.ts";

/** The way to a store's gates, and the way back for the news that it is a waiter's turn. */
export interface Route {
  ask: AskGate;
  inbox: Inbox;
  stores: Store[];
  maxWaiters: number;
  /** For how long a call that has no place in a queue puts up with faults. */
  patience: number;
  /** Whether a waiter has only a few dozen requests to spend. */
  isMetered?: boolean;
  /** Whether the store may wait for a turn on a waiter's behalf. A waiter at two gates has to ask for itself. */
  canWatch?: boolean;
}

/** Gives the route that a call starting now is to take. There is one router per store. */
export type Router = () => Route | Promise<Route>;

/** A compare-and-swap rewrites the whole queue at each step, so it holds a shorter one. */
function maxWaitersOn(store: Store): number {
  return hasScripts(store) || inProcess.has(store) ? 10_000 : 1000;
}

/** While a holder's transaction keeps the gate as it is, not even its queue can be joined. That is a wait, and no fault. */
function waitingIf(isRowLocked: (error: unknown) => boolean, step: Promise<GateResult>): Promise<GateResult> {
  return step.catch((error) => {
    if (!isRowLocked(error)) throw error;
    return { answer: { status: "waiting", ahead: 0, retryIn: 0 }, reserved: [] };
  });
}

/** A request that frees others outlasts a blip here, where it is known what this store has done. Any other is tried once. */
function gatesOn(store: Store, inbox: Inbox): AskGate {
  if (hasScripts(store)) return scriptedGates(store, (token) => inbox.waiters.get(token)?.ring());
  const faults = { isPassing: isSafeToRepeat, timeout: patienceOf(store) };
  const whileNotApplied = { faults, backoff: AFTER_A_FAULT };
  const isRowLocked = shortcutsOf.get(store)?.prompt?.isRowLocked;
  return async (key, request) => {
    const stepping = (): Promise<GateResult> => apply(store, gate, key, request);
    const mayWaitOutside = isRowLocked && request.op === "acquire" && request.queue;
    const step = mayWaitOutside ? () => waitingIf(isRowLocked, stepping()) : stepping;
    const { answer, reserved } = await (freesOthers(request) ? retry(whileNotApplied, step) : step());
    for (const token of reserved) if (token !== tokenOf(request)) inbox.wake(token, store);
    return answer;
  };
}

function routeTo(store: Store): Route {
  const inbox = new Inbox([store]);
  return {
    ask: gatesOn(store, inbox),
    inbox,
    stores: [store],
    maxWaiters: maxWaitersOn(store),
    patience: patienceOf(store),
    isMetered: traitsOf(store).isMetered,
    canWatch: !!shortcutsOf.get(store)?.host,
  };
}

function routeToBoth(from: Store, to: Store): Route {
  const inbox = new Inbox([from, to], PAIRED);
  return {
    ask: pairGates(gatesOn(from, inbox), gatesOn(to, inbox)),
    inbox,
    stores: [from, to],
    maxWaiters: Math.min(maxWaitersOn(from), maxWaitersOn(to)),
    patience: Math.max(patienceOf(from), patienceOf(to)),
    isMetered: traitsOf(from).isMetered || traitsOf(to).isMetered,
  };
}

function createRouter(store: Store, action: string): Router {
  const migration = migrationOf(store);
  if (!migration) {
    const route = routeTo(useStore(store, action));
    return () => route;
  }
  const { from, to, phase } = migration;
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

let unheard: Inbox | undefined;

/** A limit of 0 or of `Infinity` always gets the same answer, so its route leads to no store. */
export function routeWithoutStore(limit: number): Route | undefined {
  if (limit > 0 && limit < Infinity) return undefined;
  const answerTo = limit === 0 ? admitNobody : admitAll;
  unheard ??= new Inbox([]);
  return {
    ask: async (_, request) => answerTo(request),
    inbox: unheard,
    stores: [],
    maxWaiters: Infinity,
    patience: 0,
  };
}
