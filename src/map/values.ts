/** Reads and writes of one key at a time, through the local tier and the user's hooks. */

import { abortable } from "../core/abort.ts";
import { Batcher } from "../core/batcher.ts";
import { type Stopwatch, stopwatch } from "../core/clock.ts";
import { StoreError } from "../core/errors.ts";
import { Flights } from "../core/flights.ts";
import { logError } from "../core/log.ts";
import { ignore } from "../core/waiting.ts";
import type { LocalSettings } from "../local/options.ts";
import { LocalTier, thisMoment } from "../local/tier.ts";
import { mutexAt } from "../lock/mutex.ts";
import type { Lease } from "../lock/types.ts";
import type { Callbacks } from "./callbacks.ts";
import type { Journal } from "./journal.ts";
import type { Row, Rows } from "./rows.ts";
import { enqueueWrite } from "./write-queue.ts";

const INIT_LEASE_MS = 5000;
/** A caller that has joined this many runs of `init`, and found the key deleted after each, starts its own. */
const MAX_JOINS = 8;

/** What an `update` has decided. */
type Proposal<T> =
  /** Write `text`. Its value is loaded first, so that a call which rejects has written nothing. */
  | { text: string; value: T }
  /** Leave the row as it is. */
  | { text?: undefined; row: Row | undefined };

/** How far a run of `init` has come. */
interface InitProgress {
  age: Stopwatch;
  /** Present once it has the lock. */
  lease?: Lease;
  isEnding?: boolean;
  /** How many callers are waiting for it. */
  callers: number;
}

export class Values<T> {
  readonly local: LocalTier<Row>;
  readonly #journal: Journal;
  readonly #rows: Rows;
  readonly #callbacks: Callbacks<T>;
  readonly #reads = new Batcher();
  readonly #inits = new Flights<string, T, InitProgress>();

  constructor(journal: Journal, rows: Rows, callbacks: Callbacks<T>, local: LocalSettings | undefined) {
    this.local = new LocalTier(journal.session, journal.prefix, local, {
      onError: (error) => logError(journal.session, "A map's notifications failed", error),
    });
    this.#journal = journal;
    this.#rows = rows;
    this.#callbacks = callbacks;
  }

  read(key: string): Row | Promise<Row | undefined> {
    return this.local.get(key) ?? this.#reads.share(key, () => this.#readThrough(key));
  }

