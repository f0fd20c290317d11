/**
 * Serves a caller from the tiers, or from a load that it starts or joins.
 *
 * Every caller asks the store itself, and takes the result of this process's load only if that load began
 * after the call did, or the caller's own lookup vouches for it. So a delete in any process keeps later
 * callers out of an earlier load, with no notification. The exception is a store that cannot be read: then
 * nothing can vouch, and a load is shared for a bounded time instead.
 */
import type { Subject } from "../store/local-tier.ts";
import type { Store } from "../store/store.ts";
import { TagIndex } from "../store/tag-index.ts";
import { abortable } from "../support/abort.ts";
import { Alarm } from "../support/alarm.ts";
import { show } from "../support/checks.ts";
import { CycleError, TimeoutError } from "../support/errors.ts";
import { emit } from "../support/events.ts";
import { Flights, type UnderWay } from "../support/flights.ts";
import { ignore, within } from "../support/waiting.ts";
import { ABSENT, type Found } from "./found.ts";
import { type FetchRequest, Load, type Loaded, type Neighbourhood } from "./load.ts";
import { type Decision, decide, type Lookup } from "./lookup.ts";
import type { CacheSettings } from "./options.ts";
import { Setbacks } from "./setbacks.ts";
import { Tiers } from "./tiers.ts";

/** A caller that has joined this many loads in vain leads the next. */
const MOST_JOINS = 8;

