/** Finds a counter's due keys and flushes them, on a timer or when asked. */
import { sleep } from "../../support/alarm.ts";
import { now } from "../../support/clock.ts";
import { emit } from "../../support/events.ts";
import { Flights } from "../../support/flights.ts";
import { Pool } from "../../support/pool.ts";
import { schedule, timersInUse } from "../../support/timers.ts";
import { fromStored } from "../stored-text.ts";
import type { DueKeys } from "./steps.ts";
import type { Shard, Sums } from "./sums.ts";
import type { CounterOptions } from "./types.ts";

const FLUSHES_AT_ONCE = 16;
/** A flush that has run for this long no longer counts among them. */
const TAKEN_TO_HANG = 30_000;
const KEYS_PER_PAGE = 500;
/** The least pause after a failure, and how late a timer may be before it is taken to be lost. */
const PATIENCE = 1000;
const LONGEST_BACKOFF = 300_000;

interface SweepSettings extends Pick<CounterOptions, "waitUntil" | "onEvent"> {
  delay: number;
}

/** What a sweep has come to so far. A failure stops no other key. */
interface Progress {
  batches: number;
  errors: unknown[];
}

interface TimedSweep {
  at: number;
  hasBegun: boolean;
  timers: object;
}

export class Sweeper {
  readonly #sums: Sums;
  readonly #settings: SweepSettings;
  readonly #pool = new Pool(FLUSHES_AT_ONCE, TAKEN_TO_HANG);
  /** Each shard's next sweep, until it has started all of its flushes. */
  readonly #timed = new Flights<Shard, Promise<void>[], TimedSweep>();

  constructor(sums: Sums, settings: SweepSettings) {
    this.#sums = sums;
    this.#settings = settings;
  }

  /** Resolves to the number of batches, or rejects with the first error once every key has been tried. */
  async sweepAll(): Promise<number> {
    const progress: Progress = { batches: 0, errors: [] };
    const sweep = async (shard: Shard): Promise<void> =>
      this.#waitOut(shard, await this.#startFlushes(shard, progress));
    await Promise.all(this.#sums.shards.map(sweep));
    if (progress.errors.length > 0) throw progress.errors[0];
    return progress.batches;
  }

  /** Sweeps the shard within `ms`, and from then on until it is empty. `backoff` is the pause if the store fails. */
  sweepWithin(shard: Shard, ms: number, backoff: number = PATIENCE): void {
    if (this.#settings.delay === Infinity) return;
    const time = now();
    const next = this.#timed.find(shard)?.details;
    const isComing = next?.timers === timersInUse() && next.at <= time + ms && next.at + PATIENCE > time;
    if (next?.hasBegun || isComing) return;
    const sweep: TimedSweep = { at: time + ms, hasBegun: false, timers: timersInUse() };
    const progress: Progress = { batches: 0, errors: [] };
    const start = async (): Promise<Promise<void>[]> => {
      await sleep(ms, { keepAlive: false });
      sweep.hasBegun = true;
      return this.#startFlushes(shard, progress);
    };
    const swept = this.#timed.start(shard, start, sweep).flight.promise.then(async (flushes) => {
      await this.#waitOut(shard, flushes);
      await this.#planNext(shard, progress, backoff);
    });
    emit(this.#settings.waitUntil, swept);
  }

  /** Tries each due key once. It resolves when the last has its place in the pool. */
  async #startFlushes(shard: Shard, progress: Progress): Promise<Promise<void>[]> {
    const flushes = new Map<string, Promise<void>>();
    for (let limit = KEYS_PER_PAGE; ; ) {
      const due = (await this.#findDue(shard, limit, progress))?.keys ?? [];
      const untried = due.filter((key) => !flushes.has(key));
      for (const key of untried) {
        const { ended } = await this.#pool.start(() => this.#flush(key, progress));
        flushes.set(key, ended);
      }
      if (due.length < limit) return [...flushes.values()];
      // Keys that were tried may be due again, and must not hide the others.
      limit = KEYS_PER_PAGE + due.length - untried.length;
    }
  }

  /** Waits for flushes. A slow one must not hold up the keys that fall due meanwhile. */
  async #waitOut(shard: Shard, flushes: Promise<void>[]): Promise<void> {
    const cancel = schedule(this.#settings.delay + PATIENCE, () => this.sweepWithin(shard, 0));
    await Promise.all(flushes);
    cancel();
  }

  async #planNext(shard: Shard, progress: Progress, backoff: number): Promise<void> {
    const { delay } = this.#settings;
    const due = await this.#findDue(shard, 0, progress);
    if (!due) return this.sweepWithin(shard, backoff, Math.min(backoff * 2, LONGEST_BACKOFF));
    if (due.wait === undefined) return;
    // A short pause gathers more keys per sweep, and a lease that another holds may end before its term.
    const shortest = progress.errors.length > 0 ? PATIENCE : Math.min(PATIENCE, 1 + delay / 10);
    this.sweepWithin(shard, Math.max(shortest, Math.min(due.wait, delay + PATIENCE)));
  }

  /** Resolves to nothing if the store failed. */
  #findDue({ ask }: Shard, limit: number, progress: Progress): Promise<DueKeys | undefined> {
    return ask("due", limit).catch((error) => this.#report(progress, error));
  }

  async #flush(key: string, progress: Progress): Promise<void> {
    const batches = await this.#sums
      .flush(key, "ifDue")
      .catch((error) => this.#report(progress, error, fromStored(key)));
    progress.batches += batches ?? 0;
  }

  #report(progress: Progress, error: unknown, key?: string): undefined {
    progress.errors.push(error);
    emit(this.#settings.onEvent, { type: "error", key, error });
  }
}
