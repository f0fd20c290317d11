/**
 * Reads and writes a cache's records so that a request which is resent, or arrives late, does nothing.
 *
 * Every write is conditional, no two versions of a record are equal, and a record is never removed: each
 * version, a delete's blank one too, stays for at least the horizon. So a late swap no longer finds what it
 * expects, and a late `setNX` finds the key taken.
 */
import { fold, type Outcome } from "../store/lanes.ts";
import { horizonOf, recordTtl } from "../store/receipts.ts";
import type { ClockBounds, Store } from "../store/store.ts";
import { show } from "../support/checks.ts";
import { stopwatch } from "../support/clock.ts";
import { LimitError, StoreError } from "../support/errors.ts";
import { uniqueId } from "../support/ids.ts";
import { sameTick } from "../support/same-tick.ts";
import { sleep } from "../support/waiting.ts";
import type { Breaker } from "./breaker.ts";
import { BLANK, type Entry, type Fields, isNewer, parseEntry, printEntry } from "./entry.ts";

/** The fields to change, or nothing to leave the record as it is. */
export type Change = (entry: Entry, now: ClockBounds) => Partial<Fields> | false;

type Write = () => Promise<unknown>;

/** Of several writes in a row only the last is sent, unless it is too large to count. */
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
  readonly #breaker: Breaker;
  readonly #share = sameTick<Entry>();

  constructor(store: Store, breaker: Breaker) {
    this.store = store;
    this.#breaker = breaker;
  }

  read(key: string): Promise<Entry> {
    return this.#share(key, async () => {
      const [text, now] = await this.#breaker.watch(Promise.all([this.store.get(key), this.store.now(key)]));
      return parseEntry(key, text, now);
    });
  }

  /**
   * Applies `change` to `known`, or to whatever has replaced it, and resolves to the record as last seen.
   * A swap that was refused may be the resend of one that landed, so `change` must know its own work.
   */
  async amend(key: string, known: Entry, change: Change): Promise<Entry> {
    const { store } = this;
    const horizon = horizonOf(store);
    const elapsed = stopwatch();
    for (let entry = known, attempt = 0; ; attempt++) {
      if (isNewer(entry)) throw entry.error;
      const now = await store.now(key);
      const changed = change(entry, now);
      if (!changed) return entry;
      if (attempt > 0 && elapsed() > horizon) {
        throw new StoreError(`Cannot write ${show(key)}: other writers won every try for ${horizon} ms`);
      }
      const next = { ...entry, ...changed, now, error: undefined };
      const text = printEntry(next);
      const ttl = recordTtl(next.keepUntil - now.earliest, horizon);
      const swap =
        entry.text === undefined
          ? store.setNX(key, text, ttl)
          : store.compareAndSwap(key, entry.text, text, ttl);
      if (await this.#breaker.watch(swap)) return { ...next, text };
      if (attempt > 1) await sleep(Math.random() * 10);
      entry = await this.read(key);
    }
  }

  /**
   * Starts a new epoch at `key`, blank or with the fields that `prepare` leads to, which ends any load.
   * This process's writes to a key take effect in the order of the calls.
   */
  overwrite(key: string, prepare?: () => Promise<(now: ClockBounds) => Partial<Fields>>): Promise<void> {
    const write: Write = async () => {
      const [first, fields] = await Promise.all([this.read(key), prepare?.()]);
      const epoch = uniqueId();
      let parent = first.epoch;
      return this.amend(key, first, (entry, now) => {
        // Two epochs on, ours may have been between them. Either way it counts as written and replaced,
        // since the writer of the second read the record during this call.
        const isReplaced = entry.epoch && entry.epoch !== parent && entry.parent !== parent;
        if (entry.epoch === epoch || isReplaced) return false;
        parent = entry.epoch;
        return { ...BLANK, ...fields?.(now), epoch, parent };
      });
    };
    return fold(this.store, key, write, sendLast);
  }
}