  /** False if `onSave` vetoed. */
  async set(key: string, value: T): Promise<boolean> {
    const callbacks = this.#callbacks;
    const encoded = callbacks.encode(value);
    const proposal = await this.#change(key, async (row) => {
      const text = await callbacks.textToStore(key, encoded);
      return (await callbacks.maySave(key, text, row?.text)) ? { text } : { text: undefined };
    });
    return proposal.text !== undefined;
  }

  async update(key: string, fn: (value: T | undefined) => unknown): Promise<T | undefined> {
    const callbacks = this.#callbacks;
    const proposal = await this.#change(key, async (row): Promise<Proposal<T>> => {
      const before = row && (await callbacks.load(key, row.text));
      const after = await callbacks.change(key, before, fn);
      if (after === undefined) return { row };
      const text = await callbacks.textToStore(key, callbacks.encode(after), { isFromRead: !!row });
      if (text === row?.text) return { row };
      await callbacks.checkSave(key, text, row?.text);
      return { text, value: await callbacks.load(key, text) };
    });
    if (proposal.text !== undefined) return proposal.value;
    return proposal.row && callbacks.load(key, proposal.row.text);
  }

  /** This process's callers share one run of `init`, which goes on if the one that started it gives up. */
  async fetch(key: string, init: () => unknown, signal: AbortSignal | undefined): Promise<T> {
    for (let joins = 0; ; joins++) {
      const row = await this.read(key);
      if (row) return this.#callbacks.load(key, row.text);
      signal?.throwIfAborted();
      const running = this.#inits.find(key);
      if (!running || this.#hasExpired(running.details) || joins === MAX_JOINS) {
        const progress: InitProgress = { age: stopwatch(), callers: 0 };
        const { flight } = this.#inits.start(key, () => this.#initialiseOnce(key, init, progress), progress);
        return this.#waitFor(flight.promise, progress, signal);
      }
      // The value is then read anew, as it may have been deleted since.
      await this.#waitFor(running.flight.join(ignore), running.details, signal);
    }
  }

  async #waitFor<Result>(
    outcome: Promise<Result>,
    progress: InitProgress,
    signal?: AbortSignal,
  ): Promise<Result> {
    progress.callers++;
    try {
      return await abortable(outcome, signal);
    } finally {
      progress.callers--;
    }
  }

  /** False if the key was not there. */
  delete(key: string): Promise<boolean> {
    return this.#write(
      key,
      () => this.#rows.remove(key),
      (wasThere) => wasThere,
    );
  }

  async #readThrough(key: string): Promise<Row | undefined> {
    const asOf = thisMoment();
    const row = await this.#rows.read(key);
    if (row) this.local.put(key, row, asOf);
    return row;
  }

  get #lockTimeout(): number {
    return this.#journal.settings.timeout + INIT_LEASE_MS;
  }

  /** Whether its time has passed, as in a serverless instance that has thawed. Its `init` may never return. */
  #hasExpired({ age, lease, isEnding }: InitProgress): boolean {
    return lease ? !isEnding && lease.expiresIn === 0 : age() >= this.#lockTimeout;
  }

  /** Runs `init` in one process at a time. */
  async #initialiseOnce(key: string, init: () => unknown, progress: InitProgress): Promise<T> {
    const { session, prefix } = this.#journal;
    const lock = mutexAt(session.store, `${prefix}init:${key}`, key, { ttl: INIT_LEASE_MS });
    const lease = await lock.acquire({ timeout: this.#lockTimeout });
    progress.lease = lease;
    let hasStoreFailed = false;
    try {
      const row = await this.#rows.read(key);
      return await (row ? this.#callbacks.load(key, row.text) : this.#initialise(key, init));
    } catch (error) {
      hasStoreFailed = error instanceof StoreError;
      if (progress.callers === 0) logError(session, "A map's init failed", error);
      throw error;
    } finally {
      progress.isEnding = lease.expiresIn > 0;
      // The lock only spares work, since the write is conditional, so to lose it is no failure.
      const releasing = lease.release().catch((error) => {
        if (!hasStoreFailed) logError(session, "A map could not release the lock of an init", error);
      });
      // Do not make the callers wait for a failing store a second time.
      if (!hasStoreFailed) await releasing;
    }
  }

  async #initialise(key: string, init: () => unknown): Promise<T> {
    const callbacks = this.#callbacks;
    const text = await callbacks.textToStore(key, callbacks.encode(await callbacks.call(init)));
    // It is loaded before the write, so that a call which rejects for it has written nothing.
    const value = await callbacks.load(key, text);
    const proposal = await this.#change(key, async (row) => {
      if (!row) await callbacks.checkSave(key, text, undefined);
      return { text: row ? undefined : text, row };
    });
    return proposal.row ? callbacks.load(key, proposal.row.text) : value;
  }

  #change<Proposed extends { text?: string }>(
    key: string,
    propose: (row: Row | undefined) => Promise<Proposed>,
  ): Promise<Proposed> {
    return this.#write(
      key,
      () => this.#rows.change(key, propose),
      ({ text }) => text !== undefined,
    );
  }

  /** Runs a write after this process's earlier ones to the key, and then drops every process's copy. */
  async #write<Result>(
    key: string,
    write: () => Promise<Result>,
    hasChanged: (result: Result) => boolean,
  ): Promise<Result> {
    const { session, prefix } = this.#journal;
    const subject = { kind: "key", name: key } as const;
    const result = await enqueueWrite(session, `${prefix}turn:${key}`, write).finally(() =>
      this.local.drop(subject),
    );
    // A notification that is lost costs the others `local.ttl` at most.
    if (hasChanged(result)) await this.local.announce(subject);
    return result;
  }
}
