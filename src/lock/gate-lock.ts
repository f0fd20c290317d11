import { abortable } from "../core/abort.ts";
import { abortSignal, callable, type Key, keyText, readOptions, show } from "../core/checks.ts";
import { refuseForeign } from "../core/copies.ts";
import { type Duration, finiteDuration } from "../core/duration.ts";
import { LockLostError, UnsupportedError } from "../core/errors.ts";
import { retry } from "../core/retry.ts";
import { isThenable } from "../core/waiting.ts";
import { type Monitor, monitorOf, observing } from "../store/monitor.ts";
import type { Store } from "../store/store.ts";
import { freesOthers, type GateAnswer, type GateRequest, type Listed } from "./gate/requests.ts";
import { forUpTo, routerOf } from "./gate/route.ts";
import { lead } from "./lead.ts";
import type { HeldLease } from "./lease.ts";
import { asHolder, asWaiter, type Holder, shownWeight, type Waiter } from "./listing.ts";
import { DEFAULTS, type LockCall, type LockMethod, readCall, renews } from "./options.ts";
import { enclosingRun, type Hold, insideRun, trackRuns } from "./reentrancy.ts";
import { report } from "./report.ts";
import { findRoot, type LockSpec } from "./spec.ts";
import { type Bid, take } from "./take.ts";
import type { AcquireOptions, Lease, Lock, MutexOptions, TryResult } from "./types.ts";

/** The namespace of users' locks. Locks of any kind that have the same key share one gate. */
export const LOCKS = "lock:";

const UNOBSERVED: Monitor = {};

export interface LockDefinition extends Pick<LockSpec, "name" | "kind" | "settings"> {
  /** The key in the store. Default: `name`, among the users' locks. */
  key?: string;
  parent?: MutexOptions["parent"];
}

type Work<T> = (lease: Lease) => T | PromiseLike<T>;

/** Every kind of lock on a store: a key on a gate, and a `LockKind`. */
export class GateLock implements Lock {
  readonly key: string;
  readonly #spec: LockSpec;

