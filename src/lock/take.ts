/** Taking a lock, from the first request to the lease. gate/machine.ts is the other side of this exchange. */

import { abortable } from "../core/abort.ts";
import { show } from "../core/checks.ts";
import { now } from "../core/clock.ts";
import { LimitError, LockTimeoutError, StoreError, UnsupportedError } from "../core/errors.ts";
import { emit } from "../core/events.ts";
import { ignore, isThenable } from "../core/waiting.ts";
import { Attempt } from "./gate/attempt.ts";
import type { GateAnswer } from "./gate/requests.ts";
import { routeWithoutStore } from "./gate/route.ts";
import type { Demand } from "./kind.ts";
import { HeldLease } from "./lease.ts";
import { DEFAULTS, type LockCall, type LockMethod, renews } from "./options.ts";
import { enclosingRun } from "./reentrancy.ts";
import { type ErrorTarget, report } from "./report.ts";
import type { LockSpec } from "./spec.ts";

/** One call's bid for a lock. */
export interface Bid {
  /** The lock to take: the one that was called, or its root. */
  lock: LockSpec;
  method: LockMethod;
  call: LockCall;
  demand: Demand;
}

/** How long a bid waits for its turn. */
function timeoutOf({ lock, method, call }: Bid): number {
  return isTry(method) ? 0 : (call.timeout ?? lock.settings.timeout ?? DEFAULTS.timeout);
}

const isTry = (method: LockMethod): boolean => method === "tryAcquire" || method === "tryRun";

/** If the lock is busy, a try resolves to nothing. Any other bid rejects at the end of its timeout. */
export async function take(bid: Bid, timeout: number = timeoutOf(bid)): Promise<HeldLease | undefined> {
  const { lock, call, demand } = bid;
  const { key, name, settings } = lock;
  const { onEvent, heartbeat, outlastsBlips, needsWholeTerm, maxHold = DEFAULTS.maxHold } = settings;
  const { signal } = call;
  const { weight, limit } = demand;
  const started = onEvent ? now() : 0;
  const ttl = Math.min(call.ttl ?? settings.ttl ?? DEFAULTS.ttl, maxHold);

  // Find the way to the gate. Only a migrating store has to be waited for.
  const found = routeWithoutStore(limit) ?? lock.router();
  const route = isThenable(found) ? await abortable(found, signal) : found;
  signal?.throwIfAborted();
  const attempt = new Attempt(route, {
    key,
    id: call.id,
    weight,
    limit,
    ttl,
    maxHold,
    timeout,
    heartbeat,
    outlastsBlips,
    mayBeginShort: !needsWholeTerm && (bid.method === "run" || renews(call)),
    signal,
  });

  let answer: GateAnswer;
  try {
    // Try, and wait in the queue. Every pause ends in a look at the gate, the last one too: it may have come free.
    do {
      try {
        answer = await attempt.ask();
      } catch (error) {
        answer = await attempt.askAgain(error);
      }
      signal?.throwIfAborted();
    } while (answer.status === "waiting" && (await attempt.pause(answer)));
  } catch (error) {
    if (!(error instanceof StoreError)) await withdraw(attempt, { route, name, onEvent });
    // A store that has just failed is not waited for again, and the caller hears of its failure.
    else if (attempt.mayHoldAnything(error)) attempt.withdraw(ignore);
    throw error;
  } finally {
    attempt.stopWaiting();
  }

  // Confirm.
  if (answer.status === "granted") {
    const { token, id } = attempt;
    const { fence, age = attempt.age, firstTerm } = answer;
    const isNamed = call.id !== undefined;
    const grant = { route, key, name, token, id, fence, ttl, age, maxHold, onEvent, site: lock, isNamed };
    const lease = new HeldLease(grant, firstTerm);
    // The work may block this process, so the renewal of a short first term has to leave before it.
    if (firstTerm) await route.whenSent?.();
    if (onEvent) emit(onEvent, { type: "acquired", key: name, id: lease.id, fence, waited: now() - started });
    return lease;
  }

  // Or clean up.
  if (answer.status !== "refused") await withdraw(attempt, { route, name, onEvent });
  if (answer.status === "full") {
    throw new LimitError(
      `Cannot wait for lock ${show(name)}: ${route.maxWaiters} others are waiting already`,
    );
  }
  if (answer.status === "lapsed") return takeAgain(bid, attempt.timeLeft);
  if (onEvent)
    emit(onEvent, { type: isTry(bid.method) ? "busy" : "timeout", key: name, waited: now() - started });
  return isTry(bid.method) ? undefined : timedOut(bid);
}

function withdraw(attempt: Attempt, target: ErrorTarget): Promise<unknown> {
  return attempt.withdraw((error) => {
    // An unsupported store was sent nothing, and the caller already gets that error.
    if (!(error instanceof UnsupportedError)) report(target, "A wait for a lock was not withdrawn", error);
  });
}

/** During a migration, one store's half of the lock can run out before the other's is won. */
function takeAgain(bid: Bid, timeLeft: number): Promise<HeldLease | undefined> {
  if (timeLeft > 0) return take(bid, timeLeft);
  const why = "one store's half ran out before the other store answered";
  throw new StoreError(`Cannot take lock ${show(bid.lock.name)}: ${why}`);
}

/** For a bid that had to get the lock, and did not. */
function timedOut(bid: Bid): never {
  const why = `it was still busy after ${timeoutOf(bid)} ms${hintFor(bid)}`;
  throw new LockTimeoutError(`Cannot take lock ${show(bid.lock.name)}: ${why}`);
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
