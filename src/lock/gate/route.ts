import { useStore } from "../../store/guard.ts";
import { Listener } from "../../store/listener.ts";
import { apply, inProcess } from "../../store/machine.ts";
import { migrationOf } from "../../store/migration.ts";
import type { Store } from "../../store/store.ts";
import { randomId } from "../../support/ids.ts";
import { ignore } from "../../support/waiting.ts";
import { gate } from "./machine.ts";
import { type Ask, PAIRED, pairGates } from "./paired.ts";
import { askScript } from "./script.ts";

/** A compare-and-swap rewrites the whole queue at each step, so it holds a shorter one. */
const MAX_WAITERS = 10_000;
const MAX_SWAPPED_WAITERS = 1000;

/** The way to a store's gates, and the way back for the news that it is a waiter's turn. */
export interface Route {
  ask: Ask;
  stores: Store[];
  maxWaiters: number;
  /** A new token: the inbox that hears of its turn, a dot, and a number. */
  token(): string;
  /** This process's waiters, by token. */
  waiters: Map<string, () => void>;
  /** Starts listening, if need be, and tells whether a waiter can count on being woken. */
  listen(): boolean;
}

function routeOver(stores: Store[]): Route {
  const waiters = new Map<string, () => void>();
  const suffix = stores.length > 1 ? PAIRED : "";
  let inbox: string | undefined;
  let issued = 0;
  let listeners: Listener[] | undefined;

  const askOf = (store: Store): Ask => {
    if (store.native) return (key, request) => askScript(store as Required<Store>, key, request);
    return async (key, request) => {
      const answer = await apply(store, gate, key, request);
      for (const token of answer.woken) {
        if (token === request.token) continue;
        if (waiters.has(token)) waiters.get(token)?.();
        else store.publish?.(`wake:${token.split(".")[0]}`, token).catch(ignore);
      }
      return answer;
    };
  };
  const hooks = {
    onMessage: (token: string) => waiters.get(token)?.(),
    onChange(): void {
      for (const wake of waiters.values()) wake();
    },
    isNeeded: () => waiters.size > 0,
  };

  const [first, second] = stores.map(askOf) as [Ask, Ask?];
  return {
    ask: second ? pairGates(first, second) : first,
    stores,
    maxWaiters: stores.every((store) => store.native || inProcess.has(store))
      ? MAX_WAITERS
      : MAX_SWAPPED_WAITERS,
    waiters,
    token() {
      inbox ??= randomId();
      return `${inbox}.${(issued++).toString(36)}${suffix}`;
    },
    listen() {
      listeners ??= stores.map((store) => new Listener(store, `wake:${inbox}`, hooks));
      for (const listener of listeners) listener.open();
      return listeners.every((listener) => listener.isActive);
    },
  };
}

/** Gives the route that a call starting now is to take. There is one router per store. */
export type Router = () => Route | Promise<Route>;

const routers = /* @__PURE__ */ new WeakMap<Store, Router>();

export function routerOf(store: Store, action: string): Router {
  let router = routers.get(store);
  if (router) return router;
  const migration = migrationOf(store);
  if (migration) {
    const { from, to, phase } = migration;
    const routes = { from: routeOver([from]), both: routeOver([from, to]), to: routeOver([to]) };
    router = async () => routes[await phase()];
  } else {
    const route = routeOver([useStore(store, action)]);
    router = () => route;
  }
  routers.set(store, router);
  return router;
}
