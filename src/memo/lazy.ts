import { anything, callable, keyText, list, readOptions, refuse, show } from "../support/checks.ts";
import { type Cancel, now, schedule } from "../support/clock.ts";
import { lifetime } from "../support/duration.ts";
import { CycleError, TimeoutError } from "../support/errors.ts";
import { Flight } from "../support/flight.ts";
import { ignore, isThenable } from "../support/waiting.ts";
import type { After, Dependencies, Lazy, LazyOptions } from "./lazy-types.ts";
import { enlist, type Weak, weakly } from "./weak.ts";

/** One attempt at a value. It is ready once it has no flight. */
interface Attempt {
  /** What `get` returns. */
  value: unknown;
  result: unknown;
  flight?: Flight<unknown>;
}

/** The values whose initialisers or dependencies are running on the stack right now. */
const running: LazyValue[] = [];

function disposeOf(value: unknown): unknown {
  const own = value as Partial<AsyncDisposable & Disposable> | undefined;
  const disposer = own?.[Symbol.asyncDispose] ?? own?.[Symbol.dispose];
  // Node before 20.4 has neither symbol, so there this may be data under the key "undefined".
  return typeof disposer === "function" ? disposer.call(value) : undefined;
}

class LazyValue implements Lazy<unknown> {
  readonly #initialise: () => unknown;
  readonly #name: string;
  readonly #timeout: number | undefined;
  readonly #dependsOn: unknown;
  readonly #dispose: (value: unknown) => unknown;
  /** Held weakly, so that a long-lived value does not keep its short-lived dependants. */
  readonly #dependants = new Set<Weak<LazyValue>>();
  #self: Weak<LazyValue> | undefined;
  #needs: LazyValue[] = [];
  #attempt: Attempt | undefined;
  /** Whether `get` is known to return a promise, which it must still do after a `set`. */
  #isAsync: boolean;

  constructor(initialise: () => unknown, options: LazyOptions | undefined) {
    const action = "create a lazy value";
    const checks = { name: keyText, timeout: lifetime, dependsOn: anything, dispose: callable };
    const { name, timeout, dependsOn = [], dispose = disposeOf } = readOptions(action, options, checks);
    this.#initialise = callable(initialise, "the initialiser", action);
    this.#name = name ?? (initialise.name || "anonymous");
    this.#timeout = timeout;
    this.#dependsOn = typeof dependsOn === "function" ? dependsOn : readNeeds(dependsOn, action);
    this.#dispose = dispose;
    this.#isAsync = initialise.constructor.name === "AsyncFunction";
  }

  get isReady(): boolean {
    return !!this.#attempt && !this.#attempt.flight;
  }

  peek(): unknown {
    return this.#attempt?.result;
  }

