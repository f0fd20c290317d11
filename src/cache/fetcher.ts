/**
 * Serves a caller from the tiers, or from a load that it starts or joins.
 *
 * Every caller asks the store itself, and takes the result of this process's load only if that load began after the
 * call did, or the caller's own lookup shows that the key has not changed since. So a delete in any process keeps later
 * callers out of an earlier load, with no notification. The exception is a store that cannot be read: then no lookup
 * can show that, and a load is shared for a bounded time instead.
 */

import { abortable } from "../core/abort.ts";
import { Alarm } from "../core/alarm.ts";
import { show } from "../core/checks.ts";
import { CycleError } from "../core/errors.ts";
import { emit } from "../core/events.ts";
import { Flights, type UnderWay } from "../core/flights.ts";
import { ignore } from "../core/waiting.ts";
import { TagIndex } from "../local/tag-index.ts";
import type { Subject } from "../local/tier.ts";
import type { Session } from "../store/session.ts";
import type { FetchRequest } from "./fetch-request.ts";
import { ABSENT, type Found } from "./found.ts";
import { labelOf } from "./ids.ts";
import { LeaseOffer } from "./lease-offer.ts";
import { Load, type Loaded, type LoadRegistry } from "./load.ts";
import type { LoadLease } from "./load-lease.ts";
import { LoaderBackoff } from "./loader-backoff.ts";
import { type Decision, decide, type Lookup } from "./lookup.ts";
import type { CacheSettings } from "./options.ts";
import { LONG_LIVED_MS } from "./purge.ts";
import { loadNameOf } from "./signature.ts";
import { hasTags } from "./tags.ts";
import { Tiers } from "./tiers.ts";
import { Writes } from "./writes.ts";

/** After joining this many loads without a usable result, a caller starts its own. */
const MAX_JOINS = 8;

const nameOf = ({ id, call }: FetchRequest): string => loadNameOf(id, call.signature);

export class Fetcher {
  readonly tiers: Tiers;
  readonly writes: Writes;
  /** By their names: see `loadNameOf`. */
  readonly #loads: Flights<string, Loaded | undefined, Load> = new Flights<string, Loaded | undefined, Load>(
    (name) => {
      if (this.#loads.find(name)) return;
      this.#awaitedTags.delete(name);
      this.#signedLoads.delete(name);
    },
  );
  /** For each load that waits for another process, the tags of that one's lease. */
  readonly #awaitedTags = new TagIndex();
  /** For each load whose name is not its id, that id. */
  readonly #signedLoads = new TagIndex();
  readonly #registry: LoadRegistry;
  readonly #backoff = new LoaderBackoff();
  /** The names of the loads whose loader is on the stack. */
  #calling: readonly string[] = [];

  constructor(session: Session, name: string, settings: CacheSettings) {
    this.tiers = new Tiers(session, name, settings, {
      onChange: (subject) => this.#wakeLoads(subject),
      isNeeded: () => [...this.#loads.allDetails()].some((load) => load.isPaused),
    });
    this.writes = new Writes(this.tiers);
    this.#registry = {
      loadCount: () => this.#loads.size + session.backpressure.waiting,
      wakeOnTags: (request, tags) => this.#awaitedTags.set(nameOf(request), tags),
      writes: this.writes,
    };
  }

  /** Calls a user's loader for these loads. While it is on the stack, asking for one of them is a cycle. */
  callLoader<T>(names: readonly string[], loader: () => T): T {
    this.#calling = names;
    try {
      return loader();
    } finally {
      this.#calling = [];
    }
  }