export class Fetcher {
  readonly tiers: Tiers;
  readonly #loads: Flights<string, Loaded | undefined, Load> = new Flights<string, Loaded | undefined, Load>(
    (id) => {
      if (!this.#loads.find(id)) this.#watchedTags.delete(id);
    },
  );
  /** For each load that waits for another process, the tags of that one's lease. */
  readonly #watchedTags = new TagIndex();
  readonly #neighbourhood: Neighbourhood = {
    crowd: () => this.#loads.size + this.tiers.line.length,
    watchTags: (id, tags) => this.#watchedTags.set(id, tags),
  };
  readonly #setbacks = new Setbacks();
  /** The keys whose loader is on the stack. */
  #calling: readonly string[] = [];

  constructor(store: Store, name: string, settings: CacheSettings) {
    this.tiers = new Tiers(store, name, settings, {
      onChange: (subject) => this.#wakeLoads(subject),
      isNeeded: () => [...this.#loads.allDetails()].some((load) => load.isPaused),
    });
  }

  /** Calls a user's loader for `ids`. While it is on the stack, asking for one of them is a cycle. */
  callLoader<T>(ids: readonly string[], loader: () => T): T {
    this.#calling = ids;
    try {
      return loader();
    } finally {
      this.#calling = [];
    }
  }

  /** For a key that the local tier does not have. Resolves to what `deliver` makes of the value. */
  fetch<T>(request: FetchRequest, deliver: (found: Found) => T | Promise<T>): Promise<T> {
    const { id, call, standAside } = request;
    if (this.#calling.includes(id)) {
      return Promise.reject(new CycleError(`Cannot load ${show(id)}: its loader asks for it`));
    }
    return this.#lookUp(request).then((lookup) => {
      const { hit } = lookup;
      if (!hit || hit.isDueForRefresh || call.force) return this.#fetchAfter(request, lookup).then(deliver);
      // Most calls end here, and no load could change what they get.
      this.tiers.report.hit(id, "store");
      standAside?.();
      return deliver(hit.found);
    });
  }

  #lookUp({ id, call }: FetchRequest): Promise<Lookup> {
    return abortable(this.tiers.lookUp(id, call, this.tiers.staleFor), call.signal);
  }

  async #fetchAfter(request: FetchRequest, first: Lookup): Promise<Found> {
    const { tiers } = this;
    const { id, call, standAside } = request;
    const calledAt = first.asOf;
    for (let joins = 0; ; joins++) {
      const lookup = joins === 0 ? first : await this.#lookUp(request);
      const running = joins < MOST_JOINS ? this.#liveLoad(id, lookup) : undefined;
      const standing = running?.details.standingWith(lookup, calledAt);
      const setback = this.#setbacks.pausing(id, lookup);
      const decision = decide({ lookup, isForced: !!call.force, running, standing, setback }, tiers.settings);
      if (lookup === first) this.#count(id, decision);

      let loaded: Loaded | undefined;
      switch (decision.action) {
        case "hit":
          standAside?.();
          return decision.hit.found;
        case "refresh":
          this.#startLoad(request, lookup);
          return decision.hit.found;
        case "join": {
          const { flight, details: load } = decision.running;
          const joined = flight.join(() => undefined);
          standAside?.();
          loaded = await this.#waitFor(load, joined, request, lookup);
          // A load that has not called its loader may end with what it read before this call began.
          if (standing === "unproven" && loaded && loaded.asOf.order < calledAt.order) continue;
          break;
        }
        case "lead": {
          const { flight, details: load } = this.#startLoad(request, lookup);
          loaded = await this.#waitFor(load, flight.promise, request, lookup);
          break;
        }
      }
      // Another turn follows a load that gave up, or one of a batch that left this caller's key out.
      if (loaded && (loaded.found !== ABSENT || request.mayBeAbsent)) return loaded.found;
    }
  }

  #liveLoad(id: string, lookup: Lookup): UnderWay<Loaded | undefined, Load> | undefined {
    const running = this.#loads.find(id);
    return running?.details.seemsDead(lookup) ? undefined : running;
  }

  #count(id: string, decision: Decision<unknown>): void {
    if ("hit" in decision) this.tiers.report.hit(id, decision.hit.overdue < 0 ? "store" : "stale");
    else this.tiers.report.miss(id);
  }

  #startLoad(request: FetchRequest, lookup: Lookup): UnderWay<Loaded | undefined, Load> {
    const { id, call, standAside } = request;
    const load = new Load(this.tiers, this.#neighbourhood, request);
    const started = this.#loads.start(id, () => this.#run(load, id, lookup), load);
    const ended = started.flight.promise.then(ignore, ignore);
    if (standAside) ended.then(standAside);
    emit(call.waitUntil ?? this.tiers.settings.waitUntil, ended);
    return started;
  }

  async #run(load: Load, id: string, lookup: Lookup): Promise<Loaded | undefined> {
    try {
      const loaded = await load.start(lookup);
      if (loaded) this.#setbacks.forget(id);
      // It was alive after all. A loader that blocks the event loop past its lease would be replaced for ever.
      if (load.wasGivenUp) this.#loads.find(id)?.details.trust();
      return loaded;
    } catch (error) {
      load.mayServeStale = await this.#isTransient(id, error);
      this.#setbacks.note(id, lookup, { isTransient: load.mayServeStale });
      throw error;
    }
  }

  /** If `isTransient` itself fails, that is reported, and the loader's error goes through. */
  async #isTransient(id: string, error: unknown): Promise<boolean> {
    const { isTransient, loadTimeout } = this.tiers.settings;
    if (!isTransient) return true;
    const late = (): Error =>
      new TimeoutError(`Cannot load ${show(id)}: isTransient took over ${loadTimeout} ms`);
    try {
      return !!(await within(Promise.resolve(isTransient(error)), loadTimeout, late, { keepAlive: false }));
    } catch (failure) {
      this.tiers.report.error(id, "loader", failure);
      return false;
    }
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
      return await outcome.catch(
        (error) => (load.mayServeStale && this.#fallBack(request, lookup)) || Promise.reject(error),
      );
    } finally {
      load.callers--;
    }
  }

  /** The value that `staleIfError` keeps, if it still may be served. */
  #fallBack({ id, call }: FetchRequest, { hit, asOf }: Lookup): Loaded | undefined {
    if (!hit || call.force || hit.overdue + asOf.age() >= this.tiers.settings.staleIfError) return undefined;
    this.tiers.report.hit(id, "stale");
    return { found: hit.found, asOf };
  }

  #wakeLoads(subject: Subject): void {
    if (subject.kind === "all") {
      for (const load of this.#loads.allDetails()) load.wake();
      return;
    }
    const ids = subject.kind === "key" ? [subject.name] : this.#watchedTags.keysWith(subject.name);
    for (const id of ids) this.#loads.find(id)?.details.wake();
  }
}