  get(): unknown {
    const attempt = this.#attempt;
    if (attempt && !attempt.flight) return attempt.value;
    if (running.length > 0) this.#refuseCycle(running, new Set());
    if (attempt?.flight?.hasVanished) this.#attempt = undefined;
    else if (attempt) return attempt.flight?.join(() => this.get());
    const began = now();
    return this.#keep(
      this.#run(() => this.#start()),
      began,
    );
  }

  set(value: unknown): void {
    const isSame = this.isReady && (value === this.peek() || value === this.#attempt?.value);
    if (isSame) return;
    this.reset();
    this.#attach();
    this.#isAsync = this.#wouldWait(new Set());
    Promise.resolve(this.#keep(value)).catch(ignore);
  }

  reset(): Promise<void> {
    const disposals: (() => unknown)[] = [];
    this.#forget(disposals);
    const done = (async () => {
      const errors: unknown[] = [];
      for (const dispose of disposals) {
        try {
          await dispose();
        } catch (error) {
          errors.push(error);
        }
      }
      if (errors.length > 0) throw errors[0];
    })();
    done.catch(ignore);
    return done;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.reset();
  }

  #run(work: () => unknown): unknown {
    running.push(this);
    try {
      return work();
    } finally {
      running.pop();
    }
  }

  /** Throws if waiting for this value would mean waiting for one on the stack. */
  #refuseCycle(path: LazyValue[], seen: Set<LazyValue>): void {
    if (running.includes(this)) {
      const names = [...path.slice(running.indexOf(this)), this].map((value) => value.#name);
      throw new CycleError(`Cannot initialise a lazy value that depends on itself: ${names.join(" -> ")}`);
    }
    if (!this.#attempt?.flight || seen.has(this)) return;
    seen.add(this);
    for (const need of this.#needs) need.#refuseCycle([...path, this], seen);
  }

  #findNeeds(): LazyValue[] {
    const dependsOn = this.#dependsOn;
    return readNeeds(typeof dependsOn === "function" ? dependsOn() : dependsOn, "initialise a lazy value");
  }

  /** Whether this value, or one that it depends on, is known to come as a promise. */
  #wouldWait(seen: Set<LazyValue>): boolean {
    if (seen.has(this)) return false;
    seen.add(this);
    return this.#isAsync || this.#findNeeds().some((need) => need.#wouldWait(seen));
  }

  /** Asks each dependency to reset this value along with its own. */
  #attach(): void {
    this.#needs = this.#findNeeds();
    for (const need of this.#needs) {
      this.#self ??= weakly(this);
      enlist(need.#dependants, this.#self);
    }
  }

  #start(): unknown {
    this.#attach();
    const waits: Promise<unknown>[] = [];
    for (const need of this.#needs) {
      const value = need.get();
      if (!isThenable(value)) continue;
      waits.push(value as Promise<unknown>);
      // If a later dependency throws, nobody will wait for this one.
      value.then(undefined, ignore);
    }
    const initialise = this.#initialise;
    return waits.length > 0 ? Promise.all(waits).then(() => this.#run(initialise)) : initialise();
  }

  #keep(made: unknown, began = now()): unknown {
    if (!isThenable(made)) {
      this.#attempt = { value: this.#isAsync ? Promise.resolve(made) : made, result: made };
      return this.#attempt.value;
    }
    this.#isAsync = true;
    const promise = this.#limit(Promise.resolve(made), began).then(
      (result) => {
        attempt.flight = undefined;
        attempt.result = result;
        return result;
      },
      (error) => {
        if (this.#attempt === attempt) this.#attempt = undefined;
        throw error;
      },
    );
    const attempt: Attempt = { value: promise, result: undefined, flight: new Flight(promise) };
    this.#attempt = attempt;
    return promise;
  }

  /** Fails `work` at the time limit, and disposes of a value that comes after it. */
  #limit(work: Promise<unknown>, began: number): Promise<unknown> {
    const ms = this.#timeout;
    if (!ms) return work;
    return new Promise((resolve, reject) => {
      let cancel: Cancel = ignore;
      const giveUp = (): void => {
        reject(new TimeoutError(`Cannot initialise the lazy value ${show(this.#name)} within ${ms} ms`));
        work.then(this.#dispose).catch(ignore);
      };
      try {
        cancel = schedule(began + ms - now(), giveUp, true);
      } catch {
        // Module scope in workerd has no timers.
      }
      work.then(resolve, reject).then(cancel);
    });
  }

  /** Forgets this value and its dependants, and lists their disposals, each dependant's before its dependency's. */
  #forget(disposals: (() => unknown)[]): void {
    const attempt = this.#attempt;
    const dependants = [...this.#dependants];
    this.#attempt = undefined;
    this.#dependants.clear();
    for (const reference of dependants) {
      const dependant = reference.deref();
      if (dependant) dependant.#forget(disposals);
    }
    if (!attempt) return;
    const dispose = this.#dispose;
    const { flight, result } = attempt;
    // A flight that fails or vanishes leaves nothing to dispose of.
    disposals.push(() =>
      flight ? flight.join(() => Promise.reject()).then(dispose, ignore) : dispose(result),
    );
  }
}

function readNeeds(given: unknown, action: string): LazyValue[] {
  return Array.from(list(given, "dependsOn", action), (need) =>
    need instanceof LazyValue ? need : refuse(need, "each of dependsOn", action, "a lazy value"),
  );
}

/**
 * Makes a value that is initialised once, when it is first asked for, however many callers race. A failure
 * is not kept. With an async initialiser or dependency, `get` returns a promise.
 *
 * @example
 * ```ts
 * import { lazy } from "oncely";
 *
 * const config = lazy(() => ({ url: "db.internal" }));
 * const db = lazy(async () => `connected to ${config.get().url}`, { dependsOn: [config], timeout: "5s" });
 * console.log(await db.get());
 * await config.reset();
 * console.log(db.isReady); // false
 * ```
 */
export function lazy<
  T,
  const Needs extends Dependencies = T extends PromiseLike<unknown> ? Dependencies : [],
>(initialise: () => T, options?: LazyOptions<Awaited<T>, Needs>): Lazy<After<Needs, T>> {
  return new LazyValue(initialise, options as LazyOptions) as Lazy<After<Needs, T>>;
}
