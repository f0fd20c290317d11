/** This process's attempt to get a value for one key, by loading it or by waiting for whoever does. */
import { type Moment, thisMoment } from "../store/local-tier.ts";
import { AFTER_A_FAULT, passingFaultsOf, patienceOf } from "../store/patience.ts";
import { pollPacer } from "../store/polling.ts";
import { horizonOf } from "../store/receipts.ts";
import { traitsOf } from "../store/traits.ts";
import { Alarm } from "../support/alarm.ts";
import { show } from "../support/checks.ts";
import { stopwatch } from "../support/clock.ts";
import { LimitError, StoreError, TimeoutError } from "../support/errors.ts";
import { uniqueId } from "../support/ids.ts";
import { resendFor } from "../support/resend.ts";
import { isPassingFault, retry } from "../support/retry.ts";
import { within } from "../support/waiting.ts";
import { ABSENT, type Found } from "./found.ts";
import { LOAD_LEASE, type LoadLease, takeLoadLease } from "./load-lease.ts";
import { isLeased, type Lookup, type Standing } from "./lookup.ts";
import type { CallSettings } from "./options.ts";
import type { Stamp } from "./record.ts";
import type { Tiers } from "./tiers.ts";
import { allMatch, sameStamps, stampsOf, tagsOf } from "./tokens.ts";
import type { LoadContext } from "./types.ts";

const SLOWEST_POLL = 500;
/** Where requests are counted, this keeps a wait for the longest load within a few dozen. */
const SLOWEST_METERED_POLL = 1500;
/** Many loads that wait at once each pause this many milliseconds longer, so that polls stay below 4,000 a second. */
const PAUSE_PER_LOAD = 0.25;
/** Whoever wins a lease shows it or a value. To lose so often in a row and see neither, the replies must be wrong. */
const MOST_DEFEATS = 16;

/** What a load needs to know of the others in its cache. */
export interface Neighbourhood {
  /** How many loads are under way or in line. */
  crowd(): number;
  /** Has the key's load woken when one of these tags is deleted. */
  watchTags(id: string, tags: readonly string[]): void;
}

/** What one caller wants of one key. */
export interface FetchRequest {
  id: string;
  call: CallSettings;
  /** That of `fetchMany` gives `ABSENT` for a key that has no value. */
  loader(context: LoadContext): unknown;
  /** Set by `fetchMany`, and called once it is clear that `loader` will not be called soon. */
  standAside?(): void;
  /** Set by `fetchMany`, whose loader may leave a key out. */
  mayBeAbsent?: boolean;
}

/** A value that was right at some point after `asOf`. */
export interface Loaded {
  found: Found;
  asOf: Moment;
}

/** One call of a loader. */
interface LoaderRun {
  began: Moment;
  /** What the store last said before it. */
  lookup: Lookup;
  /** Nothing if the store failed. Such a run never writes to the store. */
  lease: LoadLease | undefined;
}

/** A loaded value that is to be stored. */
interface Keepable {
  text: string;
  ttl: number;
  /** For the local tier. */
  copy: Found | undefined;
}

export class Load {
  /** How many are waiting for the result. With none, the load waits for no other process. */
  callers = 0;
  /** Once it has failed, whether its callers may have a stale value in place of the error. */
  mayServeStale = true;
  /** Whether it is waiting between two polls of another process's load. */
  isPaused = false;
  readonly #tiers: Tiers;
  readonly #neighbourhood: Neighbourhood;
  readonly #request: FetchRequest;
  readonly #loadId = uniqueId();
  /** Rings when the key may have changed. */
  readonly #news = new Alarm();
  #run: LoaderRun | undefined;
  #health: "unknown" | "given up" | "trusted" = "unknown";

  constructor(tiers: Tiers, neighbourhood: Neighbourhood, request: FetchRequest) {
    this.#tiers = tiers;
    this.#neighbourhood = neighbourhood;
    this.#request = request;
  }

  /** Whether a caller has taken it for dead. */
  get wasGivenUp(): boolean {
    return this.#health === "given up";
  }

  /** Ends the pause between two polls, or the next one. */
  wake(): void {
    this.#news.ring();
  }

  /** From now on it is not taken for dead, whatever becomes of its lease. */
  trust(): void {
    this.#health = "trusted";
  }

