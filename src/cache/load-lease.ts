/**
 * The load lease: what makes one loader run in the whole fleet, and what stops a stale load from being stored.
 *
 * A miss swaps a lease into the key's own record, beside any stale value. Whoever finds a live lease waits.
 * The result goes in by another swap, which is made only while the record still has that lease:
 *
 * 1. A misses, swaps in its lease, and its loader reads the old row from the database.
 * 2. B updates the row and calls `delete`, which replaces the whole record, lease and all.
 * 3. A's loader returns. Its swap is refused, it reads the record, and its lease is gone. It writes nothing.
 *
 * A deleted tag does not touch the record, so there step 3 does write. But the value carries the stamps from
 * before its loader began, which no longer match, and no reader accepts it.
 *
 * The lease is short and renewed, so a dead loader costs seconds. Its time limit is not what keeps old values
 * out: a loader that was paused past it may still write, if nothing has replaced its record.
 */
import type { Stopwatch } from "../support/clock.ts";
import { LimitError } from "../support/errors.ts";
import { KeptTerm } from "../support/kept-term.ts";
import { ignore } from "../support/waiting.ts";
import type { Lookup } from "./lookup.ts";
import type { CallSettings } from "./options.ts";
import type { CacheRecord, Stamp } from "./record.ts";
import { type FieldsAt, Records } from "./records.ts";
import { DEFAULT_TAGS, type Tiers } from "./tiers.ts";
import { stampsBeyond, tagsOf } from "./tokens.ts";

export const LOAD_LEASE = 5000;

const released: FieldsAt = () => ({ leasedUntil: undefined });
const emptied: FieldsAt = () => ({ leasedUntil: undefined, value: undefined, keepUntil: 0 });

/** What a load has when it asks for the lease. */
export interface LeaseRequest {
  id: string;
  call: CallSettings;
  /** Goes into the record, to tell this load from any other. */
  loadId: string;
  lookup: Lookup;
  record: CacheRecord;
}

/** Swaps a lease into the record. It is "beaten" if the record has changed since it was read. */
export async function takeLoadLease(tiers: Tiers, request: LeaseRequest): Promise<LoadLease | "beaten"> {
  const { records, tokens, settings, staleFor, prefix } = tiers;
  const { id, call, loadId, lookup, record } = request;
  const { ttl = settings.ttl } = call;
  const stale = lookup.isCurrent && record.value ? record : undefined;
  const tags = call.tags ?? (stale ? tagsOf(stale.stamps) : DEFAULT_TAGS);
  const tokensNeededFor = settings.loadTimeout + (typeof ttl === "number" ? ttl + staleFor : 0);
  const stamps = await tokens.stamp(tags, tokensNeededFor, lookup.tokens);
  const leased = await records.amend(prefix + id, record, (current, { latest }) => {
    if (current !== record) return undefined;
    return {
      value: stale?.value,
      // The stale value still answers to its own tags.
      stamps: [...stamps, ...stampsBeyond(stale?.stamps ?? [], stamps)],
      loadId,
      leasedUntil: latest + LOAD_LEASE,
      keepUntil: Math.max(stale?.keepUntil ?? 0, latest + settings.loadTimeout),
    };
  });
  return leased.loadId === loadId ? new LoadLease(tiers, id, leased, stamps, lookup.asOf.age) : "beaten";
}

export class LoadLease {
  /** The tokens of the load's tags, from before its loader was called. */
  readonly stamps: Stamp[];
  readonly #tiers: Tiers;
  readonly #id: string;
  readonly #loadId: string | undefined;
  readonly #term: KeptTerm;
  /** The record with this lease in it, as last seen. */
  #record: CacheRecord;

  constructor(tiers: Tiers, id: string, record: CacheRecord, stamps: Stamp[], age: Stopwatch) {
    this.stamps = stamps;
    this.#tiers = tiers;
    this.#id = id;
    this.#loadId = record.loadId;
    this.#record = record;
    this.#term = new KeptTerm({
      name: id,
      length: LOAD_LEASE,
      age,
      canRevive: true,
      renew: async (ms) => !!(await this.#amend(({ latest }) => ({ leasedUntil: latest + ms }))),
      onError: (error) => tiers.report.error(id, "store", error),
    });
    this.#term.keepRenewing();
  }

  /** Whether the record has a value beside the lease. */
  get hasStaleValue(): boolean {
    return !!this.#record.value;
  }

  /**
   * Ends the lease with these fields in its place. Resolves to the record, or to nothing if a write or another
   * load has taken the lease's place. If they are too large for the store, it empties the record and rejects.
   */
  async commit(fieldsAt: FieldsAt): Promise<CacheRecord | undefined> {
    try {
      // A resend only frees the key, as the value has aged by then.
      return await this.#end((now) => ({ ...fieldsAt(now), leasedUntil: undefined }), released);
    } catch (error) {
      if (error instanceof LimitError) await this.releaseAndEmpty();
      throw error;
    }
  }

  /** Ends the lease with no new value, so that another process may load. It never rejects. */
  release(): Promise<void> {
    return this.#release(released);
  }

  /** As `release`, and takes away any value that was beside the lease. */
  releaseAndEmpty(): Promise<void> {
    return this.#release(emptied);
  }

  async #release(fieldsAt: FieldsAt): Promise<void> {
    await this.#end(fieldsAt, fieldsAt).catch((error) => this.#tiers.report.error(this.#id, "store", error));
  }

  #end(first: FieldsAt, resent: FieldsAt): Promise<CacheRecord | undefined> {
    const { records, local } = this.#tiers;
    return this.#term.end(async ({ isResend }) => {
      // Nobody waits for a resend, so its failures do not count towards opening the breaker.
      const ended = await (isResend ? this.#amend(resent, new Records(records.store)) : this.#amend(first));
      // This wakes the other processes' waiters. They also poll, so nobody waits for it.
      if (ended) local.announce({ kind: "key", name: this.#id })?.catch(ignore);
      return ended;
    });
  }

  /** Changes the record only while it has this lease. Resolves to the record if that still names this load. */
  async #amend(fieldsAt: FieldsAt, records: Records = this.#tiers.records): Promise<CacheRecord | undefined> {
    const amended = await records.amend(this.#tiers.prefix + this.#id, this.#record, (record, now) => {
      const isHeld = record.loadId === this.#loadId && record.leasedUntil !== undefined;
      return isHeld ? fieldsAt(now) : undefined;
    });
    if (amended.loadId !== this.#loadId) return undefined;
    this.#record = amended;
    return amended;
  }
}