  /** `action` is for errors, as in `create lock "report"`. */
  constructor(store: Store, definition: LockDefinition, action: string) {
    const { name, key = LOCKS + name, kind, settings, parent } = definition;
    const router = routerOf(store, action);
    this.key = name;
    // A lock that another feature keeps for itself is not reported as one of the user's.
    const monitor = definition.key ? UNOBSERVED : monitorOf(store);
    this.#spec = {
      store,
      router,
      key,
      name,
      kind,
      settings,
      monitor,
      feature: "lock",
      findParent: undefined,
    };
    if (parent) this.#spec.findParent = GateLock.#finderOf(parent, settings.reentrant, action);
    if (settings.reentrant) trackRuns(store, action);
  }

  async acquire(options?: AcquireOptions): Promise<Lease> {
    const found = this.#bid("acquire", options);
    const bid = isThenable(found) ? await found : found;
    const lease = (await observing(this.#spec, "acquire", take)(bid)) as HeldLease;
    if (renews(bid.call)) lease.keepAlive();
    return lease;
  }

  async tryAcquire(options?: AcquireOptions): Promise<Lease | undefined> {
    const found = this.#bid("tryAcquire", options);
    const bid = isThenable(found) ? await found : found;
    const lease = await observing(this.#spec, "tryAcquire", take)(bid);
    if (renews(bid.call)) lease?.keepAlive();
    return lease;
  }

  run<T>(work: Work<T>, options?: AcquireOptions): Promise<T> {
    return observing(this.#spec, "run", this.#run<T>).call(this, work, options);
  }

  tryRun<T>(work: Work<T>, options?: AcquireOptions): Promise<TryResult<T>> {
    return observing(this.#spec, "tryRun", this.#tryRun<T>).call(this, work, options);
  }

  /** For a caller that reports these as a part of its own call. */
  static unobserved(lock: GateLock): Pick<Lock, "run" | "tryRun"> {
    return { run: lock.#run.bind(lock), tryRun: lock.#tryRun.bind(lock) };
  }

  async #run<T>(work: Work<T>, options?: AcquireOptions): Promise<T> {
    callable(work, "work", "run under a lock");
    const found = this.#bid("run", options);
    const bid = isThenable(found) ? await found : found;
    return await (reenter(bid, work) ?? this.#holdDuring(work, bid, (await take(bid)) as HeldLease));
  }

  async #tryRun<T>(work: Work<T>, options?: AcquireOptions): Promise<TryResult<T>> {
    callable(work, "work", "run under a lock");
    const found = this.#bid("tryRun", options);
    const bid = isThenable(found) ? await found : found;
    const reentered = reenter(bid, work);
    if (reentered) return { ran: true, value: await reentered };
    const lease = await take(bid);
    return lease ? { ran: true, value: await this.#holdDuring(work, bid, lease) } : { ran: false };
  }

  async lead(work: Work<unknown>, options?: { signal?: AbortSignal }): Promise<void> {
    const action = `lead under lock ${show(this.key)}`;
    callable(work, "work", action);
    const { signal } = readOptions(action, options, { signal: abortSignal });
    // A candidate may wait for days, so only its work is observed.
    const term: Work<unknown> = (lease) => observing(this.#spec, "lead", work)(lease);
    return lead(GateLock.unobserved(this), this.#spec, term, signal);
  }

  async renew(id: Key, options?: { ttl?: Duration }): Promise<boolean> {
    const action = `renew lock ${show(this.key)}`;
    const holder = { id: keyText(id, "id", action) };
    const given = readOptions(action, options, { ttl: finiteDuration });
    const root = await findRoot(this.#spec);
    const ttl = Math.ceil(given.ttl ?? root.settings.ttl ?? DEFAULTS.ttl);
    return askAboutId(root, { op: "renew", holder, ttl });
  }

  async release(id: Key): Promise<boolean> {
    const holder = { id: keyText(id, "id", `release lock ${show(this.key)}`) };
    return askAboutId(await findRoot(this.#spec), { op: "release", holder });
  }

  async renewOrThrow(id: Key, options?: { ttl?: Duration }): Promise<void> {
    if (!(await this.renew(id, options))) throw this.#notHeld("renew", id);
  }

  async releaseOrThrow(id: Key): Promise<void> {
    if (!(await this.release(id))) throw this.#notHeld("release", id);
  }

  async forceRelease(): Promise<boolean> {
    const { status } = await askGateOf(await findRoot(this.#spec), { op: "releaseAll" });
    return status === "released";
  }

  async holders(): Promise<Holder[]> {
    return (await this.#list("holders")).filter(({ fence }) => fence > 0).map(asHolder);
  }

  async waiters(): Promise<Waiter[]> {
    return (await this.#list("waiters")).filter(({ fence }) => fence === 0).map(asWaiter);
  }

  async isLocked(): Promise<boolean> {
    return (await this.#list("holders")).length > 0;
  }

  /** The weight that is held, or reserved for a waiter. */
  static async weightOf(lock: GateLock): Promise<number> {
    return (await lock.#list("holders")).reduce((sum, listed) => sum + shownWeight(listed), 0);
  }

  /** Either list has the waiters to whom the lock is being handed over. Those have no fence yet. */
  async #list(op: "holders" | "waiters"): Promise<Listed[]> {
    const root = await findRoot(this.#spec);
    const answer = await askGateOf(root, { op });
    return (answer.status === "listed" ? answer.bidders : []).filter(
      (each) => root.kind.shows?.(each) ?? true,
    );
  }

  /** Only a lock with a parent has to be waited for. Any other call starts at once, and so keeps its order. */
  #bid(method: LockMethod, options: AcquireOptions | undefined): Bid | Promise<Bid> {
    const spec = this.#spec;
    const call: LockCall =
      options === undefined
        ? {}
        : readCall(`take lock ${show(this.key)}`, method, options, spec.kind.callOptions);
    call.signal?.throwIfAborted();
    const bidFor = (lock: LockSpec): Bid => ({ lock, method, call, demand: lock.kind.demand(call) });
    return spec.findParent ? abortable(findRoot(spec), call.signal).then(bidFor) : bidFor(spec);
  }

  /** Keeps a lease while `work` runs, and releases it. An error from `work` comes before a loss. */
  #holdDuring<T>(work: Work<T>, { lock, demand }: Bid, lease: HeldLease): Promise<T> {
    const { store, key, settings } = lock;
    const isThroughChild = lock !== this.#spec && !!settings.reentrant;
    const hold = { store, key, weight: demand.weight, lease, isThroughChild, runs: 0 };
    lease.keepAlive();
    // Without a limit the store has granted nothing that a nested run could join.
    return runUnder(hold, demand.limit === Infinity ? work : () => insideRun(hold, work));
  }

  #notHeld(verb: string, id: Key): LockLostError {
    return new LockLostError(`Cannot ${verb} lock ${show(this.key)}: ${show(id)} does not hold it`);
  }

  static #finderOf(
    parent: NonNullable<MutexOptions["parent"]>,
    isReentrant: boolean | undefined,
    creating: string,
  ): LockSpec["findParent"] {
    if (typeof parent === "function") {
      return async (action) => {
        const found = await parent();
        if (!found) return undefined;
        return found instanceof GateLock
          ? found.#spec
          : refuseForeign(found, "parent()", action, "a lock, or nothing");
      };
    }
    if (!(parent instanceof GateLock))
      refuseForeign(parent, "parent", creating, "a lock, or a function that finds one");
    if (isReentrant) trackRuns(parent.#spec.store, creating);
    return async () => parent.#spec;
  }
}

/** Runs `work` under the lease of an enclosing run, if this call may join one. */
function reenter<T>({ lock, demand }: Bid, work: Work<T>): Promise<T> | undefined {
  const outer = enclosingRun(lock.store, lock.key);
  // A root lock is reentrant by default when it was entered through one of its children.
  if (!outer || !(lock.settings.reentrant ?? outer.isThroughChild)) return undefined;
  if (demand.weight > outer.weight) {
    throw new UnsupportedError(
      `Cannot reenter lock ${show(lock.name)}: the outer run holds less than this one needs`,
    );
  }
  return runUnder(outer, () => insideRun(outer, work));
}

/** One run under a lease. The last to end releases it, which may be a nested run that nobody awaited. */
async function runUnder<T>(hold: Hold, work: Work<T>): Promise<T> {
  const { lease } = hold;
  let value: T;
  hold.runs++;
  try {
    lease.assertHeld();
    value = await work(lease);
  } catch (error) {
    if (--hold.runs === 0) await lease.abandon(error);
    throw error;
  }
  if (--hold.runs > 0) lease.assertHeld();
  else await lease.finish();
  return value;
}

async function askGateOf({ router, key }: LockSpec, request: GateRequest): Promise<GateAnswer> {
  const { ask, patience } = await router();
  return freesOthers(request) ? ask(key, request) : retry(forUpTo(patience), () => ask(key, request));
}

/** Resolves to whether the id held the lock. */
async function askAboutId(lock: LockSpec, request: GateRequest): Promise<boolean> {
  if (lock.kind.demand({}).limit < Infinity) return (await askGateOf(lock, request)).status !== "refused";
  // Without a limit no holder is recorded, so any id counts as one. The gate is still asked,
  // as a call that passed a finite `limit` of its own did leave a holder.
  const route = await lock.router();
  const target = { route, name: lock.name, onEvent: lock.settings.onEvent };
  await route
    .ask(lock.key, request)
    .catch((error) => report(target, "A semaphore was not renewed or released by id", error));
  return true;
}
