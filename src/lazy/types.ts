import type { Duration } from "../core/duration.ts";

/**
 * A value that is initialised once, on first use, from `lazy`. `await using` resets it and disposes of the value.
 *
 * @example
 * ```ts
 * import { type Lazy, lazy } from "oncely";
 *
 * const config: Lazy<Promise<string>> = lazy(async () => "production");
 * console.log(config.isReady, await config.get(), config.peek()); // false production production
 * ```
 */
export interface Lazy<T> extends AsyncDisposable {
  /**
   * Returns the value, and runs the initialiser first if need be. It is a promise if the initialiser or a dependency
   * is async. The initialiser's error is passed on and not kept, so the next call tries again.
   *
   * @throws {TimeoutError} If initialising takes longer than `timeout`.
   * @throws {CycleError} If the value depends on itself.
   */
  get(): T;
  /** Returns the value itself, never a promise, or `undefined` if it is not ready. It does not initialise. */
  peek(): Awaited<T> | undefined;
  /** Whether the value is there. False while an async initialiser is still running. */
  readonly isReady: boolean;
  /**
   * A signal for the initialiser to pass on. It aborts if the latest attempt times out, or is reset before it has
   * finished. Read it before the initialiser's first `await`, as a newer attempt may begin after that.
   */
  readonly signal: AbortSignal;
  /**
   * Replaces the value without running the initialiser, as for a test. It resets first, dependants included. If the
   * initialiser returns a promise without being an `async` function, give a promise. An error from `dispose` is logged.
   */
  set(value: T | Awaited<T>): void;
  /**
   * Forgets the value and those that depend on it, so that the next `get` initialises again. Resolves once they are
   * disposed of, dependants first, and rejects with the first error from `dispose`. Any other is logged, and so is
   * that one if nobody awaits the reset.
   */
  reset(): Promise<void>;
}

/**
 * The options of `lazy`.
 *
 * @example
 * ```ts
 * import { type LazyOptions, lazy } from "oncely";
 *
 * const options: LazyOptions<string> = { name: "token", timeout: "5s" };
 * console.log(await lazy(async () => "secret", options).get());
 * ```
 */
export interface LazyOptions<Value = unknown, Needs extends Dependencies = Dependencies> {
  /** What error messages call this value. Default: the name of the initialiser function. */
  name?: string;
  /**
   * How long initialising may take, dependencies included, before `get` rejects with `TimeoutError`. Default: no
   * limit.
   */
  timeout?: Duration;
  /** Lazy values to initialise first, or a function that returns them. Resetting one resets this. Default: none. */
  dependsOn?: Needs | (() => Needs);
  /**
   * Cleans up a value that is reset or replaced, or comes after the `timeout`, as by closing a connection.
   * Default: the value's own `Symbol.asyncDispose` or `Symbol.dispose`.
   */
  dispose?: (value: Value) => unknown;
}

export type Dependencies = readonly Lazy<unknown>[];

/** The promise that a dependency gives, if any. One that gives `any` is not taken to give a promise. */
type Pending<Need> = Need extends { get(): infer T }
  ? 0 extends 1 & T
    ? never
    : Extract<T, PromiseLike<unknown>>
  : never;

/** `T`, as a promise if there is a dependency to wait for. */
export type After<Needs extends Dependencies, T> = [Pending<Needs[number]>] extends [never]
  ? T
  : Promise<Awaited<T>>;