  /** Whether its lease has lapsed under its loader. That may never return, as after a serverless instance thaws. */
  seemsDead(lookup: Lookup): boolean {
    const lease = this.#run?.lease;
    if (!lease || this.#health !== "unknown") return this.wasGivenUp;
    const { record } = lookup;
    const isShownLapsed =
      record?.loadId === this.#loadId && (record.leasedUntil ?? Infinity) <= record.now.earliest;
    if (lease.wasFrozen || isShownLapsed) this.#health = "given up";
    return this.wasGivenUp;
  }

  /** Resolves to nothing if it gave up for want of callers. */
  async start(first: Lookup): Promise<Loaded | undefined> {
    const tiers = this.#tiers;
    const { id, call } = this.#request;
    const pace = pollPacer();
    let waited = 0;
    let defeats = 0;
    // News from before this load began has woken nobody.
    if (tiers.local.hasChanged(id, first.asOf)) this.wake();
    for (let lookup = first; ; ) {
      const turn = stopwatch();
      if (isLeased(lookup) && !call.force) {
        defeats = 0;
        await this.#waitForNews(lookup, pace);
      } else {
        const lease = await this.#takeLease(lookup, defeats++);
        if (lease === "store failed") return this.#load({ began: thisMoment(), lookup, lease: undefined });
        if (lease !== "beaten") return this.#load({ began: thisMoment(), lookup, lease });
      }
      if (this.callers === 0) return undefined;
      lookup = await this.#lookAgain();
      if (lookup.hit && !call.force) return { found: lookup.hit.found, asOf: lookup.asOf };
      // The last caller may have left during that read.
      if (this.callers === 0) return undefined;
      // A turn that took longer was mostly a freeze, which must not fail the callers who join after it.
      waited += Math.min(turn(), 2 * LOAD_LEASE);
      if (lookup.record && waited > tiers.settings.loadTimeout + 2 * LOAD_LEASE) {
        throw new TimeoutError(`Cannot load ${show(id)}: other loads have kept it past the loadTimeout`);
      }
    }
  }

  /** For a caller that began at `calledAt`, and then made `lookup`. */
  standingWith(lookup: Lookup, calledAt: Moment): Standing {
    // Any `set` or `delete` would have replaced the lease, and any deleted tag a token.
    if (lookup.record?.loadId === this.#loadId && lookup.isCurrent) return "vouched";
    const run = this.#run;
    if (!run || run.began.order > calledAt.order) return "unproven";
    return this.#mayShareWithoutLease(run, lookup, calledAt) ? "vouched" : "outdated";
  }

  /** While the store is failing no lease can be shown, and a load is shared for as long as a copy could be stale. */
  #mayShareWithoutLease(run: LoaderRun, lookup: Lookup, calledAt: Moment): boolean {
    const { settings, local } = this.#tiers;
    const isRecent = run.began.age() - calledAt.age() < (settings.local?.ttl ?? settings.coolDown);
    if (!isRecent || local.hasChanged(this.#request.id, run.began)) return false;
    if (!lookup.record) return true;
    // The store reads, so it must show that no `set` or delete has come since the load's own read.
    const before = run.lookup;
    const mayHaveForgottenDelete = before.asOf.age() >= horizonOf(this.#tiers.records.store);
    if (run.lease || !before.record || mayHaveForgottenDelete) return false;
    return lookup.record.epoch === before.record.epoch && allMatch(stampsOf(before.tokens), lookup.tokens);
  }

  async #waitForNews({ record }: Lookup, pace: (ahead: number) => number): Promise<void> {
    const { listener } = this.#tiers.local;
    const { id, standAside } = this.#request;
    standAside?.();
    listener.open();
    this.#neighbourhood.watchTags(id, tagsOf(record?.stamps ?? []));
    const slowest = traitsOf(this.#tiers.records.store).isMetered ? SLOWEST_METERED_POLL : SLOWEST_POLL;
    const usual = listener.isActive ? slowest : Math.min(pace(0), slowest);
    const inCrowd = Math.min(this.#neighbourhood.crowd() * PAUSE_PER_LOAD, LOAD_LEASE);
    this.isPaused = true;
    await this.#news.wait(Math.max(usual, inCrowd));
    this.isPaused = false;
  }

  /** Another process is loading, so this outlasts a blip. Otherwise every waiter in the fleet would load at once. */
  async #lookAgain(): Promise<Lookup> {
    const tiers = this.#tiers;
    const { id, call } = this.#request;
    const { store } = tiers.records;
    const faults = { ...passingFaultsOf(store), timeout: Math.min(patienceOf(store), LOAD_LEASE) };
    let failed: Lookup | undefined;
    try {
      return await retry({ faults, backoff: AFTER_A_FAULT, isBackground: true }, async () => {
        // What has rung so far, this read will show.
        this.#news.hasRung = false;
        const lookup = await tiers.lookUpAnyway(id, call);
        if (!lookup.failure || this.callers === 0) return lookup;
        failed = lookup;
        throw lookup.failure;
      });
    } catch (error) {
      if (failed && error instanceof StoreError) return failed;
      throw error;
    }
  }

  async #takeLease(lookup: Lookup, defeats: number): Promise<LoadLease | "beaten" | "store failed"> {
    const { id, call } = this.#request;
    const { record } = lookup;
    if (!record) return "store failed";
    try {
      if (defeats >= MOST_DEFEATS) {
        throw new StoreError(`Cannot load ${show(id)} under a lease: the store refused ${defeats} in a row`);
      }
      const crowd = this.#neighbourhood.crowd();
      return await takeLoadLease(this.#tiers, { id, call, loadId: this.#loadId, lookup, record, crowd });
    } catch (error) {
      this.#tiers.report.error(id, "store", error);
      return "store failed";
    }
  }

  async #load(run: LoaderRun): Promise<Loaded> {
    const tiers = this.#tiers;
    const { id } = this.#request;
    this.#run = run;
    tiers.report.loading();
    try {
      const { value, isSkipped } = await this.#callLoader();
      tiers.report.loaded(id, run.began.age());
      const found = await (isSkipped ? this.#skip(run, value) : this.#settle(run, value));
      return { found, asOf: run.began };
    } catch (error) {
      tiers.report.loadFailed(id, error);
      await run.lease?.release();
      throw error;
    }
  }

  async #callLoader(): Promise<{ value: unknown; isSkipped: boolean }> {
    const { id, loader } = this.#request;
    const { loadTimeout } = this.#tiers.settings;
    const controller = new AbortController();
    let isSkipped = false;
    const skip = (): void => {
      isSkipped = true;
    };
    const giveUp = (): TimeoutError => {
      const error = new TimeoutError(`Cannot load ${show(id)}: it took over ${loadTimeout} ms`);
      controller.abort(error);
      return error;
    };
    const loading = Promise.resolve(loader({ signal: controller.signal, skip }));
    const value = await within(loading, loadTimeout, giveUp, { keepAlive: false });
    return { value, isSkipped };
  }

  /** Leaves the store as it is, a stale value included. */
  async #skip({ lease }: LoaderRun, value: unknown): Promise<Found> {
    await lease?.release();
    return value === ABSENT ? ABSENT : this.#tiers.values.skipped(this.#request.id, value);
  }

  /** Puts the loader's answer in the place of what the store had, and gives it as a hit would. */
  async #settle(run: LoaderRun, value: unknown): Promise<Found> {
    const tiers = this.#tiers;
    const { id, call } = this.#request;
    if (value === ABSENT) {
      await this.#keepNothing(run);
      return ABSENT;
    }
    const text = tiers.values.encode(id, value);
    const ttl = tiers.ttlOf(id, value, call);
    const found = await tiers.values.loaded(id, value, text);
    if (ttl > 0) {
      // The local tier has a copy of its own, which the loader's callers cannot change.
      const copy = found && tiers.keepsCopy(call) ? await tiers.values.decode(id, text) : undefined;
      await this.#keep(run, { text, ttl, copy });
    } else await this.#keepNothing(run);
    return found ?? tiers.values.unchecked(value);
  }

  /** For an answer that is not stored. The value from before it is outdated all the same. */
  async #keepNothing({ lease }: LoaderRun): Promise<void> {
    const mayHaveCopy = !lease || lease.hasStaleValue;
    await lease?.releaseAndEmpty();
    if (mayHaveCopy) this.#dropCopy();
  }

