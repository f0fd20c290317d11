/** `set` and the deletes: each writes to the store, and then drops the copies of every process. */

import { StoreError } from "../core/errors.ts";
import { allWrites, isTransient, withOutcome } from "../core/faults.ts";
import { EVERYTHING, type Notice, type Subject } from "../local/tier.ts";
import { notAsked } from "../store/backpressure.ts";
import { labelOf } from "./ids.ts";
import type { CallSettings } from "./options.ts";
import { isLongLived, LONG_LIVED_MS, purgeAll, purgeWithCooldown } from "./purge.ts";
import { type Entry, putEntry } from "./put-entry.ts";
import type { CacheRecord, FieldsAt } from "./record.ts";
import type { Records } from "./records.ts";
import type { ScriptWriter } from "./scripted/writer.ts";
import { DEFAULT_TAGS } from "./tags.ts";
import { nameOf, type Tiers } from "./tiers.ts";

/** With this many deletes pending on a store, a cache that has one more is cleared instead. */
const MAX_PENDING = 10_000;

export class Writes {
  readonly #tiers: Tiers;
  /** Whether a deleted token has left entries that would stay for long. */
  #needsPurge = false;

  constructor(tiers: Tiers) {
    this.#tiers = tiers;
  }

  async set(id: string, value: unknown, call: CallSettings): Promise<void> {
    const tiers = this.#tiers;
    const { records } = tiers;
    const { writer } = records;
    const subject: Subject = { kind: "key", name: id };
    const encoded = tiers.values.encode(labelOf(id), value);
    const ttl = tiers.ttlOf(id, value, call);
    if (ttl === 0) return this.#delete(subject);
    // The write takes its place among this process's others at once, however long the schema takes.
    const checking = tiers.values.textToStore(labelOf(id), encoded);
    const entry: Entry = {
      key: tiers.prefix + id,
      tags: call.tags ?? DEFAULT_TAGS,
      lastsFor: ttl + tiers.staleFor,
      fieldsWith: (stamps) => checking.then((body) => (now) => tiers.fieldsOf(body, ttl, stamps, now)),
    };
    const prepare = async (): Promise<FieldsAt> => {
      await checking;
      return entry.fieldsWith(await tiers.tokens.stamp(entry.tags, entry.lastsFor));
    };
    const writing = this.#change(subject, async (notice) => {
      if (!tiers.mayAskStore(tiers.session.patience)) throw notAsked("write", id);
      tiers.forecast?.forget(id);
      const shortCut = writer && (() => putEntry(tiers, writer, entry, notice));
      return records.overwrite(entry.key, { prepare, shortCut, notice });
    });
    const [checked, written] = await Promise.allSettled([checking, writing]);
    if (checked.status === "rejected") throw checked.reason;
    if (written.status === "fulfilled") return;
    // The old value is outdated all the same.
    if (isTransient(written.reason)) this.deleteLater(subject);
    throw written.reason;
  }

  delete(id: string): Promise<void> {
    return this.#delete({ kind: "key", name: id });
  }

  async deleteTags(tags: readonly string[]): Promise<void> {
    await allWrites(tags.map((name) => this.#delete({ kind: "tag", name })));
    if (this.#takeNeedForPurge()) await purgeWithCooldown(this.#tiers);
  }

  async clear(): Promise<void> {
    const { ttl } = this.#tiers.settings;
    await this.#delete(EVERYTHING);
    // A long ttl also starts a purge, in case an earlier one was cut short.
    if (this.#takeNeedForPurge() || (typeof ttl === "number" && ttl > LONG_LIVED_MS))
      await purgeAll(this.#tiers);
  }

  /** Sends a delete in the background until it lands. Meanwhile this process does not serve what it concerns. */
  deleteLater(subject: Subject): void {
    const tiers = this.#tiers;
    const { pendingDeletes } = tiers;
    const isTooMany = pendingDeletes.size >= MAX_PENDING && !pendingDeletes.has(tiers.storeKeyOf(subject));
    const pending = isTooMany ? EVERYTHING : subject;
    tiers.local.drop(pending);
    pendingDeletes.add(tiers.storeKeyOf(pending), async () => {
      await this.#send(pending, tiers.backgroundRecords).catch((error) => {
        tiers.report.error(labelOf(nameOf(pending)), "store", error);
        throw error;
      });
      tiers.local.drop(pending);
      tiers.local.announceInBackground(pending);
    });
  }

  /** A delete ignores the breaker, as the store may have recovered. */
  async #delete(subject: Subject): Promise<void> {
    try {
      await this.#change(subject, (notice) => this.#send(subject, this.#tiers.records, notice));
    } catch (error) {
      if (error instanceof StoreError) this.deleteLater(subject);
      throw withOutcome(error, { outcomeUnknown: true });
    }
  }

  /** Without a notice it is in the background, where its owner sends it again. */
  #send(subject: Subject, records: Records, notice?: Notice): Promise<void> {
    const { tokens, prefix } = this.#tiers;
    const { writer } = records;
    if (subject.kind === "key") {
      const key = prefix + subject.name;
      const shortCut = writer && notice && (() => this.#putBlank(writer, subject.name, notice));
      return records.overwrite(key, { shortCut, notice });
    }
    // A token lasts as long as its longest-lived entry.
    const onReplace = (old: CacheRecord): void => {
      this.#needsPurge ||= isLongLived(old);
    };
    return tokens.replace(nameOf(subject), records, { onReplace, notice });
  }

  async #putBlank(writer: ScriptWriter, id: string, notice: Notice): Promise<boolean> {
    const { prefix, forecast, session } = this.#tiers;
    const blank = await writer.put(prefix + id, undefined, notice);
    if (blank) forecast?.onDeleted(id, blank, session.horizon);
    return !!blank;
  }

  #takeNeedForPurge(): boolean {
    const needsPurge = this.#needsPurge;
    this.#needsPurge = false;
    return needsPurge;
  }

  async #change(subject: Subject, write: (notice: Notice) => Promise<void>): Promise<void> {
    const tiers = this.#tiers;
    const notice = tiers.local.noticeOf(subject);
    try {
      await write(notice);
      tiers.pendingDeletes.cancel(tiers.storeKeyOf(subject));
    } finally {
      tiers.local.drop(subject);
      tiers.report.breaker();
    }
    if (!notice.isSent) await tiers.local.announce(subject);
  }
}
