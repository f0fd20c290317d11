/**
 * The load lease.
 *
 * A miss swaps a lease into the entry's own record, beside any stale value, and the result replaces it by
 * another swap. Whoever finds a live lease waits, so one loader runs in the whole fleet. A `set` or a
 * `delete` replaces the record, lease and all, so the result of an older load has nothing to swap with; a
 * deleted tag leaves its stamps out of date. A load without a lease never writes to the store.
 *
 * The lease is short and renewed, so a dead loader costs seconds. It is not what keeps old values out: a
 * loader that was paused past it may still write, if nothing has replaced its record.
 */

import { type Moment, mark } from "../store/local-tier.ts";
import { pollPacer } from "../store/polling.ts";
import { show } from "../support/checks.ts";
import { schedule, stopwatch } from "../support/clock.ts";
import { TimeoutError } from "../support/errors.ts";
import { emit } from "../support/events.ts";
import { uniqueId } from "../support/ids.ts";
import { ignore } from "../support/waiting.ts";
import type { Entry, Stamps } from "./entry.ts";
import { type Call, encode } from "./options.ts";
import type { Change } from "./records.ts";
import { type Found, keyOf, type Tiers, UNTAGGED, type View } from "./tiers.ts";
import { tagsOf } from "./tokens.ts";
import type { LoadContext } from "./types.ts";

const LEASE = 5000;
const RENEW_EVERY = 1000;
const SLOWEST_POLL = 500;

/** One caller's wish for one key. */
export interface Request {
  id: string;
  call: Call;
  loader(context: LoadContext): unknown;
  /** Set by `fetchMany`, and called once it is clear that `loader` will not be called soon. */
  standAside?(): void;
}

/** A value that was right at some point after `asOf`. */
export interface Landing {
  found: Found;
  asOf: Moment;
}

export function isLeased({ entry, isCurrent }: View): boolean {
  return !!entry && !!isCurrent && entry.leasedUntil > entry.now.earliest;
}

/** This process's attempt to get a value for one key, by loading it or by waiting for whoever does. */
export class Load {
  readonly lease: string = uniqueId();
  /** When the loader was called. */
  began: Moment | undefined;
  /** The record with this load's lease in it, as last seen. */
  held: Entry | undefined;
  /** How many are waiting for the result. With none, the load waits for no other process. */
  callers = 0;
  /** Ends the pause between two polls. */
  wake: (() => void) | undefined;
  readonly #tiers: Tiers;
  readonly #request: Request;
  #stamps: Stamps = [];
  #stopRenewing = ignore;

  constructor(tiers: Tiers, request: Request) {
    this.#tiers = tiers;
    this.#request = request;
  }

  /** Resolves to nothing if it gave up for want of callers. */
  async run(first: View): Promise<Landing | undefined> {
    const { id, call, standAside } = this.#request;
    const { local, settings } = this.#tiers;
    const waited = stopwatch();
    const pace = pollPacer();
    for (let view = first; ; ) {
      if (isLeased(view) && !call.force) {
        standAside?.();
        local.listener.open();
        if (!local.hasChanged(id, view.asOf)) {
          await this.#pause(local.listener.isActive ? SLOWEST_POLL : Math.min(pace(0), SLOWEST_POLL));
        }
      } else if (await this.#claim(view)) return this.#load();
      if (this.callers === 0) return undefined;
      view = await this.#tiers.look(id, call);
      if (view.found && !call.force) return { found: view.found, asOf: view.asOf };
      // The last caller may have left during that read.
      if (this.callers === 0) return undefined;
      if (waited() > settings.loadTimeout + 2 * LEASE) {
        throw new TimeoutError(`Cannot load ${show(id)}: other loads have kept it past the loadTimeout`);
      }
    }
  }

  #pause(ms: number): Promise<void> {
    return new Promise<void>((resolve) => {
      const cancel = schedule(ms, () => this.wake?.());
      this.wake = () => {
        this.wake = undefined;
        cancel();
        resolve();
      };
    });
  }

