import { callable, keyText, readOptions, refuse, show } from "../support/checks.ts";
import { now } from "../support/clock.ts";
import { type Duration, term } from "../support/duration.ts";
import {
  CycleError,
  LimitError,
  LockLostError,
  LockTimeoutError,
  UnsupportedError,
} from "../support/errors.ts";
import { emit } from "../support/events.ts";
import { abortable, ignore } from "../support/waiting.ts";
import { type Answer, type Holder, type Request, WHOLE } from "./gate/machine.ts";
import { queueUp } from "./gate/queueing.ts";
import type { Route, Router } from "./gate/route.ts";
import { HeldLease } from "./lease.ts";
import { type Call, type CallChecks, DEFAULTS, type Method, type Settings } from "./options.ts";
import { enclosing, enter, track } from "./reentrancy.ts";
import type { AcquireOptions, Lease, Lock, MutexOptions, TryResult } from "./types.ts";

/** What a call asks of the gate. A `route` answers in place of the store. */
export interface Share {
  weight: number;
  limit: number;
  route?: Route;
}

/** All that sets one kind of lock apart from another. */
export interface Kind {
  calls: CallChecks;
  share(call: Call): Share;
  /** Which holders `holders()` shows. Default: all. */
  shows?(holder: Holder): boolean;
}

export interface LockSpec {
  router: Router;
  /** The key in the store, and the one that the user gave. */
  key: string;
  name: string;
  kind: Kind;
  settings: Settings;
  parent?: MutexOptions["parent"];
}

const MAX_PARENTS = 1000;

/** Every kind of lock: a key on a gate, and a `Kind`. */
export class GateLock implements Lock {
  readonly key: string;
  readonly #spec: LockSpec;

