/**
 * Reads and writes a cache's records so that a request which is resent, or arrives late, does nothing.
 *
 * Every write is conditional, no two versions of a record are equal, and a record is never removed: each
 * version, a delete's blank one too, stays for at least the horizon. So a late swap no longer finds what it
 * expects, and a late `setNX` finds the key taken.
 */
import { fold, type Outcome } from "../store/lanes.ts";
import { horizonOf, recordTtl } from "../store/receipts.ts";
import { isNewerFormat } from "../store/record.ts";
import type { ClockBounds, Store } from "../store/store.ts";
import { LimitError } from "../support/errors.ts";
import { uniqueId } from "../support/ids.ts";
import { type Backoff, Conflict, retry } from "../support/retry.ts";
import { sameTick } from "../support/same-tick.ts";
import type { Breaker } from "./breaker.ts";
import { BLANK, type CacheRecord, type Fields, parseCacheRecord, printCacheRecord } from "./record.ts";

/** Gives the fields to change, or nothing to leave the record as it is. */
export type Amendment = (record: CacheRecord, now: ClockBounds) => Partial<Fields> | undefined;

/** Gives the fields of a new value, which depend on when it is written. */
export type FieldsAt = (now: ClockBounds) => Partial<Fields>;

const BACKOFF: Backoff = { immediate: 2, first: 10, longest: 10 };

type Write = () => Promise<unknown>;

/** Of several writes in a row only the last is sent. If it is too large it fails, and the one before is sent. */
async function sendLast(writes: Write[]): Promise<Outcome<void>[]> {
  const outcomes: Outcome<void>[] = writes.map(() => ({ result: undefined }));
  for (let at = writes.length - 1; at >= 0; at--) {
    try {
      await writes[at]?.();
      break;
    } catch (error) {
      if (!(error instanceof LimitError)) throw error;
      outcomes[at] = { error };
    }
  }
  return outcomes;
}

export class Records {
  readonly store: Store;
  readonly #breaker: Breaker | undefined;
  readonly #share = sameTick<CacheRecord>();

  /** `breaker` hears how each request ends. */
  constructor(store: Store, breaker?: Breaker) {
    this.store = store;
    this.#breaker = breaker;
  }

  read(key: string): Promise<CacheRecord> {
    return this.#share(key, async () => {
      const reading = Promise.all([this.store.get(key), this.store.now(key)]);
      this.#breaker?.watch(reading);
      const [text, now] = await reading;
      return parseCacheRecord(key, text, now);
    });
  }

  /**
   * Amends `known`, or whatever has replaced it, and resolves to the record as last seen. A swap that was
   * refused may be the resend of one that landed, so `amendment` must know its own work when it sees it.
   */
  amend(key: string, known: CacheRecord, amendment: Amendment): Promise<CacheRecord> {
    const conflicts = { key, timeout: horizonOf(this.store) };
    let isFirstTry = true;
    return retry({ conflicts, backoff: BACKOFF }, async (tries) => {
      const record = isFirstTry ? known : await this.read(key);
      isFirstTry = false;
      // A corrupt record may be replaced. One that a later release wrote may not.
      if (record.error && isNewerFormat(record.text ?? "")) throw record.error;
      const now = await this.store.now(key);
      const changed = amendment(record, now);
      if (!changed) return record;
      tries.mayHaveLanded = false;
      if (tries.isLast) throw new Conflict();
      const written = await this.#swap(key, record, { ...record, ...changed }, now);
      if (written) return written;
      tries.mayHaveLanded = true;
      throw new Conflict();
    });
  }

  /**
   * Starts a new epoch at `key`, blank or with the fields that `prepare` leads to, which ends any load.
   * This process's writes to a key take effect in the order of the calls.
   *
   * If two or more other writes have landed since we last read, ours is not sent again, whether or not it
   * landed. The record can no longer tell:
   *
   * 1. We read epoch A and swap in ours, B. It lands, the reply is lost, and the client resends.
   * 2. Other writers replace B with C, and C with D.
   * 3. The resend is refused, and we read D, whose parent is C. B has left no trace.
   *
   * To write again could undo D. To stop is right even if B never landed: D's writer read the record during
   * our call, so to every caller it is as if our write came just before D.
   */
  overwrite(key: string, prepare?: () => Promise<FieldsAt>): Promise<void> {
    const write: Write = async () => {
      const [first, fieldsAt] = await Promise.all([this.read(key), prepare?.()]);
      const epoch = uniqueId();
      let lastSeen = first.epoch;
      return this.amend(key, first, (record, now) => {
        const isWritten = record.epoch === epoch;
        const isSuperseded = !!record.epoch && record.epoch !== lastSeen && record.parent !== lastSeen;
        if (isWritten || isSuperseded) return undefined;
        lastSeen = record.epoch;
        return { ...BLANK, ...fieldsAt?.(now), epoch, parent: record.epoch };
      });
    };
    return fold(this.store, key, write, sendLast);
  }

  /** Resolves to the new record, or to nothing if the store no longer has the old one. */
  async #swap(
    key: string,
    old: CacheRecord,
    fields: Fields,
    now: ClockBounds,
  ): Promise<CacheRecord | undefined> {
    const { store } = this;
    const text = printCacheRecord(fields);
    const ttl = recordTtl(fields.keepUntil - now.earliest, horizonOf(store));
    const swap =
      old.text === undefined ? store.setNX(key, text, ttl) : store.compareAndSwap(key, old.text, text, ttl);
    this.#breaker?.watch(swap);
    return (await swap) ? { ...fields, text, now, error: undefined } : undefined;
  }
}
