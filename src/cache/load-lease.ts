/**
 * The load lease: what makes one loader run in the whole fleet, and what stops a stale load from being stored.
 *
 * A miss swaps a lease into the key's own record, beside any stale value. Whoever finds a live lease waits.
 * On a store that runs scripts, the lease mostly comes with the first read instead: see lease-offer.ts.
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
 * out: a loader that was paused past it may still write, if nothing has replaced its record. But its lease is
 * not renewed again, as the pause may have cut the loader's connections, and others would wait for it in vain.
 *
 * A load that times out gives its lease back, and leaves a `lateId`. Later leases pass that on, and any write removes
 * it. So if the loader does return while it is there, its value is still the newest, and is stored.
 */

import { type Stopwatch, stopwatch } from "../core/clock.ts";
import { LimitError } from "../core/errors.ts";
import { isFull } from "../core/faults.ts";
import { KeptTerm } from "../core/kept-term.ts";
import { givingBackIfLost } from "../core/resend.ts";
import type { Notice, Subject } from "../local/tier.ts";
import type { ClockBounds } from "../store/store.ts";
import { labelOf } from "./ids.ts";
import type { Lookup } from "./lookup.ts";
import type { CallSettings } from "./options.ts";
import { type CacheRecord, type Fields, type FieldsAt, merged, type Stamp } from "./record.ts";
import type { Amendment, Records } from "./records.ts";
import { mergeTags } from "./tags.ts";
import type { Tiers } from "./tiers.ts";
import { stampsBeyond, tagsOf } from "./tokens.ts";

export const LOAD_LEASE_MS = 5000;
/** A lease is this much longer for each concurrent load, so that renewals stay near 1,000 a second. */
const EXTRA_MS_PER_LOAD = 3;
/** How long a record and its tokens wait for a loader that has timed out, or are kept ahead for a slow one. */
const HOUR_MS = 3_600_000;

/** Gives the fields to change in a record that has the lease. */
type Change = (now: ClockBounds, record: CacheRecord) => Partial<Fields>;

const RELEASED: Partial<Fields> = { leasedUntil: undefined };
const EMPTIED: Partial<Fields> = {
  leasedUntil: undefined,
  value: undefined,
  lateId: undefined,
  keepUntil: 0,
};

/** How a lease ends without a new value. */
export interface Release {
  /** Takes away any value that was beside the lease, and shuts out those of earlier loads that are late. */
  removesValue?: boolean;
  /** Allows `commitLate`. */
  awaitsLateValue?: boolean;
}

/** What a load has when it asks for the lease. */
export interface LeaseRequest {
  id: string;
  call: CallSettings;
  /** Goes into the record, to tell this load from any other. */
  loadId: string;
  lookup: Lookup;
  record: CacheRecord;
  loadCount: number;
}

/** What a lease was granted with. */
interface LoadLeaseGrant {
  record: CacheRecord;
  stamps: Stamp[];
  length: number;
  age: Stopwatch;
}

/** The longest that a lease is renewed. By then its load has timed out. */
const maxHoldOf = ({ settings }: Tiers): number => settings.loadTimeout + LOAD_LEASE_MS;

/** For how long a lease's record and tokens are kept for the load itself. */
const recordForOf = ({ settings }: Tiers): number => Math.min(settings.loadTimeout, HOUR_MS);

/** The times of a new lease, in milliseconds. */
export interface LeaseTimes {
  length: number;
  /** For how long its record, and the tokens of its tags, have to be kept. */
  recordFor: number;
  tokensFor: number;
}

/** `loadCount` is how many loads this cache has under way or queued. */
export function leaseTimesOf(tiers: Tiers, call: CallSettings, loadCount: number): LeaseTimes {
  const { settings, staleFor } = tiers;
  const { ttl = settings.ttl } = call;
  const recordFor = recordForOf(tiers);
  return {
    length: Math.min(Math.max(LOAD_LEASE_MS, loadCount * EXTRA_MS_PER_LOAD), maxHoldOf(tiers)),
    recordFor,
    tokensFor: recordFor + (typeof ttl === "number" ? ttl + staleFor : 0),
  };
}

