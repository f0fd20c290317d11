/**
 * A load's lease that goes with a fetch's first read, and is taken if the key turns out to be free. A miss is then two
 * round trips: that read, and the value.
 *
 * It is stamped with the tokens as last seen, which the lookup reads again beside it. If one has changed, the lease is
 * not current and counts for nobody, so the load takes another in the usual way.
 */
import { uniqueId } from "../core/ids.ts";
import { retryInBackground } from "../core/resend.ts";
import { schedule } from "../core/timers.ts";
import type { ClockBounds } from "../store/store.ts";
import type { FetchRequest } from "./fetch-request.ts";
import { giveBackUnseen, type LeaseTimes, LoadLease, leaseTimesOf } from "./load-lease.ts";
import type { Lookup } from "./lookup.ts";
import type { CacheRecord, Fields } from "./record.ts";
import { MAX_DELAY_MS } from "./scripted/landing.ts";
import type { Offer } from "./scripted/reader.ts";
import { DEFAULT_TAGS } from "./tags.ts";
import type { Tiers } from "./tiers.ts";

export class LeaseOffer implements Offer {
  readonly loadId: string = uniqueId();
  readonly over: CacheRecord | undefined;
  readonly #tiers: Tiers;
  readonly #request: FetchRequest;
  readonly #times: LeaseTimes;
  #isSent = false;
  #isWithdrawn = false;

  constructor(tiers: Tiers, request: FetchRequest, over: CacheRecord | undefined, loadCount: number) {
    this.over = over;
    this.#tiers = tiers;
    this.#request = request;
    this.#times = leaseTimesOf(tiers, request.call, loadCount);
  }

  fieldsAt({ latest }: ClockBounds): Partial<Fields> | undefined {
    const { tokens, session } = this.#tiers;
    const { tags = DEFAULT_TAGS, signature } = this.#request.call;
    const { length, recordFor, tokensFor } = this.#times;
    const { loadId } = this;
    const stamps = tokens.guess(tags, latest + tokensFor + session.horizon);
    if (!stamps || this.#isWithdrawn) return undefined;
    this.#isSent = true;
    return {
      stamps,
      loadId,
      leasedUntil: latest + length,
      keepUntil: latest + recordFor,
      signature: signature && { ...signature, id: loadId },
    };
  }

  /** The lease, if the lookup shows it. Call this or `withdrawAfter`, once. */
  leaseIn({ record, isCurrent, asOf }: Lookup): LoadLease | undefined {
    if (!record) this.withdrawAfter();
    if (record?.loadId !== this.loadId || !isCurrent) return undefined;
    const grant = { record, stamps: record.stamps, length: this.#times.length, age: asOf.age };
    return new LoadLease(this.#tiers, this.#request, grant);
  }

  /** For a fetch that goes on without this lease. It may have landed, and should not stay. */
  withdrawAfter(lookup?: Promise<unknown>): void {
    const lease = { id: this.#request.id, loadId: this.loadId };
    const giveBack = (): Promise<void> => giveBackUnseen(this.#tiers, lease);
    const keepTrying = (): Promise<boolean> => retryInBackground(this.#times.length, giveBack);
    this.#isWithdrawn = true;
    if (!this.#isSent) return;
    const givingBack = lookup ? lookup.then(giveBack).then(() => true, keepTrying) : keepTrying();
    // The request may still have been on its way then.
    givingBack.then((hasLooked) => hasLooked && schedule(MAX_DELAY_MS, keepTrying));
  }
}