  /** For a key that the local tier does not have. Resolves to what `deliver` makes of the value. */
  fetch<T>(request: FetchRequest, deliver: (found: Found) => T | Promise<T>): Promise<T> {
    const { id, call, onNotLoading } = request;
    if (this.#calling.length > 0 && this.#calling.includes(nameOf(request))) {
      return Promise.reject(new CycleError(`Cannot load ${show(labelOf(id, call))}: its loader asks for it`));
    }
    const { tiers } = this;
    const { forecast } = tiers;
    const free = call.force ? undefined : forecast?.of(id);
    const offer = free && new LeaseOffer(tiers, request, free.over, this.#registry.loadCount());
    const looking = tiers.lookUp(id, call, tiers.staleFor, offer);
    const onLookup = (lookup: Lookup): T | Promise<T> => {
      const { hit, record } = lookup;
      if (!hit) forecast?.onMiss(id);
      else if (free && record) forecast?.onValue(id, record);
      if (!hit || hit.isDueForRefresh || call.force)
        return this.#fetchAfter(request, lookup, offer?.leaseIn(lookup)).then(deliver);
      // Most calls end here, and no load could change what they get.
      tiers.report.hit(labelOf(id, call), "store");
      onNotLoading?.();
      return deliver(hit.found);
    };
    const awaited = abortable(looking, call.signal);
    if (offer) awaited.catch(() => offer.withdrawAfter(looking));
    return awaited.then(onLookup);
  }

  #lookUp({ id, call }: FetchRequest): Promise<Lookup> {
    return abortable(this.tiers.lookUp(id, call, this.tiers.staleFor), call.signal);
  }

