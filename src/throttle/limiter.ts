/** What all the throttles on one store share in this process, and the way that each of their requests goes. */

import { quickNow } from "../core/clock.ts";
import { migrationOf } from "../store/migration.ts";
import type { Session } from "../store/session.ts";
import { sessionOf } from "../store/session-of.ts";
import type { Store } from "../store/store.ts";
import type { Reading, ThrottleRequest } from "./machine.ts";
import { Outage } from "./outage.ts";
import { Refusals } from "./refusals.ts";
import { giveBack, type Route, type RoutedReading, routeTo, undo } from "./route.ts";
import { WaitQueues } from "./wait.ts";

export class Limiter {
  readonly waiters: WaitQueues = new WaitQueues();
  readonly #route: Route;
  readonly #session: Session | undefined;
  readonly #outagesByServer = new Map<unknown, Outage>();
  /** A store in this process is asked as quickly. */
  readonly #refusals: Refusals | undefined;

  constructor(store: Store, action: string) {
    this.#route = routeTo(store, action);
    this.#session = migrationOf(store) ? undefined : sessionOf(store, action);
    this.#refusals = this.#session?.port?.kind === "in place" ? undefined : new Refusals();
  }

  /** The answer to a take that need not be sent. */
  knownRefusal(key: string, request: ThrottleRequest): Reading | undefined {
    return this.#refusals?.find(key, request);
  }

  ask(key: string, request: ThrottleRequest): Promise<RoutedReading> {
    const outage = this.#outageAt(key);
    if (!outage.isOn) return this.#send(key, request, outage);
    return outage.attempt(
      (isHurried) => this.#send(key, { ...request, isHurried }, outage),
      (late) => this.undo(key, request, late),
    );
  }

  /** For a refund or a reset, after which a refused key may have room. */
  free(key: string, request: ThrottleRequest): Promise<unknown> {
    return this.#freeing(key, request, this.ask(key, request));
  }

  /** Gives back `request.amount` of a take. */
  giveBack(key: string, request: ThrottleRequest, taken: RoutedReading): Promise<unknown> {
    return this.#freeing(
      key,
      request,
      giveBack((...call) => this.ask(...call), key, request, taken),
    );
  }

  /** For a take whose caller has gone. It never rejects. */
  undo(key: string, request: ThrottleRequest, taken: RoutedReading): Promise<unknown> {
    return this.#freeing(key, request, undo(this.#route, key, request, taken));
  }

  async #freeing(key: string, request: ThrottleRequest, sending: Promise<unknown>): Promise<void> {
    this.#refusals?.forget(key, request);
    await sending;
    this.#refusals?.forget(key, request);
    this.waiters.wake(key, request);
  }

  #outageAt(key: string): Outage {
    const server = this.#session?.traits.serverOf?.(key);
    let outage = this.#outagesByServer.get(server);
    if (!outage) {
      outage = new Outage();
      this.#outagesByServer.set(server, outage);
    }
    return outage;
  }

  #send(key: string, request: ThrottleRequest, outage: Outage): Promise<RoutedReading> {
    const { answers } = outage;
    const sentAt = quickNow();
    return this.#route(key, request).then(
      (reading) => {
        outage.onAnswer();
        this.#refusals?.onReading(key, request, reading, sentAt);
        return reading;
      },
      (error) => {
        outage.onFailure(error, answers, sentAt);
        throw error;
      },
    );
  }
}

const byStore = /* @__PURE__ */ new WeakMap<Store, Limiter>();

export function limiterOf(store: Store, action: string): Limiter {
  const limiter = byStore.get(store) ?? new Limiter(store, action);
  byStore.set(store, limiter);
  return limiter;
}
