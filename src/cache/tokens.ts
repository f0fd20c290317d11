/**
 * Tags and `clear`. A tag's token is its current version: the epoch of a record of its own.
 * An entry is stamped with the tokens from before its load, and is a miss once one of them has changed or
 * gone. Tokens are never reused, so losing a record costs entries and brings none back.
 *
 * Every entry has the tag `ALL`. To spare most hits a second read, a reader trusts that token for `TRUST_MS`
 * from when it asked for it, and `clear` waits that long before it resolves. The entries of a wrapped function
 * have a tag of its own too, which is trusted and cleared in the same way.
 */

import { sleep } from "../core/alarm.ts";
import { type Stopwatch, stopwatch } from "../core/clock.ts";
import { storeKey } from "../core/escape.ts";
import { Flights } from "../core/flights.ts";
import { uniqueId } from "../core/ids.ts";
import type { CacheRecord, FieldsAt, Stamp } from "./record.ts";
import type { Overwrite, Records } from "./records.ts";
import { ALL, isFunctionTag } from "./tags.ts";

const TRUST_MS = 50;
const DAY_MS = 86_400_000;
const MAX_SEEN = 1000;
/** A token is kept for this many times what is asked, so that few writes have to extend it. */
const HEADROOM = 1.5;
/** A cache has few of the tokens that are trusted, and every write needs one. So they get at least this much more. */
const TRUSTED_HEADROOM_MS = 3_600_000;

/** The records of tokens by their tag, as one call has read them. */
export type KnownTokens = Map<string, CacheRecord>;

export class Tokens {
  /** Goes before a tag to make its key in the store. */
  readonly prefix: string;
  readonly #records: Records;
  readonly #trust: number;
  /** The calls of `#keep` that are under way, by the version that they began from. */
  readonly #keeping = new Flights<string, CacheRecord, { ms: number }>();
  /** The last of those to end, for a load whose read was answered together with that write. */
  #lastKept: { version: string; record: CacheRecord; age: Stopwatch } | undefined;
  /** Tokens as last seen. `age` is present for one that may be trusted, and was started before it was read. */
  readonly #seen = new Map<string, { record: CacheRecord; age: Stopwatch | undefined }>();

  constructor(records: Records, name: string) {
    this.#records = records;
    this.prefix = storeKey("tag", name, "");
    // A store without deadlines is in this process, where a read is free and a clock may be a test's.
    this.#trust = records.session.store.requestTimeout === Infinity ? 0 : TRUST_MS;
  }

  /** What is known without asking the store. */
  recall(functionTag?: string): KnownTokens {
    const known: KnownTokens = new Map();
    this.#recallInto(known, ALL);
    if (functionTag) this.#recallInto(known, functionTag);
    return known;
  }

  #recallInto(known: KnownTokens, tag: string): void {
    const seen = this.#seen.get(tag);
    if (seen?.age && seen.age() < this.#trust) known.set(tag, seen.record);
  }

  /**
   * What `stamp` is likely to give, if the tokens as last seen last until `time` by the store's clock. A record with
   * wrong stamps is only a miss, so it may be written before they have been checked.
   */
  guess(tags: readonly string[], time = 0): Stamp[] | undefined {
    const stamps: Stamp[] = [];
    for (const tag of tags) {
      const record = this.#seen.get(tag)?.record;
      if (!record || record.keepUntil < time) return undefined;
      stamps.push({ tag, token: record.epoch });
    }
    return stamps;
  }