  /** `lease` has come with the first lookup, so the call leads whatever else this process has under way. */
  async #fetchAfter(request: FetchRequest, first: Lookup, lease?: LoadLease): Promise<Found> {
    const { tiers } = this;
    const { id, call, onNotLoading } = request;
    const calledAt = first.asOf;
    for (let joins = 0; ; joins++) {
      const lookup = joins === 0 ? first : await this.#lookUp(request);
      if (lookup.variantId) return this.#fetchVariant(request, lookup.variantId);
      const ownLease = lookup === first ? lease : undefined;
      const running = joins < MAX_JOINS && !ownLease ? this.#liveLoad(request, lookup) : undefined;
      const standing = running?.details.standingWith(lookup, calledAt);
      const isBackingOff = this.#backoff.isPausing(id, lookup);
      const decision = decide(
        { lookup, isForced: !!call.force, running, standing, isBackingOff },
        tiers.settings,
      );
      if (lookup === first) this.#count(labelOf(id, call), decision);

      let loaded: Loaded | undefined;
      switch (decision.action) {
        case "hit":
          onNotLoading?.();
          return decision.hit.found;
        case "refresh":
          this.#startLoad(request, lookup);
          return decision.hit.found;
        case "join": {
          const { flight, details: load } = decision.running;
          const joined = flight.join(() => undefined);
          onNotLoading?.();
          loaded = await this.#waitFor(load, joined, request, lookup);
          // A load that has not called its loader may end with what it read before this call began.
          if (standing === "unproven" && loaded && loaded.asOf.order < calledAt.order) continue;
          if (call.tags && loaded?.storedTags && !hasTags(loaded.storedTags, call.tags)) continue;
          if (loaded?.found.isForOneCaller) loaded = await this.#loadAlone(request, lookup);
          break;
        }
        case "lead": {
          const { flight, details: load } = this.#startLoad(request, lookup, ownLease);
          loaded = await this.#waitFor(load, flight.promise, request, lookup);
          break;
        }
      }
      // Go round again if the load gave up, or was a batch's and left this caller's key out.
      if (loaded && (loaded.found !== ABSENT || request.mayBeAbsent)) return loaded.found;
    }
  }

  /** Nothing can find a variant once its key has been deleted, so it must not stay for ever. */
  #fetchVariant(request: FetchRequest, id: string): Promise<Found> {
    return this.fetch({ ...request, id, call: { ...request.call, maxTtl: LONG_LIVED_MS } }, (found) => found);
  }

  /** Loads a value that cannot be shared. Such callers all load at once, as one at a time could take long. */
  #loadAlone(request: FetchRequest, lookup: Lookup): Promise<Loaded | undefined> {
    const load = new Load(this.tiers, this.#registry, request);
    return this.#waitFor(load, this.#reportUnhandled(load, load.runAlone(lookup)), request, lookup);
  }

  #liveLoad(request: FetchRequest, lookup: Lookup): UnderWay<Loaded | undefined, Load> | undefined {
    const running = this.#loads.find(nameOf(request));
    return running?.details.seemsDead(lookup) ? undefined : running;
  }

  #count(label: string, decision: Decision<unknown>): void {
    if ("hit" in decision) this.tiers.report.hit(label, decision.hit.overdue < 0 ? "store" : "stale");
    else this.tiers.report.miss(label);
  }

  #startLoad(request: FetchRequest, lookup: Lookup, lease?: LoadLease): UnderWay<Loaded | undefined, Load> {
    const { id, call, onNotLoading } = request;
    const load = new Load(this.tiers, this.#registry, request, lease);
    const name = nameOf(request);
    const started = this.#loads.start(
      name,
      () => this.#reportUnhandled(load, this.#run(load, request, lookup)),
      load,
    );
    if (name !== id) this.#signedLoads.set(name, [id]);
    const ended = started.flight.promise.then(ignore, ignore);
    if (onNotLoading) ended.then(onNotLoading);
    const waitUntil = call.waitUntil ?? this.tiers.settings.waitUntil;
    if (waitUntil)
      emit(
        waitUntil,
        ended.then(() => load.storing),
      );
    return started;
  }

  async #run(load: Load, request: FetchRequest, lookup: Lookup): Promise<Loaded | undefined> {
    const { id } = request;
    try {
      const loaded = await load.start(lookup);
      if (loaded) this.#backoff.forget(id);
      // The load was taken for dead, but has finished. Trust its replacement, or a loader that blocks the event loop
      // past its lease would be replaced for ever.
      if (load.wasGivenUp) this.#loads.find(nameOf(request))?.details.trust();
      return loaded;
    } catch (error) {
      if (load.mayServeStale) this.#backoff.recordFailure(id, lookup);
      throw error;
    }
  }

  /** Settles as `outcome` does, and reports an error that comes when nobody is waiting. */
  #reportUnhandled<T>(load: Load, outcome: Promise<T>): Promise<T> {
    return outcome.catch((error) => {
      if (load.callers === 0) this.tiers.report.unhandled(error);
      throw error;
    });
  }

  /** Waits for a load's `outcome`, or falls back on the lookup's stale value if the load fails or is slow. */
  async #waitFor(
    load: Load,
    outcome: Promise<Loaded | undefined>,
    request: FetchRequest,
    lookup: Lookup,
  ): Promise<Loaded | undefined> {
    const settled = new Alarm();
    const ring = (): void => settled.ring();
    outcome.then(ring, ring);
    // This wait is what keeps the process alive, which the timers of a load do not.
    const waiting = { signal: request.call.signal, keepAlive: true };
    load.callers++;
    try {
      const isSlow = !(await settled.wait(this.tiers.settings.softTimeout, waiting));
      if (isSlow) {
        const stale = this.#fallBack(request, lookup);
        if (stale) return stale;
        await settled.wait(Infinity, waiting);
      }
      return await outcome.catch((error) => {
        const stale = load.mayServeStale && this.#fallBack(request, lookup);
        if (!stale) throw error;
        this.tiers.report.unhandled(error);
        return stale;
      });
    } finally {
      load.callers--;
    }
  }

  /** The value that `staleIfError` keeps, if it still may be served. */
  #fallBack({ id, call }: FetchRequest, { hit, asOf }: Lookup): Loaded | undefined {
    if (!hit || call.force || hit.overdue + asOf.age() >= this.tiers.settings.staleIfError) return undefined;
    this.tiers.report.hit(labelOf(id, call), "stale");
    return { found: hit.found, asOf };
  }

  #wakeLoads(subject: Subject): void {
    if (subject.kind === "all") {
      for (const load of this.#loads.allDetails()) load.wake();
      return;
    }
    const names =
      subject.kind === "key"
        ? [subject.name, ...this.#signedLoads.keysWith(subject.name)]
        : this.#awaitedTags.keysWith(subject.name);
    for (const name of names) this.#loads.find(name)?.details.wake();
  }
}
