/** Finds a counter's keys and flushes them, on a timer, when asked, or as the process ends. */

import { Alarm, sleep } from "../core/alarm.ts";
import { now } from "../core/clock.ts";
import { emit } from "../core/events.ts";
import { Flights } from "../core/flights.ts";
import { outsideAnyContext } from "../core/no-context.ts";
import { schedule } from "../core/timers.ts";
import { isClientClosed } from "../store/adapter-error.ts";
import { fromStored } from "../work/stored-text.ts";
import { cancelBeforeExit, runBeforeExit } from "./before-exit.ts";
import type { Flusher } from "./flusher.ts";
import type { When } from "./machine.ts";
import { Pool } from "./pool.ts";
import type { Shard } from "./sums.ts";
import { scheduleSurvey } from "./surveys.ts";
import type { CounterOptions } from "./types.ts";

const MAX_CONCURRENT_FLUSHES = 16;
/** A flush that has run for this long no longer counts towards that limit. */
const HUNG_AFTER_MS = 30_000;
const KEYS_PER_PAGE = 500;
/** The least pause after a failure, and how late a timer may be before it is taken to be lost. */
const SLACK_MS = 1000;
const MAX_BACKOFF_MS = 300_000;

interface SweepSettings extends Pick<CounterOptions, "waitUntil" | "onEvent"> {
  delay: number;
}

/** What a sweep has come to so far. A failure stops no other key. */
interface Progress {
  batches: number;
  errors: unknown[];
  /** Whether a caller gets the first error. */
  hasCaller?: boolean;
  /** Whether a key was found, and left to another flusher. */
  hasSkipped?: boolean;
}

interface TimedSweep {
  at: number;
  hasBegun: boolean;
}

interface NextSweep {
  ms: number;
  backoff?: number;
}

export class Sweeper {
  readonly #flusher: Flusher;
  readonly #settings: SweepSettings;
  readonly #pool = new Pool(MAX_CONCURRENT_FLUSHES, HUNG_AFTER_MS);
  /** Each shard's next sweep, until it has started all of its flushes. */
  readonly #timed = new Flights<Shard, Promise<void>[], TimedSweep>();
  /** How many timed sweeps and surveys have yet to end. With none, this handle knows of nothing to flush. */
  #plans = 0;
  #surveyReplaced: Alarm | undefined;
  #uses = 0;
  /** While this equals `#uses`, `flushAll` has left nothing. Timers then ask nothing of a client that may be closed. */
  #usesAtDrain: number | undefined;
  readonly #flushAtExit = (): Promise<unknown> => this.#sweepShards("now", { batches: 0, errors: [] });

  constructor(flusher: Flusher, settings: SweepSettings) {
    this.#flusher = flusher;
    this.#settings = settings;
  }

  /** Resolves to the number of batches, or rejects with the first error once every key has been tried. */
  async sweepAll(when: When): Promise<number> {
    const progress: Progress = { batches: 0, errors: [], hasCaller: true };
    const uses = this.#uses;
    await this.#sweepShards(when, progress);
    // What is not yet due would end with the process.
    if (when === "ifDue" && this.#endsWithProcess) this.onUse();
    if (progress.errors.length > 0) throw progress.errors[0];
    if (when === "now" && !progress.hasSkipped) this.#usesAtDrain = uses;
    return progress.batches;
  }

  /** Sees to it that `shard`, which may have been added to, gets flushed, and so does whatever others have left. */
  onUse(shard?: Shard): void {
    const { delay } = this.#settings;
    if (delay === Infinity) return;
    const { session, name } = this.#flusher.sums;
    this.#uses++;
    if (shard) this.#sweepWithin(shard, delay);
    const untilSurvey = scheduleSurvey(session, name, delay);
    if (untilSurvey !== undefined) this.#plan(this.#surveyAfter(untilSurvey));
    if (this.#plans > 0 && this.#endsWithProcess) runBeforeExit(this.#flushAtExit);
  }

  get #endsWithProcess(): boolean {
    return !!this.#flusher.sums.session.traits.endsWithProcess;
  }

  get #isDrained(): boolean {
    return this.#usesAtDrain === this.#uses;
  }

  async #sweepShards(when: When, progress: Progress): Promise<void> {
    const sweep = async (shard: Shard): Promise<void> =>
      this.#waitOut(shard, await this.#startFlushes(shard, when, progress));
    await Promise.all(this.#flusher.sums.shards.map(sweep));
    // A batch that has left the store may still be in `afterFlush`.
    if (when === "now") await this.#flusher.waitForFlushes();
  }

