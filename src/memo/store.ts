/** Keeping what a function returned: a value at once, and a promise's result when it comes. */
import { now } from "../support/clock.ts";
import { TimeoutError } from "../support/errors.ts";
import { emit } from "../support/events.ts";
import { Flight } from "../support/flight.ts";
import { shedContext } from "../support/shed-context.ts";
import { ignore, isThenable, within } from "../support/waiting.ts";
import type { Entry } from "./entry.ts";
import type { Memo } from "./memo.ts";

/** How long an entry's result is to be kept. It throws if a `ttl` function does, or returns no duration. */
export function ttlOf(memo: Memo, entry: Entry): number {
  const ttl = entry.ttl ?? memo.settings.ttl;
  return typeof ttl === "number" ? ttl : ttl(entry.result, entry.args);
}

/** Stores an entry that has its value and its result. */
export function keep(memo: Memo, entry: Entry, ttl: number): void {
  if (memo.settings.track) entry.storedAt = now();
  memo.put(entry, ttl);
  if (ttl > 0) memo.report("store", entry.args, entry.result);
}

/** When a call begins, if that matters. Its synchronous start counts towards its timeout. */
export function startTime(memo: Memo): number {
  return memo.settings.timeout ? now() : 0;
}

/** Stores a value, or shares a promise until it settles. Returns what the caller should get. */
export function store(memo: Memo, entry: Entry, began: number, value: unknown): unknown {
  if (isThenable(value)) return share(memo, entry, limitTime(memo, entry, began, Promise.resolve(value)));
  entry.value = value;
  keep(memo, entry, accept(memo, entry, value));
  return value;
}

/** Disposes of a result that reaches nobody, as its callers get an error. */
function abandon(memo: Memo, entry: Entry, result: unknown): void {
  emit(memo.settings.dispose, result, entry.args, "expire");
}

/** Gives an entry its result, and returns the ttl for that. */
function accept(memo: Memo, entry: Entry, result: unknown): number {
  entry.result = result;
  try {
    return ttlOf(memo, entry);
  } catch (error) {
    abandon(memo, entry, result);
    throw error;
  }
}

/** Fails `work` at the memo's timeout. */
function limitTime(memo: Memo, entry: Entry, began: number, work: Promise<unknown>): Promise<unknown> {
  const { timeout } = memo.settings;
  if (!timeout) return work;
  return within(work, began + timeout - now(), () => {
    work.then((result) => abandon(memo, entry, result), ignore);
    return new TimeoutError(`Cannot finish a call of ${memo.fn.name || "a function"} within ${timeout} ms`);
  });
}

function share(memo: Memo, entry: Entry, work: Promise<unknown>): Promise<unknown> {
  const isHeld = (): boolean => memo.lookUp(entry.keys) === entry;

  const fail = (error: unknown): never => {
    if (isHeld()) memo.delete(entry);
    throw error;
  };

  const succeed = (result: unknown): unknown => {
    let ttl: number;
    try {
      ttl = accept(memo, entry, result);
    } catch (error) {
      return fail(error);
    }
    const wasHeld = isHeld();
    entry.value = promise;
    entry.flight = undefined;
    if (wasHeld) keep(memo, entry, ttl);
    else memo.release(entry, entry.removedBy ?? "clear");
    shedContext(promise);
    return result;
  };

  // Callers get the derived promise, so the table is up to date before any of them hears the outcome.
  const promise: Promise<unknown> = work.then(succeed, fail);
  entry.flight = new Flight(promise);
  memo.put(entry, Infinity);
  return promise;
}