  /** Reads the tokens that `known` lacks into it. */
  learn(tags: readonly string[], known: KnownTokens): Promise<unknown> | undefined {
    if (tags.every((tag) => known.has(tag))) return undefined;
    return Promise.all(tags.filter((tag) => !known.has(tag)).map((tag) => this.#read(tag, known)));
  }

  /** Reads again each token that differs from its stamp, as the stamp may be the newer of the two. */
  async confirm(stamps: Stamp[], known: KnownTokens): Promise<boolean> {
    for (const stamp of stamps) if (!matches(stamp, known)) known.delete(stamp.tag);
    await this.learn(tagsOf(stamps), known);
    return allMatch(stamps, known);
  }

  /** Makes sure that each tag has a token which lasts for `ms` more, and resolves to the stamps. */
  stamp(tags: readonly string[], ms: number, known: KnownTokens = this.recall()): Promise<Stamp[]> {
    const needed = ms + this.#records.session.horizon;
    const stampOne = async (tag: string): Promise<Stamp> => {
      const record = known.get(tag) ?? (await this.#read(tag, known));
      const kept = await this.#keepTogether(tag, record, needed);
      return { tag, token: kept.epoch };
    };
    return Promise.all(tags.map(stampOne));
  }

  /** `stamp`, for a load that is under way or has ended, and so goes ahead of new work. */
  keep(tags: readonly string[], ms: number): Promise<Stamp[]> {
    const stamping = this.stamp(tags, ms);
    for (const tag of tags) this.#records.session.hurry(this.prefix + tag, "finish", stamping);
    return stamping;
  }

  /** Once this resolves, no reader accepts the tag's old token. `onReplace` is shown that token's record. */
  async replace(tag: string, records: Records, how: Pick<Overwrite, "onReplace" | "notice">): Promise<void> {
    const prepare = isFunctionTag(tag) ? () => this.#clearedMark() : undefined;
    await records.overwrite(this.prefix + tag, { ...how, prepare });
    this.#seen.delete(tag);
    this.#lastKept = undefined;
    // The margin is for timers that fire early and clocks that run at different rates.
    if (isTrusted(tag) && this.#trust > 0) await sleep(this.#trust + 5);
  }

  /**
   * What `isClearedUnstamped` looks for. It lasts as the token of `ALL` does, which no stored entry outlives,
   * and at least a day, for the entries that are still being loaded.
   */
  async #clearedMark(): Promise<FieldsAt> {
    const { epoch, keepUntil } = await this.#read(ALL, new Map());
    return ({ latest }) => ({
      stamps: [{ tag: ALL, token: epoch }],
      keepUntil: Math.max(keepUntil, latest + DAY_MS),
    });
  }

  async #read(tag: string, known: KnownTokens): Promise<CacheRecord> {
    const age = stopwatch();
    const record = await this.#records.look(this.prefix + tag);
    known.set(tag, record);
    this.#note(tag, record, age);
    return record;
  }

  #note(tag: string, record: CacheRecord, age?: Stopwatch): void {
    if (this.#seen.size >= MAX_SEEN) this.#seen.clear();
    // Only a store that runs scripts has a use for guesses.
    if (record.epoch && (isTrusted(tag) || this.#records.writer)) this.#seen.set(tag, { record, age });
    else this.#seen.delete(tag);
  }

  /**
   * Loads that have read the same version share one write, which all but one of them would lose. It ends with that
   * version or a later one, so none of them gets a token from before its own read.
   */
  async #keepTogether(tag: string, known: CacheRecord, ms: number): Promise<CacheRecord> {
    const version = `${known.text} ${tag}`;
    const running = this.#keeping.find(version);
    if (running) {
      const kept = await running.flight.join(() => undefined);
      return kept && running.details.ms >= ms ? kept : this.#keep(tag, kept ?? known, ms);
    }
    const last = this.#lastKept;
    if (last?.version === version && last.age() < this.#trust) return this.#keep(tag, last.record, ms);
    const keep = async (): Promise<CacheRecord> => {
      const record = await this.#keep(tag, known, ms);
      this.#lastKept = { version, record, age: stopwatch() };
      return record;
    };
    return this.#keeping.start(version, keep, { ms }).flight.promise;
  }

  async #keep(tag: string, known: CacheRecord, ms: number): Promise<CacheRecord> {
    const keepFor = Math.max(ms * HEADROOM, isTrusted(tag) ? ms + TRUSTED_HEADROOM_MS : 0);
    const kept = await this.#records.amend(this.prefix + tag, known, (record, { latest }) => {
      if (record.keepUntil >= latest + ms) return undefined;
      this.#seen.delete(tag);
      return { epoch: record.epoch ?? uniqueId(), keepUntil: latest + keepFor };
    });
    if (!this.#seen.has(tag)) this.#note(tag, kept);
    return kept;
  }
}

function isTrusted(tag: string): boolean {
  return tag === ALL || isFunctionTag(tag);
}

/** Release 0.1.0 stamps no entry with its function's tag. Such an entry counts until the function is cleared. */
export function isClearedUnstamped(stamps: Stamp[], functionTag: string, known: KnownTokens): boolean {
  const wasCleared = !!known.get(functionTag)?.stamps.length;
  return wasCleared && !stamps.some(({ tag }) => tag === functionTag);
}

export function tagsOf(stamps: Stamp[]): string[] {
  return stamps.map(({ tag }) => tag);
}

/** The stamps that an entry would have, were it loaded under these tokens. */
export function stampsOf(known: KnownTokens): Stamp[] {
  return Array.from(known, ([tag, { epoch }]) => ({ tag, token: epoch }));
}

function matches({ tag, token }: Stamp, known: KnownTokens): boolean {
  const record = known.get(tag);
  return !!record && record.epoch === token;
}

export function allMatch(stamps: Stamp[], known: KnownTokens): boolean {
  return stamps.every((stamp) => matches(stamp, known));
}

function isSame(stamp: Stamp, other: Stamp | undefined): boolean {
  return stamp.tag === other?.tag && stamp.token === other.token;
}

/** The stamps of `some` that are not among `others`. */
export function stampsBeyond(some: Stamp[], others: Stamp[]): Stamp[] {
  return some.filter((stamp) => !others.some((other) => isSame(stamp, other)));
}

/** For two lists that were stamped from the same tags, and so are in the same order. */
export function sameStamps(some: Stamp[], others: Stamp[]): boolean {
  return some.length === others.length && some.every((stamp, at) => isSame(stamp, others[at]));
}
