/** One call of a loader, and what becomes of its value or its error. */

import { settlesWithin } from "../core/alarm.ts";
import { show } from "../core/checks.ts";
import { LimitError, TimeoutError } from "../core/errors.ts";
import { isTransient } from "../core/faults.ts";
import { retryInBackground } from "../core/resend.ts";
import { within } from "../core/waiting.ts";
import { type Moment, thisMoment } from "../local/tier.ts";
import type { FetchRequest } from "./fetch-request.ts";
import { ABSENT, type Found } from "./found.ts";
import { labelOf } from "./ids.ts";
import { LOAD_LEASE_MS, type LoadLease } from "./load-lease.ts";
import type { Lookup } from "./lookup.ts";
import type { Stamp } from "./record.ts";
import { DEFAULT_TAGS } from "./tags.ts";
import type { Tiers } from "./tiers.ts";
import { sameStamps, tagsOf } from "./tokens.ts";
import type { Writes } from "./writes.ts";

/** A loaded value that is to be stored. */
interface Keepable {
  text: string;
  ttl: number;
  /** For the local tier. */
  copy: Found | undefined;
}

/** Whether a loader has failed only because its signal has aborted. */
function isAbort(error: unknown): boolean {
  const { name, cause } = Object(error) as Error;
  return name === "AbortError" || error instanceof TimeoutError || cause instanceof TimeoutError;
}

export class LoaderRun {
  readonly began: Moment = thisMoment();
  /** What the store last said before it. */
  readonly lookup: Lookup;
  /** Nothing if the store failed. Such a run never stores a value. */
  readonly lease: LoadLease | undefined;
  /** Whether it has failed with an error that `isTransient` does not cover. */
  isErrorFinal = false;
  /** Present if `finish` has not waited for the value to be stored. It never rejects. */
  storing: Promise<void> | undefined;
  readonly #tiers: Tiers;
  readonly #writes: Writes;
  readonly #request: FetchRequest;
  readonly #label: string;
  #isSkipped = false;
  /** What the loader will yet give, once it has timed out. */
  #late: Promise<unknown> | undefined;

  constructor(
    tiers: Tiers,
    writes: Writes,
    request: FetchRequest,
    lookup: Lookup,
    lease: LoadLease | undefined,
  ) {
    this.#tiers = tiers;
    this.#writes = writes;
    this.#request = request;
    this.#label = labelOf(request.id, request.call);
    this.lookup = lookup;
    this.lease = lease;
  }

