/**
 * Waiting until a key has room.
 *
 * A waiter sleeps until its tokens are due, and then takes them as any caller would. So one that gives up or dies has
 * spent nothing. This process's waiters on a key form a queue. The first asks the store, and those behind it go
 * together as far as its answer shows room.
 *
 * A bucket whose tokens come faster than a round trip would overflow between two requests. So there a waiter may take
 * tokens that are due within a few round trips, and then sleeps until they are.
 */

import { Alarm, sleep } from "../core/alarm.ts";
import { type Stopwatch, stopwatch } from "../core/clock.ts";
import { TimeoutError } from "../core/errors.ts";
import { Flights } from "../core/flights.ts";
import { abortableWithUndo } from "../core/undo.ts";
import type { Reading, ThrottleRequest } from "./machine.ts";
import { timeToGain, usageNameOf } from "./rule.ts";

export interface Wait {
  key: string;
  /** Made anew for each try, as a quota's period moves on. */
  request(): ThrottleRequest;
  take(request: ThrottleRequest): Promise<Reading>;
  undo(request: ThrottleRequest, late: Reading): unknown;
  timeout: number;
  signal: AbortSignal | undefined;
  action: string;
}

/** Another process may free tokens early. A waiter checks for that at doubling intervals, within these bounds. */
const MIN_RECHECK_MS = 1000;
const MAX_RECHECK_MS = 60_000;
/** How far ahead a bucket's tokens are taken. */
const LEAD_IN_ROUND_TRIPS = 4;
const MAX_LEAD_MS = 500;

interface Waiter {
  queue: Queue;
  cost: number;
  alarm: Alarm;
}

class Queue {
  readonly name: string;
  /** Those that may ask the store, and those behind them. */
  readonly asking = new Set<Waiter>();
  readonly #behind = new Set<Waiter>();
  /** Whether the store's last answer to any of them was a refusal. */
  isHeldUp = false;
  roundTrip = 0;
  /** How many tokens the last answer left, and how many those that are asking want. */
  room = 0;
  #wanted = 0;

  constructor(name: string) {
    this.name = name;
  }

  join(waiter: Waiter): void {
    this.#behind.add(waiter);
    this.#advance();
  }

  leave(waiter: Waiter): void {
    if (this.asking.delete(waiter)) this.#wanted -= waiter.cost;
    this.#behind.delete(waiter);
    this.#advance();
  }

  #advance(): void {
    for (const next of this.#behind) {
      if (this.asking.size > 0 && this.#wanted + next.cost > this.room) return;
      this.#behind.delete(next);
      this.asking.add(next);
      this.#wanted += next.cost;
      next.alarm.ring();
    }
  }
}

const timedOut = ({ action, timeout }: Wait): TimeoutError =>
  new TimeoutError(`Cannot ${action}: no turn came within ${timeout} ms`);

/** How many tokens beyond its limit a waiter may take, as they are due so soon. */
function tokensAhead({ rule }: ThrottleRequest, { roundTrip }: Queue, timeLeft: number): number {
  if (rule.kind !== "bucket") return 0;
  const lead = Math.min(LEAD_IN_ROUND_TRIPS * roundTrip, MAX_LEAD_MS, Math.max(0, timeLeft));
  return Math.floor((lead * 1000 * rule.count) / rule.period);
}

/** How many milliseconds early a take was. */
function earlyBy({ rule, limit }: ThrottleRequest, { used, resetIn }: Reading): number {
  return used > limit ? resetIn - timeToGain(limit, rule) / 1000 : 0;
}

/** Every pause ends in a request, the last one too. */
async function askUntilAllowed(wait: Wait, { queue, alarm }: Waiter, waited: Stopwatch): Promise<Reading> {
  const { timeout, signal } = wait;
  for (;;) {
    signal?.throwIfAborted();
    alarm.hasRung = false;
    const [request, sinceSent] = [wait.request(), stopwatch()];
    const early = { ...request, limit: request.limit + tokensAhead(request, queue, timeout - waited()) };
    const reading = await abortableWithUndo(wait.take(early), signal, (late) => {
      // Tokens that were taken early lapse unused, or two later waiters could be given the same moment.
      return earlyBy(request, late) > 0 || wait.undo(request, late);
    });
    queue.roundTrip = sinceSent();
    queue.isHeldUp = !reading.isAllowed;
    queue.room = reading.isAllowed ? request.limit + tokensAhead(request, queue, Infinity) - reading.used : 0;
    if (reading.isAllowed) return reading;
    const timeLeft = timeout - waited();
    if (timeLeft <= 0) throw timedOut(wait);
    // The next request is to arrive on time, or a process that is nearer the store would win every token.
    const untilAllowed = Math.ceil(reading.retryIn) - sinceSent();
    const untilRecheck = Math.min(Math.max(waited(), MIN_RECHECK_MS), MAX_RECHECK_MS);
    await alarm.wait(Math.min(untilAllowed, untilRecheck, timeLeft), { signal, keepAlive: true });
  }
}

/** The waiters on one store's keys. */
export class WaitQueues {
  readonly #byName = new Map<string, Queue>();
  readonly #waits = new Flights<Waiter, Reading>((waiter) => this.#leave(waiter));

  /** Resolves to the reading of the take that was allowed. */
  async wait(wait: Wait): Promise<Reading> {
    const { signal } = wait;
    signal?.throwIfAborted();
    const request = wait.request();
    const name = usageNameOf(wait.key, request.rule);
    const queue = this.#byName.get(name) ?? new Queue(name);
    const waiter = { queue, cost: request.amount, alarm: new Alarm() };
    this.#byName.set(name, queue);
    queue.join(waiter);
    const reading = await this.#waits.start(waiter, () => this.#inTurn(wait, waiter)).flight.promise;
    const early = earlyBy(request, reading);
    if (early <= 0) return reading;
    await sleep(Math.ceil(early), { signal });
    return { ...reading, resetIn: reading.resetIn - early };
  }

  /** Has a key's waiters ask again. */
  wake(key: string, request: ThrottleRequest): void {
    for (const { alarm } of this.#byName.get(usageNameOf(key, request.rule))?.asking ?? []) alarm.ring();
  }

  async #inTurn(wait: Wait, waiter: Waiter): Promise<Reading> {
    const { queue, alarm } = waiter;
    const waited = stopwatch();
    const isItsTurn = await this.#waits.watchDuring(
      alarm.wait(wait.timeout, { signal: wait.signal, keepAlive: true }),
    );
    // One whose time is up may still ask, if those ahead are only waiting for their answers.
    if (!isItsTurn && queue.isHeldUp) throw timedOut(wait);
    return askUntilAllowed(wait, waiter, waited);
  }

  #leave(waiter: Waiter): void {
    const { queue } = waiter;
    queue.leave(waiter);
    if (queue.asking.size === 0 && this.#byName.get(queue.name) === queue) this.#byName.delete(queue.name);
  }
}