/** Swaps a lease into the record. Resolves to "conflict" if the record has changed since it was read. */
export async function takeLoadLease(tiers: Tiers, request: LeaseRequest): Promise<LoadLease | "conflict"> {
  const { records, tokens, prefix } = tiers;
  const { id, call, loadId, lookup, record, loadCount } = request;
  const { length, recordFor, tokensFor } = leaseTimesOf(tiers, call, loadCount);
  const stale = lookup.isCurrent && record.value ? record : undefined;
  const keepsTags = (lookup.isCurrent || lookup.lacksTag) && !(call.force && call.tags);
  const tags = mergeTags(keepsTags ? tagsOf(record.stamps) : [], call.tags);
  const signatureId = (lookup.isCurrent && record.signature?.id) || loadId;
  const lateId = lookup.isCurrent && !call.force ? record.lateId : undefined;
  const stamps = await tokens.stamp(tags, tokensFor, lookup.tokens);
  const leasing = records.amend(prefix + id, record, (current, { latest }) => {
    if (current !== record) return undefined;
    return {
      value: stale?.value,
      // Keep the stale value's stamps, so that deleting one of its tags still invalidates it.
      stamps: [...stamps, ...stampsBeyond(stale?.stamps ?? [], stamps)],
      loadId,
      leasedUntil: latest + length,
      keepUntil: Math.max(stale || lateId ? record.keepUntil : 0, latest + recordFor),
      signature: call.signature && { ...call.signature, id: signatureId },
      lateId,
    };
  });
  const leased = await givingBackIfLost(leasing, length, () => giveBackUnseen(tiers, request));
  if (leased.loadId !== loadId) return "conflict";
  return new LoadLease(tiers, request, { record: leased, stamps, length, age: lookup.asOf.age });
}

/** The request for a lease has failed, and may have landed. Its load will store nothing, so nobody should wait. */
export async function giveBackUnseen(
  { backgroundRecords, prefix, local }: Tiers,
  { id, loadId }: Pick<LeaseRequest, "id" | "loadId">,
): Promise<void> {
  const known = await backgroundRecords.read(prefix + id);
  if (known.loadId !== loadId) return;
  await backgroundRecords.amend(prefix + id, known, (record) =>
    record.loadId === loadId && record.leasedUntil ? RELEASED : undefined,
  );
  // These wake whoever has been waiting for it, here and elsewhere.
  local.drop({ kind: "key", name: id });
  local.announceInBackground({ kind: "key", name: id });
}

export class LoadLease {
  /** The tokens of the load's tags, from before its loader was called. */
  readonly stamps: Stamp[];
  readonly loadId: string | undefined;
  readonly #tiers: Tiers;
  readonly #id: string;
  readonly #label: string;
  readonly #term: KeptTerm;
  readonly #length: number;
  readonly #age: Stopwatch;
  /** The record with this lease in it, as last seen. */
  #record: CacheRecord;
  /** The time since the lease was taken, or a renewal was last tried. */
  #sinceRenewal = stopwatch();

