/**
 * Reads and writes a cache's records so that a request which is resent, or arrives late, does nothing.
 *
 * Every write is conditional, no two versions of a record are equal, and a record is never removed: each
 * version, a delete's blank one too, stays for at least the horizon. So a late swap no longer finds what it
 * expects, and a late `setNX` finds the key taken. On a store that runs scripts most writes need no read, and
 * scripted/writer.ts says what takes its place.
 */

import type { Outcome } from "../core/batcher.ts";
import { show } from "../core/checks.ts";
import { type Stopwatch, stopwatch } from "../core/clock.ts";
import { StoreError } from "../core/errors.ts";
import { hasUnknownOutcome, withOutcome } from "../core/faults.ts";
import { uniqueId } from "../core/ids.ts";
import { type Backoff, Conflict, type RetryPolicy, retry, type Tries } from "../core/retry.ts";
import type { Notice } from "../local/tier.ts";
import { recordTtl } from "../store/receipts.ts";
import { isNewerFormat } from "../store/record.ts";
import type { Session } from "../store/session.ts";
import type { ClockBounds } from "../store/store.ts";
import type { Swap } from "../store/swap.ts";
import {
  BLANK,
  type CacheRecord,
  type Fields,
  type FieldsAt,
  merged,
  parseCacheRecord,
  printCacheRecord,
} from "./record.ts";
import { type Offer, ScriptReader, type TimeNeeds } from "./scripted/reader.ts";
import { ScriptWriter } from "./scripted/writer.ts";

/** Gives the fields to change, or nothing to leave the record as it is. */
export type Amendment = (record: CacheRecord, now: ClockBounds) => Partial<Fields> | undefined;

export interface Overwrite {
  /** Default: the record is left blank. */
  prepare?(): Promise<FieldsAt>;
  /** Is shown each version that the write is about to replace. */
  onReplace?(old: CacheRecord): void;
  /** Is tried first, in the write's turn. It resolves to whether it has made the write. */
  shortCut?(): Promise<boolean>;
  notice?: Notice;
}

const BACKOFF: Backoff = { immediate: 2, first: 10, longest: 10 };

type Write = () => Promise<unknown>;

/** What the tries of one amendment have sent. */
interface Sent {
  /** Goes with each of them, where the store can publish as it swaps. */
  notice: Notice | undefined;
  /** The version that a swap with no answer was to replace. While that is there, the swap may yet land. */
  unansweredOver?: CacheRecord;
  /** Started before the first such swap that may have landed. */
  age?: Stopwatch;
}

/** Of several writes in a row only the last is sent. If its value is refused it fails, and the one before is sent. */
async function sendLast(writes: Write[]): Promise<Outcome<void>[]> {
  const outcomes: Outcome<void>[] = writes.map(() => ({ result: undefined }));
  for (let at = writes.length - 1; at >= 0; at--) {
    try {
      await writes[at]?.();
      break;
    } catch (error) {
      if (error instanceof StoreError) throw error;
      outcomes[at] = { error };
    }
  }
  return outcomes;
}

/** Whether a change stores a value, takes a lease or makes a token. Any other deletes, ends or keeps something. */
function addsTo(record: CacheRecord, changed: Partial<Fields>): boolean {
  const isOverwrite = "parent" in changed;
  return !!(changed.value || changed.loadId || (changed.epoch && !record.epoch && !isOverwrite));
}

export class Records {
  readonly session: Session;
  /** These two are present on a store that runs scripts. */
  readonly writer: ScriptWriter | undefined;
  readonly #reader: ScriptReader | undefined;
  readonly #isBackground: boolean;

  constructor(session: Session, { isBackground }: { isBackground: boolean }) {
    this.session = session;
    if (session.port?.kind === "script") {
      this.writer = new ScriptWriter(session, session.port);
      this.#reader = new ScriptReader(session, session.port);
    }
    this.#isBackground = isBackground;
  }

  read(key: string): Promise<CacheRecord> {
    return this.session.read(key, parseCacheRecord);
  }

  /** As `read`, but the record's `now` may be no closer than `needs` asks for, and the offer may be taken. */
  look(key: string, needs?: TimeNeeds, offer?: Offer): Promise<CacheRecord> {
    const reader = this.#reader;
    return reader && (offer || reader.readsAll) ? reader.read(key, needs, offer) : this.read(key);
  }

