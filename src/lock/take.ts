/** Taking a lock, from the first request to the lease. gate/machine.ts is the other side of this exchange. */
import { retryFor } from "../store/patience.ts";
import { abortable } from "../support/abort.ts";
import { show } from "../support/checks.ts";
import { now, type Stopwatch, stopwatch } from "../support/clock.ts";
import { LimitError, LockTimeoutError, StoreError, UnsupportedError } from "../support/errors.ts";
import { emit } from "../support/events.ts";
import { ignore, isThenable } from "../support/waiting.ts";
import { leave, type Place } from "./gate/leave.ts";
import type { AcquireRequest, GateAnswer, Queueing } from "./gate/requests.ts";
import { type Route, routeWithoutStore } from "./gate/route.ts";
import { Waiter } from "./gate/waiter.ts";
import type { Demand } from "./kind.ts";
import { HeldLease } from "./lease.ts";
import { DEFAULTS, type LockCall, type LockMethod, type LockSettings } from "./options.ts";
import { enclosingRun } from "./reentrancy.ts";
import { report } from "./report.ts";
import type { LockSpec } from "./spec.ts";

/** One call's bid for a lock. */
export interface Bid {
  /** The lock to take: the one that was called, or its root. */
  lock: LockSpec;
  method: LockMethod;
  call: LockCall;
  demand: Demand;
}

const METERED_HEARTBEAT = 15_000;

const neverSent: Stopwatch = () => Infinity;

/** Waits its turn, or rejects with `LockTimeoutError`. */
export async function take(bid: Bid): Promise<HeldLease> {
  const { name, settings } = bid.lock;
  const timeout = bid.call.timeout ?? settings.timeout ?? DEFAULTS.timeout;
  const lease = await takeWithin(bid, timeout, "timeout");
  if (lease) return lease;
  throw new LockTimeoutError(
    `Cannot take lock ${show(name)}: it was still busy after ${timeout} ms${hintFor(bid)}`,
  );
}

/** What to say to a caller who may have been waiting for its own run. */
function hintFor({ lock, method }: Bid): string {
  const isInsideRun = !!enclosingRun(lock.store, lock.key);
  if (!isInsideRun && !lock.settings.reentrant) return "";
  if (method === "acquire") return ". Inside a run on the same key, call run again: acquire never re-enters";
  if (isInsideRun)
    return ". This call is inside a run on the same key: to re-enter, give its lock reentrant: true";
  // A reentrant lock can only enter a run that was tracked, which that of a plain lock may not be.
  return ". If this call is inside a run on the same key, give that run's lock reentrant: true as well";
}

/** Resolves to nothing if it would have to wait. */
export function tryTake(bid: Bid): Promise<HeldLease | undefined> {
  return takeWithin(bid, 0, "busy");
}

/** Resolves to nothing once `timeout` has passed, and reports that as an event of the type `missed`. */
async function takeWithin(
  bid: Bid,
  timeout: number,
  missed: "timeout" | "busy",
): Promise<HeldLease | undefined> {
  const { lock, call, demand } = bid;
  const { key, name, settings } = lock;
  const { onEvent, maxHold = DEFAULTS.maxHold } = settings;
  const { id, signal } = call;
  const started = onEvent ? now() : 0;
  const ttl = Math.min(call.ttl ?? settings.ttl ?? DEFAULTS.ttl, maxHold);

  // Find the way to the gate. Only a migrating store has to be waited for.
  const found = routeWithoutStore(demand.limit) ?? lock.router();
  const route = isThenable(found) ? await abortable(found, signal) : found;
  signal?.throwIfAborted();

  const queue = queueingOn(route, settings.heartbeat);
  const { heartbeat } = queue;
  const token = route.inbox.newToken();
  const waiter = timeout > 0 ? new Waiter(route, { key, token, heartbeat, timeout }) : undefined;
  const request: AcquireRequest = {
    op: "acquire",
    token,
    id,
    weight: demand.weight,
    limit: demand.limit,
    ttl: Math.ceil(ttl),
    maxHold: Math.ceil(maxHold),
    queue: waiter && queue,
  };

  // Ask until it is granted. The same request joins the queue, keeps the place, and claims the turn.
  const place: Place = { route, key, token, ttl, heartbeat, asking: undefined };
  let age: Stopwatch = neverSent;
  const send = (): Promise<GateAnswer> => {
    age = stopwatch();
    const asking = route.ask(key, request);
    place.asking = asking;
    return abortable(asking, signal);
  };
  const giveUp = (): Promise<unknown> =>
    leave(place, (error) => {
      // A store that is refused has taken no request, and the caller hears why.
      if (error instanceof UnsupportedError) return;
      report({ route, name, onEvent }, "A wait for a lock was not withdrawn", error);
    });
  try {
    for (;;) {
      const answer = waiter?.grant ?? (await retryFor(patienceFor(waiter, route, settings), send, signal));
      signal?.throwIfAborted();

      if (answer.status === "granted") {
        const { fence } = answer;
        age = answer.age ?? age;
        const lease = new HeldLease({ route, key, name, token, id, fence, ttl, age, maxHold, onEvent });
        if (onEvent) {
          emit(onEvent, { type: "acquired", key: name, id: lease.id, fence, waited: now() - started });
        }
        return lease;
      }
      if (answer.status === "lapsed") {
        const timeLeft = waiter?.timeLeft ?? 0;
        if (timeLeft <= 0) throw lapsed(name);
        return giveUp().then(() => takeWithin(bid, timeLeft, missed));
      }
      if (answer.status === "full") {
        throw new LimitError(
          `Cannot wait for lock ${show(name)}: ${route.maxWaiters} others are waiting already`,
        );
      }
      if (answer.status !== "waiting" || !waiter) break;
      // Every pause ends in a request, the last one too: the gate may have come free during it.
      if (waiter.isOutOfTime) {
        await giveUp();
        break;
      }
      await waiter.pause(answer, age(), signal);
    }
  } catch (error) {
    if (!(error instanceof StoreError)) await giveUp();
    // A store that has just failed is not waited for again, and the caller hears of its failure.
    else if (waiter?.hasPlace || error.outcomeUnknown || route.stores.length > 1) leave(place, ignore);
    throw error;
  } finally {
    waiter?.stopListening();
  }
  if (onEvent) emit(onEvent, { type: missed, key: name, waited: now() - started });
  return undefined;
}

/** Where requests are counted, heartbeats are few, and the polls between them write nothing. */
function queueingOn(route: Route, given: number | undefined): Queueing {
  const { maxWaiters, isMetered, canWatch } = route;
  if (!isMetered)
    return { heartbeat: Math.ceil(given ?? DEFAULTS.heartbeat), maxWaiters, canBeWatched: canWatch };
  const heartbeat = Math.ceil(given ?? METERED_HEARTBEAT);
  return { heartbeat, maxWaiters, slack: heartbeat / 4 };
}

function lapsed(name: string): StoreError {
  const why = "one store's half ran out before the other store answered";
  return new StoreError(`Cannot take lock ${show(name)}: ${why}`);
}

/** For how long the next request is sent again after passing faults. */
function patienceFor(waiter: Waiter | undefined, { patience }: Route, settings: LockSettings): number {
  if (!waiter) return patience;
  const timeLeft = settings.outlastsBlips ? Math.max(waiter.timeLeft, patience) : waiter.timeLeft;
  return waiter.hasPlace ? timeLeft : Math.min(timeLeft, patience);
}
