/**
 * Waiting for a turn.
 *
 * Nothing is reserved: a waiter sleeps until its turn is due, and then takes it as any caller would. So one that gives
 * up or dies has spent nothing. This process's waiters on a key form a queue, each behind the flight of the one before,
 * and only the first asks the store.
 */

import { settlesWithin, sleep } from "../core/alarm.ts";
import { type Stopwatch, stopwatch } from "../core/clock.ts";
import { TimeoutError } from "../core/errors.ts";
import { isTransient, withOutcome } from "../core/faults.ts";
import { Flights } from "../core/flights.ts";
import { abortableWithUndo } from "../core/undo.ts";
import { ignore } from "../core/waiting.ts";
import { type Buckets, giveBackOrLog } from "./buckets.ts";
import type { Rate } from "./rate.ts";
import type { Allowance } from "./types.ts";

export interface WaitRequest {
  buckets: Buckets;
  rate: Rate;
  key: string;
  cost: number;
  timeout: number;
  signal: AbortSignal | undefined;
  action: string;
}

/** What a waiter tells the one behind it. */
interface Handover {
  /** How many turns are thought to be left, so that those behind who fit need not wait for each other. */
  spare: number;
  /** Once the store has failed, those behind do not each wait out its deadline. */
  fault?: unknown;
}

const NOTHING_SPARE: Handover = { spare: 0 };

/** Only a `reset` brings a turn forward. A waiter checks for one at doubling intervals, within these bounds. */
const MIN_RECHECK_MS = 1000;
const MAX_RECHECK_MS = 60_000;

/** What the waiters on a key share. */
interface WaitQueue {
  /** Whether the store's last answer to any of them was a refusal. */
  isHeldUp: boolean;
}

interface Place {
  queue: WaitQueue;
  ahead: Promise<Handover>;
  /** Lets the next waiter go. Only the first call counts. */
  leave(handover: Handover | Promise<Handover>): void;
}

/** The last waiter on each key. */
const queuesByBuckets = /* @__PURE__ */ new WeakMap<Buckets, Flights<string, Handover, WaitQueue>>();

function joinQueue({ buckets, key }: WaitRequest): Place {
  const queues = queuesByBuckets.get(buckets) ?? new Flights<string, Handover, WaitQueue>();
  queuesByBuckets.set(buckets, queues);
  const last = queues.find(key);
  const queue = last?.details ?? { isHeldUp: false };
  const ahead = last?.flight.join(() => NOTHING_SPARE) ?? Promise.resolve(NOTHING_SPARE);
  let leave: Place["leave"] = ignore;
  const left = new Promise<Handover>((resolve) => {
    leave = resolve;
  });
  queues.start(key, () => left, queue);
  return { queue, ahead, leave };
}

function timedOut({ action, timeout }: WaitRequest): TimeoutError {
  return new TimeoutError(`Cannot ${action}: no turn came within ${timeout} ms`);
}

/** Every pause ends in a request, the last one too. */
async function askUntilAllowed(
  request: WaitRequest,
  queue: WaitQueue,
  waited: Stopwatch,
): Promise<Allowance> {
  const { buckets, rate, key, cost, timeout, signal } = request;
  for (;;) {
    const sinceSent = stopwatch();
    signal?.throwIfAborted();
    const taking = buckets.take(key, rate.requestFor(cost));
    const { level } = await abortableWithUndo(taking, signal, (late) => giveBackOrLog(buckets, late));
    const allowance = rate.allowanceOf(level, cost, level.isTaken);
    queue.isHeldUp = !allowance.allowed;
    if (allowance.allowed) return allowance;
    const timeLeft = timeout - waited();
    if (timeLeft <= 0) throw timedOut(request);
    // The next request is to arrive on time, or a process that is nearer the store would win every turn.
    const untilAllowed = allowance.retryIn - sinceSent();
    const untilRecheck = Math.min(Math.max(waited(), MIN_RECHECK_MS), MAX_RECHECK_MS);
    await sleep(Math.min(untilAllowed, untilRecheck, timeLeft), { signal });
  }
}

export async function waitUntilAllowed(request: WaitRequest): Promise<Allowance> {
  request.signal?.throwIfAborted();
  const waited = stopwatch();
  const { queue, ahead, leave } = joinQueue(request);
  let handover: Handover | undefined;
  try {
    if (await settlesWithin(ahead, request.timeout, request.signal)) handover = await ahead;
    // One whose time is up may still ask, if those ahead are only waiting for their answers.
    if (!handover && queue.isHeldUp) throw timedOut(request);
    if (handover?.fault) throw handover.fault;
    if (handover && handover.spare >= request.cost) leave({ spare: handover.spare - request.cost });
    const allowance = await askUntilAllowed(request, queue, waited);
    if (handover) leave({ spare: allowance.remaining });
    return allowance;
  } catch (error) {
    const fault = isTransient(error) ? withOutcome(error, { outcomeUnknown: false }) : undefined;
    if (handover) leave({ spare: 0, fault });
    throw error;
  } finally {
    // It has left from the middle of the queue.
    leave(ahead);
  }
}