  /**
   * Amends `known`, or whatever has replaced it, and resolves to the record as last seen. A swap that was refused may
   * be the resend of one that landed, so `amendment` must recognise a record that already has its change.
   */
  amend(key: string, known: CacheRecord, amendment: Amendment, notice?: Notice): Promise<CacheRecord> {
    const sent: Sent = { notice };
    let isFirstTry = true;
    return retry(this.#policyFor(key), async (tries) => {
      const record = isFirstTry ? known : await this.read(key);
      isFirstTry = false;
      return this.#tryToAmend(key, record, amendment, tries, sent);
    });
  }

  /**
   * Starts a new epoch at `key`, blank or with the fields that `prepare` leads to, which ends any load. This process's
   * writes to a key take effect in the order of the calls. It retries transient faults.
   *
   * If two or more other writes have landed since we last read, ours is not sent again, whether or not it
   * landed. The record can no longer tell:
   *
   * 1. We read epoch A and swap in ours, B. It lands, the reply is lost, and we or the client try again.
   * 2. Other writers replace B with C, and C with D.
   * 3. The resend is refused, and we read D, whose parent is C. B has left no trace.
   *
   * To write again could undo D. To stop is right even if B never landed: D's writer read the record during
   * our call, so to every caller it is as if our write came just before D.
   */
  overwrite(key: string, how: Overwrite = {}): Promise<void> {
    const write: Write = async () => (await how.shortCut?.()) || this.#overwrite(key, how);
    const writing = this.session.lanes.add(key, write, sendLast);
    // A delete follows a change that has been made, and others serve the old value until it lands.
    if (!how.prepare) this.session.hurry(key, "finish", writing);
    return writing;
  }

  #overwrite(key: string, { prepare, onReplace, notice }: Overwrite): Promise<CacheRecord> {
    const epoch = uniqueId();
    const sent: Sent = { notice };
    let fieldsAt: FieldsAt | undefined;
    let lastSeen: CacheRecord | undefined;

    const prepareOnce = async (): Promise<void> => {
      try {
        fieldsAt ??= await prepare?.();
      } catch (error) {
        // Whatever became of a token's write, this one has not been sent.
        throw withOutcome(error, { outcomeUnknown: false });
      }
    };
    const amendment: Amendment = (record, now) => {
      const seen = (lastSeen ?? record).epoch;
      const followsSeen = record.epoch === seen || record.parent === seen;
      const isWritten = record.epoch === epoch;
      const isSuperseded = !!record.epoch && !followsSeen;
      if (isWritten || isSuperseded) return undefined;
      // After a horizon, our write and a delete that followed it may both have expired without a trace.
      const mayBeForgotten = (sent.age?.() ?? 0) >= this.session.horizon && !(seen && followsSeen);
      if (mayBeForgotten) {
        throw new StoreError(`Cannot write ${show(key)}: an earlier try could not be checked in time`, {
          isPermanent: true,
        });
      }
      lastSeen = record;
      onReplace?.(record);
      return { ...BLANK, ...fieldsAt?.(now), epoch, parent: record.epoch };
    };
    // A write in the background is sent again by its owner, in a way that keeps no process alive.
    const faults = this.#isBackground ? undefined : { timeout: this.session.patience };
    return retry({ ...this.#policyFor(key), faults }, async (tries) => {
      const [record] = await Promise.all([this.read(key), prepareOnce()]);
      return this.#tryToAmend(key, record, amendment, tries, sent);
    });
  }

  #swap(write: Swap, notice: Notice | undefined): Promise<boolean> {
    const { session, writer } = this;
    return writer && notice && session.store.publish ? writer.swap(write, notice) : session.swap(write);
  }

  #policyFor(key: string): RetryPolicy {
    return { conflicts: { key, timeout: this.session.horizon, backoff: BACKOFF } };
  }

  /** Throws `Conflict` if the store no longer has `record`. */
  async #tryToAmend(
    key: string,
    record: CacheRecord,
    amendment: Amendment,
    tries: Tries,
    sent: Sent,
  ): Promise<CacheRecord> {
    // A corrupt record may be replaced. One that a later release wrote may not.
    if (record.error && isNewerFormat(record.text ?? "")) throw record.error;
    const now = await this.session.store.now(key);
    const changed = amendment(record, now);
    if (!changed) return record;
    // Our write is not in the record, so it did not land, unless the record is unreadable or the write still on its
    // way.
    const mayYetLand = !!sent.unansweredOver && sent.unansweredOver.text === record.text;
    if (!mayYetLand && !record.error) tries.mayHaveLanded = false;
    if (tries.isLast) throw new Conflict();

    const fields = merged(record, changed);
    const text = printCacheRecord(fields);
    const ttl = recordTtl(fields.keepUntil - now.earliest, this.session.horizon);
    if (!tries.mayHaveLanded) sent.age = undefined;
    const age = sent.age ?? stopwatch();
    try {
      const write = { key, expected: record.text, value: text, ttl, frees: !addsTo(record, changed) };
      if (await this.#swap(write, sent.notice)) return merged(fields, { text, now, error: undefined });
    } catch (error) {
      if (hasUnknownOutcome(error)) {
        sent.unansweredOver = record;
        sent.age = age;
      }
      throw error;
    }
    tries.mayHaveLanded = true;
    throw new Conflict();
  }
}
