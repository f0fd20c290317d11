import { lastKnownTime, now, quickNow } from "../core/clock.ts";
import { workCanVanish } from "../core/flight.ts";
import { outsideAnyContext } from "../core/no-context.ts";
import type { Cancel } from "../core/timers.ts";
import { scheduleWeakly, type Weak } from "../core/weak.ts";
import type { Entry } from "./entry.ts";
import type { MemoSettings } from "./settings.ts";

/** The fewest stores between two sweeps. */
const MIN_STORES_PER_SWEEP = 16;
/** A timer leaves at least a millisecond between sweeps for each so many entries. */
const ENTRIES_PER_MS = 50;

/** Callers may join a pending call for at least this long, however short the ttl. */
const MIN_JOIN_WINDOW_MS = 30_000;

/** Whether an entry can no longer be served: it has expired, or its call has vanished or seems to hang. */
export function hasEnded(
  { flight, deadline, ttl, startedAt = Infinity }: Entry,
  memo: ExpiringMemo,
): boolean {
  if (!flight) return deadline < Infinity && !memo.expiry?.isAhead(deadline);
  const term = ttl ?? (typeof memo.settings.ttl === "number" ? memo.settings.ttl : memo.lastTtl);
  const deadlineToJoin = startedAt + Math.max(term, MIN_JOIN_WINDOW_MS);
  return flight.hasVanished || (deadlineToJoin < Infinity && deadlineToJoin <= quickNow());
}

/** Whether a sweep should remove an entry. A call that is merely slow may still be stored. */
export function isSwept({ flight, deadline }: Entry, time: number): boolean {
  return flight ? flight.hasVanished : deadline <= time;
}

/** Whether an entry that is stored for `ttl` may end by itself, and so needs sweeping. */
export function canEnd(entry: Entry, ttl: number): boolean {
  return ttl < Infinity || (workCanVanish() && !!entry.flight);
}

/** What this file needs of a memo. */
interface ExpiringMemo {
  readonly settings: MemoSettings;
  readonly lastTtl: number;
  readonly expiry: Expiry | undefined;
  readonly size: number;
  sweep(): void;
}

/**
 * A memo's expiry state, created when it first has an entry that can expire.
 *
 * A deadline is checked whenever its entry is read, so expiry needs no timer. Sweeps give the memory back:
 * one after every so many stores, and one from a timer for a memo that has gone quiet. Both paces keep the
 * cost of sweeping in proportion to the work that it follows. No timer keeps the memo alive.
 */
export class Expiry {
  /** The weak entries that have had a deadline, as a sweep has no other way to them. */
  weak: Weak<Entry>[] = [];
  /** Under `ttlResolution`, whether hits go by the last known time. A timer ends that. */
  reusesTime = false;
  cancel: Cancel | undefined;
  readonly #memo: ExpiringMemo;
  readonly #resolution: number | undefined;
  /** No entry expires before this. */
  #earliest = Infinity;
  #storesLeft = MIN_STORES_PER_SWEEP;

  constructor(memo: ExpiringMemo, resolution: number | undefined) {
    this.#memo = memo;
    this.#resolution = resolution;
  }

  /** Whether a deadline is still to come, for a hit. Reading the clock costs more than all the rest of one. */
  isAhead(deadline: number): boolean {
    if (this.reusesTime) return deadline > lastKnownTime();
    if (this.#resolution) reuseTimeFor(this, this.#resolution);
    return deadline > quickNow();
  }

  /** Takes note of an entry that was stored, and sweeps if it is time to. */
  noteStore(deadline: number): void {
    if (deadline < this.#earliest) this.#sweepAt(deadline);
    if (--this.#storesLeft > 0) return;
    this.#storesLeft = MIN_STORES_PER_SWEEP;
    if (this.weak.length > 0 || this.isDue) this.#memo.sweep();
  }

  /** Whether a sweep could find an entry that has ended. */
  get isDue(): boolean {
    return this.#earliest <= now() || workCanVanish();
  }

  /** Plans the next sweep, after one that left these entries. */
  noteSweep(entries: Entry[]): void {
    let earliest = Infinity;
    for (const entry of entries) earliest = Math.min(earliest, entry.deadline);
    this.#storesLeft = MIN_STORES_PER_SWEEP + entries.length / 2;
    this.#sweepAt(earliest);
  }

  #sweepAt(time: number): void {
    this.#earliest = time;
    this.cancel?.();
    const delay = Math.max(time - now(), (this.#memo.size + this.weak.length) / ENTRIES_PER_MS);
    if (time < Infinity) this.cancel = scheduleWeakly(this.#memo, delay, sweep);
  }
}

/** A sweep disposes of every caller's entries, so it runs in no caller's context. */
function sweep(memo: ExpiringMemo): void {
  outsideAnyContext(() => memo.sweep());
}

/** The time is reused only where a timer can be relied on to end that. */
function reuseTimeFor(expiry: Expiry, ms: number): void {
  expiry.reusesTime = !workCanVanish() && !!scheduleWeakly(expiry, ms, stopReusingTime);
}

function stopReusingTime(expiry: Expiry): void {
  expiry.reusesTime = false;
}
