import { isCausedBy } from "../core/causes.ts";
import { anything, callable, keyText, list, readOptions, show } from "../core/checks.ts";
import { now } from "../core/clock.ts";
import { refuseForeign } from "../core/copies.ts";
import { positiveDuration } from "../core/duration.ts";
import { CycleError, TimeoutError } from "../core/errors.ts";
import { Flight } from "../core/flight.ts";
import { logError } from "../core/log.ts";
import { shedContext } from "../core/shed-context.ts";
import { isThenable, within } from "../core/waiting.ts";
import { enlist, type Weak, weakly } from "../core/weak.ts";
import { type Attempt, createAttempt, disposeOf, disposeOfAll, type ResetAttempt } from "./attempt.ts";
import { Cancellation } from "./cancellation.ts";
import type { After, Dependencies, Lazy, LazyOptions } from "./types.ts";
import { reportIfUnhandled } from "./unhandled.ts";

/** The values whose initialisers or dependencies are running on the stack right now. */
const running: LazyValue[] = [];

class LazyValue implements Lazy<unknown> {
  readonly #initialise: () => unknown;
  readonly #name: string;
  readonly #timeout: number | undefined;
  readonly #dependsOn: unknown;
  readonly #dispose: (value: unknown) => unknown;
  /** Held weakly, so that a long-lived value does not keep its short-lived dependants. */
  readonly #dependants = new Set<Weak<LazyValue>>();
  #self: Weak<LazyValue> | undefined;
  #dependencies: LazyValue[] = [];
  #attempt: Attempt | undefined;
  /** The latest attempt's cancellation. Before any attempt, the one that the first will use. */
  #cancellation = new Cancellation();
  /** Whether `get` is known to return a promise, which it must still do after a `set`. */
  #isAsync: boolean;

  constructor(initialise: () => unknown, options: LazyOptions | undefined) {
    const action = "create a lazy value";
    const checks = { name: keyText, timeout: positiveDuration, dependsOn: anything, dispose: callable };
    const { name, timeout, dependsOn = [], dispose = disposeOf } = readOptions(action, options, checks);
    this.#initialise = callable(initialise, "the initialiser", action);
    this.#name = name ?? (initialise.name || "anonymous");
    this.#timeout = timeout;
    this.#dependsOn = typeof dependsOn === "function" ? dependsOn : readDependencies(dependsOn, action);
    this.#dispose = dispose;
    this.#isAsync = initialise.constructor.name === "AsyncFunction";
  }

  get isReady(): boolean {
    return !!this.#attempt && !this.#attempt.flight;
  }

  get signal(): AbortSignal {
    return this.#cancellation.signal;
  }

  peek(): unknown {
    return this.#attempt?.result;
  }

  get(): unknown {
    const attempt = this.#attempt;
    if (attempt && !attempt.flight) return attempt.value;
    if (running.length > 0) this.#refuseCycle(running, new Set());
    if (attempt) {
      attempt.isJoined = true;
      return attempt.flight?.join(() => this.#restart(attempt));
    }
    if (this.#cancellation.isUsed) this.#cancellation = new Cancellation();
    this.#cancellation.isUsed = true;
    const next = createAttempt(this.#cancellation);
    const made = this.#run(next, () => this.#start(next));
    return this.#keep(next, made);
  }

  set(value: unknown): void {
    const isSame = this.isReady && (value === this.peek() || value === this.#attempt?.value);
    if (isSame) return;
    this.#forgetAndDispose().catch((error) => this.#logDisposal(error));
    this.#attach();
    this.#isAsync = this.#wouldWait(new Set());
    const attempt = createAttempt(new Cancellation());
    Promise.resolve(this.#keep(attempt, value)).catch((error) => {
      if (!attempt.isJoined) this.#log("the promise that it was set to failed", error);
    });
  }

  reset(): Promise<void> {
    return reportIfUnhandled(this.#forgetAndDispose(), (error) => this.#logDisposal(error));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.reset();
  }

  #forgetAndDispose(): Promise<void> {
    const forgotten: ResetAttempt[] = [];
    this.#forget(forgotten);
    // Only now that all are forgotten, as a signal's listeners run at once and may ask for any of them.
    for (const { attempt } of forgotten) if (attempt.flight) attempt.cancellation.abort();
    return disposeOfAll(forgotten);
  }

  /** For an error that has no caller. */
  #log(what: string, error: unknown): void {
    logError(LazyValue, `Lazy value ${show(this.#name)}: ${what}`, error);
  }

  #logDisposal(error: unknown): void {
    this.#log("a dispose failed", error);
  }

  #restart(attempt: Attempt): unknown {
    if (this.#attempt === attempt) this.#attempt = undefined;
    return this.get();
  }

  /** Runs a step of an attempt. That may not be the latest, if it was reset while it waited for a dependency. */
  #run(attempt: Attempt, step: () => unknown): unknown {
    const latest = this.#cancellation;
    this.#cancellation = attempt.cancellation;
    running.push(this);
    try {
      return step();
    } finally {
      running.pop();
      this.#cancellation = latest;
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
    for (const dependency of this.#dependencies) dependency.#refuseCycle([...path, this], seen);
  }

  #findDependencies(): LazyValue[] {
    const dependsOn = this.#dependsOn;
    return readDependencies(
      typeof dependsOn === "function" ? dependsOn() : dependsOn,
      "initialise a lazy value",
    );
  }

  /** Whether this value, or one that it depends on, is known to come as a promise. */
  #wouldWait(seen: Set<LazyValue>): boolean {
    if (seen.has(this)) return false;
    seen.add(this);
    return this.#isAsync || this.#findDependencies().some((dependency) => dependency.#wouldWait(seen));
  }