  #amend(known: Entry, change: Change): Promise<Entry> {
    return this.#tiers.records.amend(this.#tiers.prefix + this.#request.id, known, change);
  }

  /** Changes the record, as long as it has this load's lease. */
  #amendHeld(change: Change): Promise<Entry> {
    return this.#amend(
      this.held as Entry,
      (entry, now) => entry.lease === this.lease && entry.leasedUntil > 0 && change(entry, now),
    );
  }

  /** Whether to go on and load: with the lease, or without it because the store has failed. */
  async #claim({ entry, isCurrent, known, asOf }: View): Promise<boolean> {
    if (!entry) return true;
    const { id, call } = this.#request;
    const { tokens, settings, staleFor } = this.#tiers;
    const { ttl = settings.ttl } = call;
    const old = isCurrent && entry.freshUntil ? entry.stamps : [];
    try {
      const life = settings.loadTimeout + (typeof ttl === "number" ? ttl + staleFor : 0);
      const stamps = await tokens.hold(call.tags ?? (old.length > 0 ? tagsOf(old) : UNTAGGED), life, known);
      const claimed = await this.#amend(
        entry,
        (current, { latest }) =>
          current === entry && {
            ...(old.length === 0 && { body: "", freshUntil: 0 }),
            // The stale value still answers to its own tags.
            stamps: [...stamps, ...old.filter((stamp) => !stamps.some((own) => `${own}` === `${stamp}`))],
            lease: this.lease,
            leasedUntil: latest + LEASE,
            keepUntil: Math.max(old.length > 0 ? entry.keepUntil : 0, latest + settings.loadTimeout),
          },
      );
      if (claimed.lease !== this.lease) return false;
      this.held = claimed;
      this.#stamps = stamps;
      this.#renew(RENEW_EVERY - asOf.age());
    } catch (error) {
      this.#tiers.report(id, "store", error);
    }
    return true;
  }

  #renew(delay: number = RENEW_EVERY): void {
    this.#stopRenewing = schedule(delay, () => {
      this.#renew();
      this.#amendHeld((_, { latest }) => ({ leasedUntil: latest + LEASE })).then(
        (entry) => {
          if (entry.lease === this.lease) this.held = entry;
          else this.#stopRenewing();
        },
        (error) => this.#tiers.report(this.#request.id, "store", error),
      );
    });
  }

  /** Calls the loader, under its time limit. */
  #call(skip: () => void): Promise<unknown> {
    const { id, loader } = this.#request;
    const { loadTimeout } = this.#tiers.settings;
    const controller = new AbortController();
    let cancel = ignore;
    return new Promise((resolve, reject) => {
      cancel = schedule(loadTimeout, () => {
        const error = new TimeoutError(`Cannot load ${show(id)}: it took over ${loadTimeout} ms`);
        reject(error);
        controller.abort(error);
      });
      Promise.resolve(loader({ signal: controller.signal, skip })).then(resolve, reject);
    }).finally(cancel);
  }

  async #load(): Promise<Landing> {
    const tiers = this.#tiers;
    const { id, call } = this.#request;
    const asOf = mark();
    let isSkipped = false;
    this.began = asOf;
    tiers.counts.loads++;
    try {
      const value = await this.#call(() => {
        isSkipped = true;
      });
      emit(tiers.settings.onEvent, { type: "loaded", key: keyOf(id), duration: asOf.age() });
      const text = isSkipped ? undefined : encode(tiers.settings, value);
      await (text === undefined ? this.#release() : this.#commit(text, tiers.ttlOf(id, value, call)));
      return { found: { value, text }, asOf };
    } catch (error) {
      tiers.report(id, "loader", error);
      await this.#release();
      throw error;
    }
  }

  /** Wakes the other processes' waiters. They also poll, so nobody waits for this. */
  #announce(): void {
    this.#tiers.local.announce("key", this.#request.id)?.catch(ignore);
  }

  async #release(): Promise<void> {
    this.#stopRenewing();
    if (!this.held) return;
    await this.#amendHeld(() => ({ leasedUntil: 0 })).catch((error) =>
      this.#tiers.report(this.#request.id, "store", error),
    );
    this.#announce();
  }

  async #commit(text: string, ttl: number): Promise<void> {
    const tiers = this.#tiers;
    const { id, call } = this.#request;
    const { local, settings } = tiers;
    const stamps = this.#stamps;
    // The local tier has a copy of its own, which the loader's caller cannot change.
    const copy = settings.local && call.local !== false && (await tiers.decode(id, text));
    this.#stopRenewing();
    if (!this.held) {
      if (copy) local.put(id, copy, this.began as Moment, ttl, call.tags);
      return;
    }
    try {
      const asOf = mark();
      const [entry, current] = await Promise.all([
        this.#amendHeld((_, now) => ({ ...tiers.fieldsOf(text, ttl, stamps, now), leasedUntil: 0 })),
        tiers.tokens.hold(tagsOf(stamps), ttl + tiers.staleFor),
      ]);
      const isWritten = entry.lease === this.lease;
      const isKept = copy && isWritten && `${current}` === `${stamps}` && !local.hasChanged(id, asOf);
      if (this.held.freshUntil) local.drop("key", id);
      if (isKept) tiers.keep(id, copy, { ...asOf, order: mark().order }, entry);
      if (isWritten) this.#announce();
    } catch (error) {
      tiers.survive(id, error);
    }
  }
}