  /** Keeps count of work in the background, and hands it to `waitUntil`. */
  #plan(work: Promise<void>): void {
    this.#plans++;
    const ended = work.finally(() => {
      if (--this.#plans === 0) cancelBeforeExit(this.#flushAtExit);
    });
    emit(this.#settings.waitUntil, ended);
  }

  /** Plans a sweep of each shard that holds anything. After a failure, the next use schedules another survey. */
  async #surveyAfter(ms: number): Promise<void> {
    // One that is still waiting is overdue, as after a freeze, and this takes its place.
    this.#surveyReplaced?.ring();
    const replaced = new Alarm();
    this.#surveyReplaced = replaced;
    if ((await replaced.wait(ms)) || this.#isDrained) return;
    const { session, shards } = this.#flusher.sums;
    // Where an invocation has only a few dozen requests, each survey takes one shard, at random.
    const chosen = Math.floor(Math.random() * shards.length);
    const surveyed = session.traits.isMetered ? shards.slice(chosen, chosen + 1) : shards;
    const found = await withoutCallerContext(() =>
      Promise.all(surveyed.map(async (shard) => ({ shard, ...(await shard.ask("due", 0)) }))).catch(
        (error) => (isClientClosed(error) ? undefined : this.#flusher.report(error)),
      ),
    );
    for (const { shard, wait } of found ?? []) {
      if (wait !== undefined) this.#sweepWithin(shard, Math.min(wait, this.#settings.delay + SLACK_MS));
    }
  }

  /** Sweeps the shard within `ms`, and from then on until it is empty. `backoff` is the pause if the store fails. */
  #sweepWithin(shard: Shard, ms: number, backoff: number = SLACK_MS): void {
    if (this.#settings.delay === Infinity) return;
    const time = now();
    const next = this.#timed.find(shard)?.details;
    const isComing = next && next.at <= time + ms && next.at + SLACK_MS > time;
    if (next?.hasBegun || isComing) return;
    const sweep: TimedSweep = { at: time + ms, hasBegun: false };
    const progress: Progress = { batches: 0, errors: [] };
    const start = async (): Promise<Promise<void>[]> => {
      await sleep(ms, { keepAlive: false });
      sweep.hasBegun = true;
      return this.#isDrained ? [] : withoutCallerContext(() => this.#startFlushes(shard, "ifDue", progress));
    };
    const swept = this.#timed.start(shard, start, sweep).flight.promise.then(async (flushes) => {
      const following = await withoutCallerContext(async () => {
        await this.#waitOut(shard, flushes);
        return this.#isDrained ? undefined : this.#planNext(shard, progress, backoff);
      });
      // This is the adder's context again, in which a platform's `waitUntil` looks for its request.
      if (following) this.#sweepWithin(shard, following.ms, following.backoff);
    });
    this.#plan(swept);
  }

  /** Tries each key once. It resolves when the last has its place in the pool. */
  async #startFlushes(shard: Shard, when: When, progress: Progress): Promise<Promise<void>[]> {
    const flushes = new Map<string, Promise<void>>();
    for (let limit = KEYS_PER_PAGE; ; ) {
      const keys = (await findKeys(shard, when, limit).catch((error) => this.#report(progress, error))) ?? [];
      const untried = keys.filter((key) => !flushes.has(key));
      for (const key of untried) {
        const { ended } = await this.#pool.start(() => this.#flush(key, when, progress));
        flushes.set(key, ended);
      }
      if (keys.length < limit) return [...flushes.values()];
      // Keys that were tried may be listed again, and must not hide the others.
      limit = KEYS_PER_PAGE + keys.length - untried.length;
    }
  }

  /** Waits for flushes. A slow one must not hold up the keys that fall due meanwhile. */
  async #waitOut(shard: Shard, flushes: Promise<void>[]): Promise<void> {
    const cancel = schedule(this.#settings.delay + SLACK_MS, () => this.#sweepWithin(shard, 0));
    await Promise.all(flushes);
    cancel();
  }

  /** Resolves to nothing once the shard is empty. */
  async #planNext({ ask }: Shard, progress: Progress, backoff: number): Promise<NextSweep | undefined> {
    const { delay } = this.#settings;
    const due = await ask("due", 0).catch((error) => this.#report(progress, error));
    if (!due) return { ms: backoff, backoff: Math.min(backoff * 2, MAX_BACKOFF_MS) };
    if (due.wait === undefined) return undefined;
    // A short pause gathers more keys per sweep, and a lease that another holds may end before its term.
    const minPause = progress.errors.length > 0 ? SLACK_MS : Math.min(SLACK_MS, 1 + delay / 10);
    return { ms: Math.max(minPause, Math.min(due.wait, delay + SLACK_MS)) };
  }

  async #flush(key: string, when: When, progress: Progress): Promise<void> {
    const { hasCaller } = progress;
    const flushing =
      when === "now"
        ? this.#flusher.flushWhenFree(key, hasCaller)
        : this.#flusher.flush(key, when, hasCaller);
    const batches = await flushing.catch((error) => this.#report(progress, error, fromStored(key)));
    progress.batches += batches ?? 0;
    if (batches === 0) progress.hasSkipped = true;
  }

  #report(progress: Progress, error: unknown, key?: string): undefined {
    const isThrown = progress.errors.push(error) === 1 && progress.hasCaller;
    if (!isThrown || this.#settings.onEvent) this.#flusher.report(error, key);
  }
}

async function findKeys({ ask }: Shard, when: When, limit: number): Promise<string[]> {
  return when === "now" ? ask("keys", limit) : (await ask("due", limit)).keys;
}

/** A timed sweep flushes every caller's adds, so it runs in the async context of none. */
function withoutCallerContext<T>(work: () => Promise<T>): Promise<T> {
  return new Promise((resolve) => outsideAnyContext(() => resolve(work())));
}