  /** Calls the loader, and resolves to its value as a hit would give it. */
  async finish(): Promise<Found> {
    const { report, values } = this.#tiers;
    const { call } = this.#request;
    report.loading();
    try {
      // The value is then right for its caller, and not for the key.
      const isForOneCaller = !!call.hasKeyChanged?.();
      this.#isSkipped = isForOneCaller;
      const value = await this.#callLoader();
      report.loaded(this.#label, this.began.age());
      if (!this.#isSkipped) return await this.#settle(value);
      const found = value === ABSENT ? ABSENT : await values.skipped(this.#label, value, { isForOneCaller });
      // This leaves the store as it is, a stale value included.
      await this.lease?.release();
      return found;
    } catch (error) {
      report.loadFailed(this.#label, error);
      await this.#fail(error);
      throw error;
    }
  }

  #callLoader(): Promise<unknown> {
    const { loader } = this.#request;
    const { loadTimeout } = this.#tiers.settings;
    const controller = new AbortController();
    const skip = (): void => {
      this.#isSkipped = true;
    };
    const loading = Promise.resolve(loader({ signal: controller.signal, skip }));
    const giveUp = (): TimeoutError => {
      const error = new TimeoutError(`Cannot load ${show(this.#label)}: it took over ${loadTimeout} ms`);
      this.#late = loading;
      controller.abort(error);
      return error;
    };
    return within(loading, loadTimeout, giveUp, { keepAlive: false });
  }

  async #fail(error: unknown): Promise<void> {
    const { lease, lookup } = this;
    const { id } = this.#request;
    const late = this.#late;
    this.isErrorFinal = !(await this.#isTransient(error));
    const hadValue = lease ? lease.hasStaleValue : !!lookup.hit;
    const isReleased = await lease?.release({ removesValue: this.isErrorFinal, awaitsLateValue: !!late });
    if (this.isErrorFinal && hadValue) {
      if (isReleased) this.#dropCopy();
      else this.#writes.deleteLater({ kind: "key", name: id });
    }
    late
      ?.then((value) => this.#keepLate(value))
      .catch((failure) => isAbort(failure) || this.#tiers.report.error(this.#label, "loader", failure));
  }

  /** If `isTransient` itself fails, that is reported, and the loader's error is final. */
  async #isTransient(error: unknown): Promise<boolean> {
    const { isTransient, loadTimeout } = this.#tiers.settings;
    if (!isTransient) return true;
    const late = (): Error =>
      new TimeoutError(`Cannot load ${show(this.#label)}: isTransient took over ${loadTimeout} ms`);
    try {
      return !!(await within(Promise.resolve(isTransient(error)), loadTimeout, late, { keepAlive: false }));
    } catch (failure) {
      this.#tiers.report.error(this.#label, "loader", failure);
      return false;
    }
  }

  /** Puts the loader's answer in the place of what the store had. */
  async #settle(value: unknown): Promise<Found> {
    const tiers = this.#tiers;
    const { id, call } = this.#request;
    if (value === ABSENT) {
      await this.#keepNothing();
      return ABSENT;
    }
    const { text, found } = await tiers.values.accept(this.#label, tiers.values.encode(this.#label, value));
    const ttl = tiers.ttlOf(id, value, call);
    if (ttl > 0) {
      // The local tier has a copy of its own, which the loader's callers cannot change.
      const copy = tiers.keepsCopy(call) ? await tiers.values.decode(this.#label, text) : undefined;
      const keeping = this.#keep({ text, ttl, copy });
      // A forced load is a write, which its caller waits for.
      if ((call.waitUntil ?? tiers.settings.waitUntil) && this.lease && !call.force)
        await this.#storeBehind(keeping);
      else await keeping;
    } else await this.#keepNothing();
    return found;
  }

  /** It waits only for the request to be on its way, which a client that is then closed gently still finishes. */
  #storeBehind(keeping: Promise<void>): Promise<unknown> {
    const { storing, report, session } = this.#tiers;
    const kept = keeping.catch((error) => report.error(this.#label, "store", error));
    this.storing = storing.start(this.#request.id, () => kept).flight.promise;
    const sending = session.port?.kind === "script" && session.port.whenSent?.();
    return sending || settlesWithin(kept, 0);
  }

  /** For an answer that is not stored. The value from before it is outdated all the same. */
  async #keepNothing(): Promise<void> {
    const mayHaveCopy = !this.lease || this.lease.hasStaleValue;
    await this.lease?.release({ removesValue: true });
    if (mayHaveCopy) this.#dropCopy();
  }

  #dropCopy(): void {
    this.#tiers.local.drop({ kind: "key", name: this.#request.id });
  }

  /** Makes the tags' tokens last as long as the value, and resolves to what they are now. */
  #keepTokens(tags: string[], ms: number): Promise<Stamp[]> {
    const { tokens, settings } = this.#tiers;
    const { ttl = settings.ttl } = this.#request.call;
    return tokens.keep(tags, ms).catch((error) => {
      // A fixed ttl was allowed for when the lease was taken.
      if (typeof ttl === "function" && isTransient(error))
        retryInBackground(LOAD_LEASE_MS, () => tokens.keep(tags, ms));
      throw error;
    });
  }

  /** Commits the value in place of the lease, and keeps `copy` locally if nothing shows it to be outdated. */
  async #keep({ text, ttl, copy }: Keepable): Promise<void> {
    const { lease } = this;
    const tiers = this.#tiers;
    const { local } = tiers;
    const { id, call } = this.#request;
    if (!lease) {
      // As after a `set` that has failed, the stored value is outdated all the same.
      if (call.force) this.#writes.deleteLater({ kind: "key", name: id });
      const signature = call.signature && { ...call.signature, id: "" };
      if (copy)
        tiers.putLocally(
          id,
          { found: copy, tags: call.tags ?? DEFAULT_TAGS, signature, loadedAt: this.began },
          this.began,
          ttl,
        );
      return;
    }
    try {
      const { stamps, hasStaleValue } = lease;
      const sentAt = thisMoment();
      const needsNoTokens =
        !copy && typeof (call.ttl ?? tiers.settings.ttl) === "number" && lease.hasTokensToSpare;
      const [record, stampsNow] = await Promise.all([
        lease.commit((now) => tiers.fieldsOf(text, ttl, stamps, now)),
        needsNoTokens ? stamps : this.#keepTokens(tagsOf(stamps), ttl + tiers.staleFor),
      ]);
      const isStillRight = sameStamps(stampsNow, stamps) && !local.hasChanged(id, sentAt);
      if (hasStaleValue) this.#dropCopy();
      // The copy ages from the request, but comes after the drop just above.
      const asOf = { age: sentAt.age, order: thisMoment().order };
      if (copy && record && isStillRight) tiers.keepCopy(id, copy, asOf, record, call);
    } catch (error) {
      if (error instanceof LimitError) {
        this.#dropCopy();
        tiers.report.error(this.#label, "store", error);
      } else tiers.report.storeFailure(this.#label, error);
    }
  }

  /** A value that comes after the timeout is still stored, as it may save the next load. */
  async #keepLate(value: unknown): Promise<void> {
    const { lease } = this;
    const tiers = this.#tiers;
    const { id, call } = this.#request;
    if (!lease || this.#isSkipped || value === ABSENT) return;
    const { text } = await tiers.values.accept(this.#label, tiers.values.encode(this.#label, value));
    const ttl = tiers.ttlOf(id, value, call);
    if (ttl === 0) return;
    await Promise.all([
      lease.commitLate((now) => tiers.fieldsOf(text, ttl, lease.stamps, now)),
      this.#keepTokens(tagsOf(lease.stamps), ttl + tiers.staleFor),
    ]).catch((error) => tiers.report.error(this.#label, "store", error));
  }
}
