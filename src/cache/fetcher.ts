/**
 * Serves a caller from the tiers, or from a load that it starts or joins.
 *
 * Every caller asks the store itself, and takes the result of this process's load only if that load began
 * after the call did, or the store has just shown its lease with its tokens intact. So a delete in any
 * process keeps later callers out of an earlier load, with no notification. When the store fails there is
 * nothing to show, and a load is shared for a bounded time instead.
 */

import type { Moment } from "../store/local-tier.ts";
import type { Store } from "../store/store.ts";
import { show } from "../support/checks.ts";
import { schedule } from "../support/clock.ts";
import { CycleError } from "../support/errors.ts";
import { emit } from "../support/events.ts";
import { Flight } from "../support/flight.ts";
import { abortable, ignore } from "../support/waiting.ts";
import { isLeased, type Landing, Load, type Request } from "./load.ts";
import type { Call, Settings } from "./options.ts";
import { type Found, Tiers, type View } from "./tiers.ts";
import { dropVanished } from "./vanished.ts";

/** The value of a key that the loader of `fetchMany` left out. */
export const ABSENT: unique symbol = /* @__PURE__ */ Symbol();

interface Shared {
  load: Load;
  flight: Flight<Landing | undefined>;
}

export class Fetcher {
  readonly tiers: Tiers;
  readonly #loads = new Map<string, Shared>();
  /** The keys whose loader is on the stack. */
  #calling: readonly string[] = [];

  constructor(store: Store, name: string, settings: Settings) {
    this.tiers = new Tiers(store, name, settings, {
      onChange: (id) => {
        for (const shared of id ? [this.#loads.get(id)] : this.#loads.values()) shared?.load.wake?.();
      },
      isNeeded: () => [...this.#loads.values()].some(({ load }) => load.wake),
    });
  }

  /** Calls a user's loader for `ids`. While it is on the stack, asking for one of them is a cycle. */
  enter<T>(ids: readonly string[], loader: () => T): T {
    this.#calling = ids;
    try {
      return loader();
    } finally {
      this.#calling = [];
    }
  }

  async fetch(request: Request): Promise<Found> {
    const { tiers } = this;
    const { id, call, standAside } = request;
    let start: Moment | undefined;
    let isLeader = false;
    try {
      const copy = !call.force && call.local !== false && tiers.fromLocal(id);
      if (copy) return copy;
      if (this.#calling.includes(id)) throw new CycleError(`Cannot load ${show(id)}: its loader asks for it`);
      for (;;) {
        const view = await abortable(tiers.look(id, call, tiers.staleFor), call.signal);
        const { entry, overdue, asOf } = view;
        const found = !call.force && view.found;
        let shared = this.#loads.get(id);
        if (shared?.flight.hasVanished) shared = undefined;

        if (entry && found && overdue < tiers.settings.staleWhileRevalidate) {
          if (!start) tiers.hit(id, overdue < 0 ? "store" : "stale");
          isLeader = entry.now.earliest >= tiers.dueAt(entry) && !isLeased(view) && !shared;
          if (isLeader) this.#start(request, view);
          return found;
        }

        if (!start) tiers.miss(id);
        start ??= asOf;
        const isVouched = !!shared && this.#vouches(view, shared.load, start, id);
        const isTooOld = !isVouched && (shared?.load.began?.order ?? Infinity) < start.order;
        isLeader = !shared || isTooOld || !!call.force;
        if (!shared || isLeader) shared = this.#start(request, view);
        else standAside?.();

        const landing = await this.#await(shared, isLeader, call, found ? view : undefined);
        if (landing === view) tiers.hit(id, "stale");
        if (landing && (isVouched || landing.asOf.order >= start.order)) {
          if (standAside || landing.found.value !== ABSENT) return landing.found;
        }
      }
    } finally {
      if (!isLeader) standAside?.();
    }
  }

  /** Waits for a load, or falls back on the `stale` value if the load fails or is slow. */
  #await(
    { load, flight }: Shared,
    isLeader: boolean,
    call: Call,
    stale?: View,
  ): Promise<Landing | undefined> {
    const { staleIfError, softTimeout } = this.tiers.settings;
    let cancel = ignore;
    load.callers++;
    const waiting = new Promise<Landing | undefined>((resolve, reject) => {
      const serveStale = (): void => {
        if (stale && stale.overdue + stale.asOf.age() < staleIfError) resolve(stale as Landing);
      };
      // This timer is also what keeps the process alive, which those of a load do not.
      const arm = (ms: number): void => {
        cancel = schedule(
          ms,
          () => {
            arm(Infinity);
            serveStale();
          },
          { keepAlive: true },
        );
      };
      arm(softTimeout);
      (isLeader ? flight.promise : flight.join(() => undefined)).then(resolve, (error) => {
        serveStale();
        reject(error);
      });
    });
    return abortable(waiting, call.signal).finally(() => {
      cancel();
      load.callers--;
    });
  }

  /** Whether a caller that began at `start` may take the result of a load that began before it. */
  #vouches({ entry, isCurrent }: View, { lease, began, held }: Load, start: Moment, id: string): boolean {
    if (entry && isCurrent && entry.lease === lease) return true;
    if (!began || (entry && held)) return false;
    const { local, coolDown } = this.tiers.settings;
    return began.age() - start.age() < (local?.ttl ?? coolDown) && !this.tiers.local.hasChanged(id, began);
  }

  #start(request: Request, view: View): Shared {
    const { id, call, standAside } = request;
    const loads = this.#loads;
    dropVanished(loads, ({ flight }) => flight);
    const load = new Load(this.tiers, request);
    const landed = load.run(view).finally(() => {
      if (loads.get(id) === shared) loads.delete(id);
      standAside?.();
    });
    const shared = { load, flight: new Flight(landed) };
    loads.set(id, shared);
    emit(call.waitUntil ?? this.tiers.settings.waitUntil, landed.then(ignore, ignore));
    return shared;
  }
}