  #dropCopy(): void {
    this.#tiers.local.drop({ kind: "key", name: this.#request.id });
  }

  /** Makes the tags' tokens last as long as the value, and resolves to what they are now. */
  #keepTokens(tags: string[], ms: number): Promise<Stamp[]> {
    const { tokens, settings } = this.#tiers;
    const { ttl = settings.ttl } = this.#request.call;
    return tokens.stamp(tags, ms).catch((error) => {
      // A fixed ttl was allowed for when the lease was taken.
      if (typeof ttl === "function" && isPassingFault(error))
        resendFor(LOAD_LEASE, () => tokens.stamp(tags, ms));
      throw error;
    });
  }

  /** Commits the value in place of the lease, and keeps `copy` locally if nothing shows it to be outdated. */
  async #keep({ began, lease }: LoaderRun, { text, ttl, copy }: Keepable): Promise<void> {
    const tiers = this.#tiers;
    const { local } = tiers;
    const { id, call } = this.#request;
    if (!lease) {
      if (copy) tiers.putLocally(id, copy, began, { ttl, tags: call.tags });
      return;
    }
    try {
      const { stamps, hasStaleValue } = lease;
      const sentAt = thisMoment();
      const [record, stampsNow] = await Promise.all([
        lease.commit((now) => tiers.fieldsOf(text, ttl, stamps, now)),
        this.#keepTokens(tagsOf(stamps), ttl + tiers.staleFor),
      ]);
      const isStillRight = sameStamps(stampsNow, stamps) && !local.hasChanged(id, sentAt);
      if (hasStaleValue) this.#dropCopy();
      // The copy ages from the request, but comes after the drop just above.
      const asOf = { age: sentAt.age, order: thisMoment().order };
      if (copy && record && isStillRight) tiers.keepCopy(id, copy, asOf, record, call);
    } catch (error) {
      if (error instanceof LimitError) {
        this.#dropCopy();
        tiers.report.error(id, "store", error);
      } else tiers.report.storeFailure(id, error);
    }
  }
}
