/** Keeping what a function returned: a value at once, and a promise's result when it comes. */
import { now } from "../support/clock.ts";
import { TimeoutError } from "../support/errors.ts";
import { Flight } from "../support/flight.ts";
import { shedContext } from "../support/shed-context.ts";
import { ignore, isThenable, within } from "../support/waiting.ts";
import type { Entry, Pending } from "./entry.ts";
import type { Memo } from "./memo.ts";

/** How long an entry's result is to be kept. It throws if a `ttl` function does, or returns no duration. */
export function ttlOf(memo: Memo, entry: Entry): number {
  const ttl = entry.ttl ?? memo.settings.ttl;
  return typeof ttl === "number" ? ttl : ttl(entry.result, entry.args);
}

export function deadlineAfter(ttl: number): number {
  return ttl === Infinity ? Infinity : now() + ttl;
}

/** Stores an entry that has its value and its result. */
export function keep(memo: Memo, entry: Entry, ttl: number): void {
  if (ttl === 0) {
    memo.discard(entry);
    return;
  }
  if (entry.usage) entry.usage.storedAt = now();
  memo.put(entry, deadlineAfter(ttl));
  memo.report("store", entry.args, entry.result);
}

/** When a call begins, if that matters. Its synchronous start counts towards its timeout. */
export function startTime(memo: Memo): number {
  return memo.settings.timeout === Infinity ? 0 : now();
}

/** Stores a value, or shares a promise until it settles. Returns what the caller should get. */
export function store(memo: Memo, entry: Entry, began: number, value: unknown): unknown {
  if (isThenable(value)) return share(memo, entry, limitTime(memo, entry, began, Promise.resolve(value)));
  entry.value = value;
  entry.result = value;
  keep(memo, entry, ttlOrRelease(memo, entry));
  return value;
}

/** A result for which there is no ttl reaches nobody, as its callers get the error, so it is disposed of. */
function ttlOrRelease(memo: Memo, entry: Entry): number {
  try {
    return ttlOf(memo, entry);
  } catch (error) {
    memo.release({ ...entry, pending: undefined }, "expire");
    throw error;
  }
}

/** Fails `work` at the memo's timeout, and disposes of a result that comes after it. */
function limitTime(memo: Memo, entry: Entry, began: number, work: Promise<unknown>): Promise<unknown> {
  const { timeout } = memo.settings;
  if (timeout === Infinity) return work;
  return within(work, began + timeout - now(), () => {
    work.then((result) => memo.release({ ...entry, result, pending: undefined }, "expire"), ignore);
    return new TimeoutError(
      `Cannot finish a call of ${memo.fn.name || "a memoized function"} within ${timeout} ms`,
    );
  });
}

function share(memo: Memo, entry: Entry, work: Promise<unknown>): Promise<unknown> {
  const isHeld = (): boolean => memo.lookUp(entry.keys) === entry;

  const fail = (error: unknown): never => {
    if (isHeld()) memo.remove(entry);
    throw error;
  };

  const succeed = (result: unknown): unknown => {
    entry.result = result;
    let ttl = 0;
    try {
      if (isHeld()) ttl = ttlOrRelease(memo, entry);
    } catch (error) {
      fail(error);
    }
    // Asked again, as a `ttl` function may have used the memo.
    const isStillHeld = isHeld();
    entry.value = promise;
    entry.pending = undefined;
    if (isStillHeld) keep(memo, entry, ttl);
    else memo.release(entry, pending.removedBy ?? "clear");
    shedContext(promise);
    return result;
  };

  // Callers get the derived promise, so the table is up to date before any of them hears the outcome.
  const promise: Promise<unknown> = work.then(succeed, fail);
  const pending: Pending = { flight: new Flight(promise) };
  entry.pending = pending;
  memo.put(entry, Infinity);
  return promise;
}