  /** Asks each dependency to reset this value along with its own, in place of those that it had before. */
  #attach(): void {
    const dependencies = this.#findDependencies();
    if (this.#self) for (const old of this.#dependencies) old.#dependants.delete(this.#self);
    this.#dependencies = dependencies;
    for (const dependency of dependencies) {
      this.#self ??= weakly(this);
      enlist(dependency.#dependants, this.#self);
    }
  }

  #start(attempt: Attempt): unknown {
    this.#attach();
    const waits: PromiseLike<unknown>[] = [];
    // The caller gets the first failure, and then nobody waits for the other dependencies.
    const failWith = (first: unknown): never => {
      for (const wait of waits)
        wait.then(undefined, (error) => error === first || this.#log("a further dependency failed", error));
      throw first;
    };
    try {
      for (const dependency of this.#dependencies) {
        const value = dependency.get();
        if (isThenable(value)) waits.push(value);
      }
    } catch (error) {
      failWith(error);
    }
    const initialise = this.#initialise;
    if (waits.length === 0) return initialise();
    return Promise.all(waits).then(() => {
      // Nobody is waiting any more. Every attempt that gave up on a slow dependency gets here at once.
      if (attempt.timedOut) throw attempt.timedOut;
      return this.#run(attempt, initialise);
    }, failWith);
  }

  /** Makes an attempt the current one, given what its initialiser returned. Returns what `get` should. */
  #keep(attempt: Attempt, made: unknown): unknown {
    this.#attempt = attempt;
    if (!isThenable(made)) {
      attempt.value = this.#isAsync ? shedContext(Promise.resolve(made)) : made;
      attempt.result = made;
      return attempt.value;
    }
    this.#isAsync = true;
    const promise: Promise<unknown> = this.#limit(attempt, Promise.resolve(made)).then(
      (result) => {
        attempt.flight = undefined;
        attempt.result = result;
        shedContext(promise);
        return result;
      },
      (error) => {
        if (this.#attempt === attempt) this.#attempt = undefined;
        if (attempt.timedOut) attempt.cancellation.abort(error);
        throw error;
      },
    );
    attempt.value = promise;
    attempt.flight = new Flight(promise);
    return promise;
  }

  /** Fails `work` at the time limit, and disposes of a value that comes after it. */
  #limit(attempt: Attempt, work: Promise<unknown>): Promise<unknown> {
    const ms = this.#timeout;
    if (!ms) return work;
    return within(work, attempt.startedAt + ms - now(), () => {
      const onFailure = (error: unknown): void => {
        if (!isCausedBy(error, attempt.timedOut)) this.#log("an attempt failed after its timeout", error);
      };
      work.then(this.#dispose, onFailure).catch((error) => this.#logDisposal(error));
      attempt.timedOut = new TimeoutError(
        `Cannot initialise the lazy value ${show(this.#name)} within ${ms} ms`,
      );
      return attempt.timedOut;
    });
  }

  /** Forgets this value and its dependants, and lists their attempts, each dependant's before its dependency's. */
  #forget(forgotten: ResetAttempt[]): void {
    const attempt = this.#attempt;
    const dependants = [...this.#dependants];
    this.#attempt = undefined;
    this.#dependants.clear();
    for (const reference of dependants) {
      const dependant = reference.deref();
      if (dependant) dependant.#forget(forgotten);
    }
    if (attempt)
      forgotten.push({ attempt, dispose: this.#dispose, log: (error) => this.#logDisposal(error) });
  }
}

function readDependencies(given: unknown, action: string): LazyValue[] {
  return Array.from(list(given, "dependsOn", action), (dependency) =>
    dependency instanceof LazyValue
      ? dependency
      : refuseForeign(dependency, "each of dependsOn", action, "a lazy value"),
  );
}

/**
 * Creates a lazy value, or singleton, such as a database connection. It is initialised once in this process, at the
 * first `get()`, however many callers race. A failure is not kept, so the next `get()` tries again.
 *
 * @param initialise Makes the value. If it or a dependency is async, `get()` returns a promise.
 * @param options `dependsOn`, `dispose`, `name` and `timeout`, which by default has no limit.
 *
 * @example
 * ```ts
 * import { lazy } from "oncely";
 *
 * const connect = async () => ({ close: () => console.log("closed") }); // Your database driver.
 * const db = lazy(connect, { timeout: "5s", dispose: (client) => client.close() });
 *
 * const [first, second] = await Promise.all([db.get(), db.get()]); // One connection.
 * console.log(first === second); // true
 * await db.reset(); // closed
 * ```
 */
export function lazy<
  T,
  const Needs extends Dependencies = T extends PromiseLike<unknown> ? Dependencies : [],
>(initialise: () => T, options?: LazyOptions<Awaited<T>, Needs>): Lazy<After<Needs, T>> {
  return new LazyValue(initialise, options as LazyOptions) as Lazy<After<Needs, T>>;
}
