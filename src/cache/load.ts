/** This process's attempt to get a value for one key, by loading it or by waiting for whoever does. */

import { show } from "../core/checks.ts";
import { stopwatch } from "../core/clock.ts";
import { StoreError, TimeoutError } from "../core/errors.ts";
import { uniqueId } from "../core/ids.ts";
import { retry } from "../core/retry.ts";
import { ignore } from "../core/waiting.ts";
import type { Moment } from "../local/tier.ts";
import { Watch } from "../store/watch.ts";
import type { FetchRequest } from "./fetch-request.ts";
import type { Found } from "./found.ts";
import { labelOf } from "./ids.ts";
import { LOAD_LEASE, type LoadLease, takeLoadLease } from "./load-lease.ts";
import { LoaderRun } from "./loader-run.ts";
import { isLeased, type Lookup, type Standing } from "./lookup.ts";
import type { Tiers } from "./tiers.ts";
import { allMatch, stampsOf, tagsOf } from "./tokens.ts";
import type { Writes } from "./writes.ts";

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
  /** Has the load woken when one of these tags is deleted. */
  watchTags(request: FetchRequest, tags: readonly string[]): void;
  writes: Writes;
}

/** A value that was right at some point after `asOf`. */
export interface Loaded {
  found: Found;
  asOf: Moment;
  /** Present if it came from the store, where a delete of any other tag has passed it by. */
  storedTags?: readonly string[];
}

export class Load {
  /** How many are waiting for the result. With none, the load waits for no other process. */
  callers = 0;
  /** Whether it is waiting between two polls of another process's load. */
  isPaused = false;
  readonly #tiers: Tiers;
  readonly #neighbourhood: Neighbourhood;
  readonly #request: FetchRequest;
  readonly #loadId = uniqueId();
  /** Rings when the key may have changed. */
  readonly #news = new Watch();
  #run: LoaderRun | undefined;
  #health: "unknown" | "given up" | "trusted" = "unknown";

  constructor(tiers: Tiers, neighbourhood: Neighbourhood, request: FetchRequest) {
    this.#tiers = tiers;
    this.#neighbourhood = neighbourhood;
    this.#request = request;
  }

  /** Once it has failed, whether its callers may have a stale value in place of the error. */
  get mayServeStale(): boolean {
    return !this.#run?.isErrorFinal;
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

  /** Resolves to nothing if it gave up, for want of callers or as they have to go to a variant. */
  async start(first: Lookup): Promise<Loaded | undefined> {
    const tiers = this.#tiers;
    const { id, call } = this.#request;
    let waited = 0;
    let defeats = 0;
    // News from before this load began has woken nobody.
    if (tiers.local.hasChanged(id, first.asOf)) this.wake();
    for (let lookup = first; ; ) {
      const turn = stopwatch();
      if (isLeased(lookup) && !call.force) {
        defeats = 0;
        await this.#waitForNews(lookup);
      } else {
        const lease = await this.#takeLease(lookup, defeats++);
        if (lease === "store failed") return this.#load(lookup, undefined);
        if (lease !== "beaten") return this.#load(lookup, lease);
      }
      if (this.callers === 0) return undefined;
      lookup = await this.#lookAgain();
      const { hit, asOf, record } = lookup;
      if (hit && !call.force) return { found: hit.found, asOf, storedTags: tagsOf(record?.stamps ?? []) };
      // The last caller may have left during that read.
      if (this.callers === 0 || lookup.variantId) return undefined;
      // A turn that took longer was mostly a freeze, which must not fail the callers who join after it.
      waited += Math.min(turn(), 2 * LOAD_LEASE);
      if (record && waited > tiers.settings.loadTimeout + 2 * LOAD_LEASE) {
        throw new TimeoutError(
          `Cannot load ${show(labelOf(id, call))}: other loads have kept it past the loadTimeout`,
        );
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
    const mayHaveForgottenDelete = before.asOf.age() >= this.#tiers.session.horizon;
    if (run.lease || !before.record || mayHaveForgottenDelete) return false;
    const hasSameTokens =
      before.tokens.size === lookup.tokens.size && allMatch(stampsOf(before.tokens), lookup.tokens);
    return lookup.record.epoch === before.record.epoch && hasSameTokens;
  }

  async #waitForNews({ record }: Lookup): Promise<void> {
    const { listener } = this.#tiers.local;
    this.#request.standAside?.();
    listener.open();
    this.#neighbourhood.watchTags(this.#request, tagsOf(record?.stamps ?? []));
    const slowest = this.#tiers.session.traits.isMetered ? SLOWEST_METERED_POLL : SLOWEST_POLL;
    const inCrowd = Math.min(this.#neighbourhood.crowd() * PAUSE_PER_LOAD, LOAD_LEASE);
    this.isPaused = true;
    await this.#news.pause({ isHeard: listener.isActive, atLeast: inCrowd, atMost: slowest });
    this.isPaused = false;
  }

  /** Another process is loading, so this outlasts a blip. Otherwise every waiter in the fleet would load at once. */
  async #lookAgain(): Promise<Lookup> {
    const tiers = this.#tiers;
    const { id, call } = this.#request;
    const faults = { timeout: Math.min(tiers.session.patience, LOAD_LEASE) };
    let failed: Lookup | undefined;
    try {
      return await retry({ faults, isBackground: true }, async () => {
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
    let taking: Promise<LoadLease | "beaten"> | undefined;
    try {
      if (defeats >= MOST_DEFEATS) {
        throw new StoreError(
          `Cannot load ${show(labelOf(id, call))} under a lease: the store refused ${defeats} in a row`,
        );
      }
      const crowd = this.#neighbourhood.crowd();
      const { session, prefix } = this.#tiers;
      taking = takeLoadLease(this.#tiers, { id, call, loadId: this.#loadId, lookup, record, crowd });
      return await session.unlessSilent("write", prefix + id, taking);
    } catch (error) {
      // A lease that comes late is of no use, as the loader will have begun before it.
      taking?.then((late) => late !== "beaten" && late.release(), ignore);
      this.#tiers.report.error(labelOf(id, call), "store", error);
      return "store failed";
    }
  }

  /** For a caller that cannot have the result of the load that it joined. It takes no lease, and stores nothing. */
  runAlone(lookup: Lookup): Promise<Loaded> {
    return this.#load(lookup, undefined);
  }

  async #load(lookup: Lookup, lease: LoadLease | undefined): Promise<Loaded> {
    const run = new LoaderRun(this.#tiers, this.#neighbourhood.writes, this.#request, lookup, lease);
    this.#run = run;
    return { found: await run.finish(), asOf: run.began };
  }
}
