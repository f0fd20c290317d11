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
import { LOAD_LEASE_MS, type LoadLease, takeLoadLease } from "./load-lease.ts";
import { LoaderRun } from "./loader-run.ts";
import { isLeased, type Lookup, type Standing } from "./lookup.ts";
import type { Tiers } from "./tiers.ts";
import { allMatch, stampsOf, tagsOf } from "./tokens.ts";
import type { Writes } from "./writes.ts";

const MAX_POLL_MS = 500;
/** Where requests are counted, this keeps a wait for the longest load within a few dozen. */
const MAX_METERED_POLL_MS = 1500;
/** The pause between polls is this much longer for each concurrent load, so that polls stay below 4,000 a second. */
const PAUSE_PER_LOAD_MS = 0.25;
/**
 * After a conflict, the next read should show the winner's lease or value. If this many in a row show neither, the
 * store's replies must be wrong.
 */
const MAX_LEASE_CONFLICTS = 16;

/** What a load needs to know of the others in its cache. */
export interface LoadRegistry {
  /** How many loads are under way or queued. */
  loadCount(): number;
  /** Wakes the load when one of these tags is deleted. */
  wakeOnTags(request: FetchRequest, tags: readonly string[]): void;
  writes: Writes;
}

/** A value that was right at some point after `asOf`. */
export interface Loaded {
  found: Found;
  asOf: Moment;
  /** The value's tags, if it came from the store. Deleting any other tag has not invalidated it. */
  storedTags?: readonly string[];
}

export class Load {
  /** How many are waiting for the result. With none, the load waits for no other process. */
  callers = 0;
  /** Whether it is waiting between two polls of another process's load. */
  isPaused = false;
  readonly #tiers: Tiers;
  readonly #registry: LoadRegistry;
  readonly #request: FetchRequest;
  readonly #loadId: string;
  readonly #offered: LoadLease | undefined;
  /** Rings when the key may have changed. */
  readonly #watch = new Watch();
  #run: LoaderRun | undefined;
  #health: "unknown" | "given up" | "trusted" = "unknown";

  /** `offered` is a lease that has come with the first lookup. */
  constructor(tiers: Tiers, registry: LoadRegistry, request: FetchRequest, offered?: LoadLease) {
    this.#loadId = offered?.loadId ?? uniqueId();
    this.#offered = offered;
    this.#tiers = tiers;
    this.#registry = registry;
    this.#request = request;
  }

  /** Once it has failed, whether its callers may have a stale value in place of the error. */
  get mayServeStale(): boolean {
    return !this.#run?.isErrorFinal;
  }

  /** Present if its value is being stored behind its callers. It never rejects. */
  get storing(): Promise<void> | undefined {
    return this.#run?.storing;
  }

  /** Whether a caller has taken it for dead. */
  get wasGivenUp(): boolean {
    return this.#health === "given up";
  }

  /** Ends the pause between two polls, or the next one. */
  wake(): void {
    this.#watch.ring();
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

  /** Resolves to nothing if it gave up, because no callers are left or they have to look up a variant. */
  async start(first: Lookup): Promise<Loaded | undefined> {
    if (this.#offered) return this.#load(first, this.#offered);
    const tiers = this.#tiers;
    const { id, call } = this.#request;
    let waited = 0;
    let conflicts = 0;
    // A notification that came before this load began had nobody to wake, and this process's own are not heard.
    if (tiers.local.hasChanged(id, first.asOf) || tiers.storing.find(id)) this.wake();
    for (let lookup = first; ; ) {
      const roundTime = stopwatch();
      if (isLeased(lookup) && !call.force) {
        conflicts = 0;
        await this.#waitForChange(lookup);
      } else {
        const lease = await this.#takeLease(lookup, conflicts++);
        if (lease === "store failed") return this.#load(lookup, undefined);
        if (lease !== "conflict") return this.#load(lookup, lease);
      }
      if (this.callers === 0) return undefined;
      lookup = await this.#lookAgain();
      const { hit, asOf, record } = lookup;
      if (hit && !call.force) return { found: hit.found, asOf, storedTags: tagsOf(record?.stamps ?? []) };
      // The last caller may have left during that read.
      if (this.callers === 0 || lookup.variantId) return undefined;
      // A round that took longer was probably a freeze of the process, which must not fail the callers who join after
      // it.
      waited += Math.min(roundTime(), 2 * LOAD_LEASE_MS);
      if (record && waited > tiers.settings.loadTimeout + 2 * LOAD_LEASE_MS) {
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

  async #waitForChange({ record }: Lookup): Promise<void> {
    const { listener } = this.#tiers.local;
    this.#request.onNotLoading?.();
    listener.open();
    this.#registry.wakeOnTags(this.#request, tagsOf(record?.stamps ?? []));
    const maxPause = this.#tiers.session.traits.isMetered ? MAX_METERED_POLL_MS : MAX_POLL_MS;
    const minPause = Math.min(this.#registry.loadCount() * PAUSE_PER_LOAD_MS, LOAD_LEASE_MS);
    this.isPaused = true;
    await this.#watch.pause({ isHeard: listener.isActive, atLeast: minPause, atMost: maxPause });
    this.isPaused = false;
  }

  /**
   * Another process is loading, so this read retries transient faults. Otherwise every waiter in the fleet would load
   * at once.
   */
  async #lookAgain(): Promise<Lookup> {
    const tiers = this.#tiers;
    const { id, call } = this.#request;
    const faults = { timeout: Math.min(tiers.session.patience, LOAD_LEASE_MS) };
    let failed: Lookup | undefined;
    try {
      return await retry({ faults, isBackground: true }, async () => {
        // This read will show any change that has been announced so far.
        this.#watch.hasRung = false;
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

  async #takeLease(lookup: Lookup, conflicts: number): Promise<LoadLease | "conflict" | "store failed"> {
    const { id, call } = this.#request;
    const { record } = lookup;
    if (!record) return "store failed";
    const { session, prefix } = this.#tiers;
    let taking: Promise<LoadLease | "conflict"> | undefined;
    try {
      if (conflicts >= MAX_LEASE_CONFLICTS) {
        throw new StoreError(
          `Cannot load ${show(labelOf(id, call))} under a lease: the store refused ${conflicts} in a row`,
        );
      }
      const loadCount = this.#registry.loadCount();
      taking = takeLoadLease(this.#tiers, { id, call, loadId: this.#loadId, lookup, record, loadCount });
      return await (call.force ? taking : session.unlessSilent("write", prefix + id, taking));
    } catch (error) {
      // A lease that comes late is of no use, as the loader will have begun before it.
      taking?.then((late) => {
        const releasing = late === "conflict" ? undefined : late.release();
        if (releasing) session.breaker.measure(() => releasing);
      }, ignore);
      this.#tiers.report.error(labelOf(id, call), "store", error);
      return "store failed";
    }
  }

  /** For a caller that cannot have the result of the load that it joined. It takes no lease, and stores nothing. */
  runAlone(lookup: Lookup): Promise<Loaded> {
    return this.#load(lookup, undefined);
  }

  async #load(lookup: Lookup, lease: LoadLease | undefined): Promise<Loaded> {
    const run = new LoaderRun(this.#tiers, this.#registry.writes, this.#request, lookup, lease);
    this.#run = run;
    return { found: await run.finish(), asOf: run.began };
  }
}