  constructor(spec: LockSpec, action: string) {
    this.key = spec.name;
    this.#spec = spec;
    const { parent, router, settings } = spec;
    if (parent && typeof parent !== "function") {
      if (!(parent instanceof GateLock))
        refuse(parent, "parent", action, "a lock, or a function that finds one");
      if (settings.reentrant) track(parent.#spec.router, action);
    }
    if (settings.reentrant) track(router, action);
  }

  async run<T>(work: (lease: Lease) => T | PromiseLike<T>, options?: AcquireOptions): Promise<T> {
    return ((await this.#run("run", work, options)) as { value: T }).value;
  }

  tryRun<T>(work: (lease: Lease) => T | PromiseLike<T>, options?: AcquireOptions): Promise<TryResult<T>> {
    return this.#run("tryRun", work, options);
  }

  acquire(options?: AcquireOptions): Promise<Lease> {
    return this.#acquire("acquire", options) as Promise<Lease>;
  }

  tryAcquire(options?: AcquireOptions): Promise<Lease | undefined> {
    return this.#acquire("tryAcquire", options);
  }

  async renew(id: string, options?: { ttl?: Duration }): Promise<boolean> {
    const action = `renew lock ${show(this.key)}`;
    const whom = { token: "", id: keyText(id, "id", action) };
    const given = readOptions(action, options, { ttl: term });
    const root = await this.#root();
    const ttl = Math.ceil(given.ttl ?? root.settings.ttl ?? DEFAULTS.ttl);
    return (await askAbout(root, { op: "renew", ...whom, ttl, floor: 0 })).status === "yes";
  }

  async release(id: string): Promise<boolean> {
    keyText(id, "id", `release lock ${show(this.key)}`);
    return (await askAbout(await this.#root(), { op: "release", token: "", id })).status === "yes";
  }

  async renewOrThrow(id: string, options?: { ttl?: Duration }): Promise<void> {
    if (!(await this.renew(id, options))) throw this.#notHeld("renew", id);
  }

  async releaseOrThrow(id: string): Promise<void> {
    if (!(await this.release(id))) throw this.#notHeld("release", id);
  }

  async forceRelease(): Promise<boolean> {
    return (await askAbout(await this.#root(), { op: "release", token: "", id: "" })).status === "yes";
  }

  async holders(): Promise<Holder[]> {
    const root = await this.#root();
    const { holders = [] } = await askAbout(root, { op: "holders", token: "", id: "" });
    return holders
      .filter((holder) => root.kind.shows?.(holder) ?? true)
      .map((holder) => (holder.weight === WHOLE ? { ...holder, weight: 1 } : holder));
  }

  async isLocked(): Promise<boolean> {
    return (await this.holders()).length > 0;
  }

  #notHeld(verb: string, id: string): LockLostError {
    return new LockLostError(`Cannot ${verb} lock ${show(this.key)}: ${show(id)} does not hold it`);
  }

  /** The lock that stands for this one, with the nearer lock's settings over the further one's. */
  async #root(): Promise<LockSpec> {
    const path = [this.#spec];
    let root = this.#spec;
    while (root.parent) {
      const found = typeof root.parent === "function" ? await root.parent() : root.parent;
      if (!found) break;
      const action = `find the root of lock ${show(this.key)}`;
      if (!(found instanceof GateLock)) refuse(found, "parent()", action, "a lock, or nothing");
      const next = found.#spec;
      const isCycle = path.some(({ router, key }) => router === next.router && key === next.key);
      path.push(next);
      if (isCycle)
        throw new CycleError(`Cannot ${action}: ${path.map(({ name }) => show(name)).join(" -> ")}`);
      if (path.length > MAX_PARENTS) throw new LimitError(`Cannot ${action}: over ${MAX_PARENTS} parents`);
      root = { ...next, settings: { ...next.settings, ...root.settings } };
      if (root.settings.reentrant) track(root.router, action);
    }
    return root;
  }

  #readCall(method: Method, options: AcquireOptions | undefined): Call {
    if (options === undefined) return {};
    const call: Call = readOptions(
      `take lock ${show(this.key)}`,
      options,
      this.#spec.kind.calls[method],
    ) as Call;
    call.signal?.throwIfAborted();
    return call;
  }

  async #acquire(method: Method, options: AcquireOptions | undefined): Promise<Lease | undefined> {
    const call = this.#readCall(method, options);
    const root = this.#spec.parent ? await abortable(this.#root(), call.signal) : this.#spec;
    const lease = await take(root, root.kind.share(call), call, method === "acquire");
    if (call.keepAlive) lease?.keepAlive();
    return lease;
  }

  async #run<T>(
    method: Method,
    work: (lease: Lease) => T | PromiseLike<T>,
    options: AcquireOptions | undefined,
  ): Promise<TryResult<T>> {
    callable(work, "work", "run under a lock");
    const call = this.#readCall(method, options);
    const root = this.#spec.parent ? await abortable(this.#root(), call.signal) : this.#spec;
    const { router, key, name, settings } = root;
    const share = root.kind.share(call);

    const outer = enclosing(router, key);
    // A root lock is reentrant by default when it was entered through one of its children.
    if (outer && (settings.reentrant ?? outer.isThroughChild)) {
      if (share.weight > outer.weight) {
        throw new UnsupportedError(
          `Cannot reenter lock ${show(name)}: the outer run holds less than this one needs`,
        );
      }
      outer.lease.assertHeld();
      const value = await work(outer.lease);
      outer.lease.assertHeld();
      return { ran: true, value };
    }

    const lease = await take(root, share, call, method === "run");
    if (!lease) return { ran: false };
    let value: T;
    try {
      lease.assertHeld();
      lease.keepAlive();
      const isThroughChild = root !== this.#spec && !!settings.reentrant;
      // A lease that the store did not grant holds nothing that a nested run could join.
      value = await (share.route
        ? work(lease)
        : enter({ router, key, weight: share.weight, lease, isThroughChild }, work));
    } catch (error) {
      await lease.finish();
      throw error;
    }
    const loss = await lease.finish();
    if (loss) throw loss;
    return { ran: true, value };
  }
}

async function askAbout({ router, key, kind }: LockSpec, request: Request): Promise<Answer> {
  const answer = (await router()).ask(key, request);
  if (!request.id || kind.share({}).limit < Infinity) return answer;
  // Without a limit no holder is recorded, so any id counts as one. Only a call with its own limit left one.
  await answer.catch(ignore);
  return { status: "yes" };
}

async function take(
  spec: LockSpec,
  share: Share,
  call: Call,
  waits: boolean,
): Promise<HeldLease | undefined> {
  const { key, name, settings } = spec;
  const { onEvent, maxHold = DEFAULTS.maxHold, heartbeat = DEFAULTS.heartbeat } = settings;
  const started = onEvent ? now() : 0;
  const ttl = Math.min(call.ttl ?? settings.ttl ?? DEFAULTS.ttl, maxHold);
  const timeout = waits ? (call.timeout ?? settings.timeout ?? DEFAULTS.timeout) : 0;
  const found = share.route ?? spec.router();
  const route = found instanceof Promise ? await abortable(found, call.signal) : found;
  const token = route.token();
  const id = call.id ?? "";
  const request = {
    op: "acquire",
    token,
    id,
    ttl: Math.ceil(ttl),
    floor: 0,
    weight: share.weight,
    limit: share.limit,
    heartbeat: timeout && Math.ceil(heartbeat),
    maxHold: maxHold < Infinity ? Math.ceil(maxHold) : 0,
    maxWaiters: route.maxWaiters,
  } as const;

  const grant = await queueUp(route, key, request, timeout, call.signal);
  const waited = onEvent ? now() - started : 0;
  if (grant) {
    const lease = new HeldLease({ ask: route.ask, key, name, token, id, ttl, maxHold, onEvent }, grant);
    emit(onEvent, { type: "acquired", key: name, id: lease.id, fence: lease.fence, waited });
    return lease;
  }
  emit(onEvent, { type: waits ? "timeout" : "busy", key: name, waited });
  if (!waits) return undefined;
  const hint = settings.reentrant
    ? ". If this call is inside a run of that lock, create that one with reentrant: true"
    : "";
  throw new LockTimeoutError(`Cannot take lock ${show(name)}: it was still busy after ${timeout} ms${hint}`);
}
