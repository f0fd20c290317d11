/** Keeping what a function returned: a value at once, and a promise's result when it comes. */
import { now } from "../core/clock.ts";
import { TimeoutError } from "../core/errors.ts";
import { emit } from "../core/events.ts";
import { logError } from "../core/log.ts";
import { shedContext } from "../core/shed-context.ts";
import { isThenable, within } from "../core/waiting.ts";
import { isObject } from "../core/weak.ts";
import { Entry, PendingCall } from "./entry.ts";
import type { Memo } from "./memo.ts";
import { checkReusable, isReusable } from "./reusable.ts";

/** How long an entry's result is to be kept. It throws if a `ttl` function does, or returns no duration. */
export function ttlOf(memo: Memo, entry: Entry): number {
  const ttl = entry.ttl ?? memo.settings.ttl;
  if (typeof ttl === "number") return ttl;
  const given = ttl(entry.result, entry.args);
  if (given < Infinity) memo.lastTtl = given;
  return given;
}

/** Stores an entry that has its value and its result. */
export function storeEntry(memo: Memo, entry: Entry, ttl: number): void {
  if (memo.settings.track) entry.storedAt = now();
  memo.put(entry, ttl);
  if (ttl > 0) memo.report("store", entry.args, entry.result);
}

/** Stores a value, or shares a promise until it settles. Returns what the caller should get. */
export function store(memo: Memo, entry: Entry, value: unknown): unknown {
  if (isThenable(value)) return share(memo, entry, Promise.resolve(value));
  settle(memo, entry, value, value);
  return value;
}

/** Whether a function's result can be kept just as it is. */
export function isPlainValue(value: unknown): boolean {
  return isObject(value) ? !isThenable(value) && isReusable(value) : value !== undefined;
}

/** `store` for a call whose keys are its arguments. Most of those need no `Entry`. */
export function storeByArguments(memo: Memo, args: readonly unknown[], value: unknown): unknown {
  return isPlainValue(value) && memo.putValue(args, value)
    ? value
    : store(memo, new Entry(args, args), value);
}

/** Gives an entry its outcome, and stores it unless it was removed during its flight. */
function settle(memo: Memo, entry: Entry, value: unknown, result: unknown): void {
  entry.result = result;
  let ttl = 0;
  try {
    checkReusable(result, "memoize");
    ttl = ttlOf(memo, entry);
  } finally {
    // A result that is refused, or for which `ttl` throws, reaches nobody. It is disposed of as if its ttl were 0.
    const { flight } = entry;
    const wasRemoved = flight && !shouldStore(memo, entry, flight);
    entry.value = value;
    entry.flight = undefined;
    if (wasRemoved) memo.dispose(entry, flight.reason);
    else storeEntry(memo, entry, ttl);
  }
}

/** Store a slow call's result unless it was invalidated, or a function that is always slow would never be cached. */
function shouldStore(memo: Memo, entry: Entry, flight: PendingCall): boolean {
  const current = memo.lookUp(entry.keys);
  if (current === entry) return true;
  if (flight.invalidationsAtExpiry !== memo.invalidations) return false;
  if (current?.flight) current.flight.invalidationsAtExpiry = memo.invalidations;
  return !current || !!current.flight || Number(current.startedAt) < Number(entry.startedAt);
}

function share(memo: Memo, entry: Entry, work: Promise<unknown>): Promise<unknown> {
  const { timeout } = memo.settings;
  const giveUp = (): TimeoutError => {
    work.then(
      (late) => emit(memo.settings.dispose, late, entry.args, "expire"),
      (error) => logError(memo.fn, "A memoized call failed after its timeout", error),
    );
    return new TimeoutError(`Cannot finish a call of ${memo.fn.name || "a function"} within ${timeout} ms`);
  };
  // Callers get the derived promise, so the table is up to date before any of them hears the outcome.
  const promise: Promise<unknown> = (timeout ? within(work, timeout, giveUp) : work).then(
    (result) => {
      settle(memo, entry, promise, result);
      shedContext(promise);
      return result;
    },
    (error) => {
      if (memo.lookUp(entry.keys) === entry) memo.delete(entry);
      throw error;
    },
  );
  entry.flight = new PendingCall(promise);
  if ((entry.ttl ?? memo.settings.ttl) !== Infinity) entry.startedAt = now();
  memo.put(entry, Infinity);
  return promise;
}