  constructor(
    tiers: Tiers,
    { id, call }: Pick<LeaseRequest, "id" | "call">,
    { record, stamps, length, age }: LoadLeaseGrant,
  ) {
    this.stamps = stamps;
    this.#tiers = tiers;
    this.#id = id;
    this.#label = labelOf(id, call);
    this.loadId = record.loadId;
    this.#length = length;
    this.#age = age;
    this.#record = record;
    this.#term = new KeptTerm({
      name: id,
      length,
      age,
      maxHold: maxHoldOf(tiers),
      canRevive: true,
      renew: (ms) => this.#renew(ms),
      onError: (error) => tiers.report.error(this.#label, "store", error),
    });
    this.#term.keepRenewing();
  }

  /** Whether this process has been frozen, or blocked, for a whole term. Once true, it stays so. */
  get wasFrozen(): boolean {
    return this.#sinceRenewal() >= this.#length;
  }

  /** Whether the tokens that it was taken with last as long as a value with a fixed ttl would, if stored now. */
  get hasTokensToSpare(): boolean {
    return this.#age() < recordForOf(this.#tiers);
  }

  /** Whether the record has a value beside the lease. */
  get hasStaleValue(): boolean {
    return !!this.#record.value;
  }

  /**
   * Ends the lease with these fields in its place. Resolves to the record, or to nothing if a write or another load has
   * taken the lease's place. If they are too large for the store, it empties the record and rejects. After a transient
   * fault it rejects too, and goes on trying in the background while the lease lasts.
   */
  async commit(fieldsAt: FieldsAt): Promise<CacheRecord | undefined> {
    const age = stopwatch();
    const first: FieldsAt = (now) => merged(fieldsAt(now), { leasedUntil: undefined, lateId: undefined });
    // A value that is stored late expires when it would have.
    const resent: FieldsAt = ({ earliest, latest }) =>
      first({ earliest: earliest - age(), latest: latest - age() });
    try {
      return await this.#end(first, resent);
    } catch (error) {
      if (error instanceof LimitError) await this.release({ removesValue: true });
      else if (isFull(error)) await this.release();
      throw error;
    }
  }

  /** Ends the lease with no new value, so that another process may load. Resolves to false if the store has failed. */
  async release({ removesValue, awaitsLateValue }: Release = {}): Promise<boolean> {
    const change: Change = ({ latest }, record) => {
      const fields = removesValue ? EMPTIED : RELEASED;
      if (!awaitsLateValue) return fields;
      const keepUntil = Math.max(fields.keepUntil ?? record.keepUntil, latest + HOUR_MS);
      return { ...fields, lateId: (!removesValue && record.lateId) || this.loadId, keepUntil };
    };
    try {
      await this.#end(change, change);
      if (awaitsLateValue) await this.#tiers.tokens.keep(tagsOf(this.stamps), HOUR_MS);
      return true;
    } catch (error) {
      this.#tiers.report.error(this.#label, "store", error);
      return false;
    }
  }

  /** Stores a value after the release, unless the key has been written since. A newer lease stays beside it. */
  async commitLate(fieldsAt: FieldsAt): Promise<void> {
    const { backgroundRecords, prefix, local } = this.#tiers;
    const { lateId } = this.#record;
    if (!lateId) return;
    const key = prefix + this.#id;
    const known = await backgroundRecords.read(key);
    if (known.lateId !== lateId) return;
    await backgroundRecords.amend(key, known, (record, now) => {
      if (record.lateId !== lateId) return undefined;
      const { value, keepUntil = 0 } = fieldsAt(now);
      // A tag may have been deleted between a newer load's read and its lease.
      const stamps = [...record.stamps, ...stampsBeyond(this.stamps, record.stamps)];
      return { value, stamps, lateId: undefined, keepUntil: Math.max(keepUntil, record.leasedUntil ?? 0) };
    });
    local.drop({ kind: "key", name: this.#id });
    local.announceInBackground({ kind: "key", name: this.#id });
  }

  async #renew(ms: number): Promise<boolean> {
    if (this.wasFrozen) return false;
    this.#sinceRenewal = stopwatch();
    const renewed = await this.#amend(({ latest }, { keepUntil }) => ({
      leasedUntil: latest + ms,
      keepUntil: Math.max(keepUntil, latest + ms),
    }));
    if (renewed && this.#age() > HOUR_MS / 2) await this.#tiers.tokens.keep(tagsOf(this.stamps), HOUR_MS);
    return !!renewed;
  }

  #end(first: Change, resent: Change): Promise<CacheRecord | undefined> {
    const { local, records } = this.#tiers;
    const subject: Subject = { kind: "key", name: this.#id };
    return this.#term.end(async ({ isResend }) => {
      const notice = local.noticeOf(subject);
      const ended = await (isResend ? this.#resend(resent) : this.#amend(first, records, notice));
      // This wakes the other processes' waiters. They also poll, so nobody waits for it.
      if (ended && !notice.isSent) local.announceInBackground(subject);
      return ended;
    });
  }

  async #resend(change: Change): Promise<CacheRecord | undefined> {
    const { backgroundRecords, local } = this.#tiers;
    const { hasStaleValue } = this;
    const ended = await this.#amend(change, backgroundRecords).catch((error) => {
      // The first try may have failed before it came to the value's size.
      if (error instanceof LimitError) return this.#amend(() => EMPTIED, backgroundRecords);
      throw error;
    });
    if (hasStaleValue) local.drop({ kind: "key", name: this.#id });
    return ended;
  }

  /** Changes the record only while it has this lease. Resolves to the record if that still names this load. */
  async #amend(
    change: Change,
    records: Records = this.#tiers.records,
    notice?: Notice,
  ): Promise<CacheRecord | undefined> {
    const key = this.#tiers.prefix + this.#id;
    const whileHeld: Amendment = (record, now) => {
      const isHeld = record.loadId === this.loadId && record.leasedUntil !== undefined;
      return isHeld ? change(now, record) : undefined;
    };
    const amending = records.amend(key, this.#record, whileHeld, notice);
    records.session.hurry(key, "keep", amending);
    const amended = await amending;
    if (amended.loadId !== this.loadId) return undefined;
    this.#record = amended;
    return amended;
  }
}
