import type { Duration } from "../support/duration.ts";

/**
 * A value that is made when it is first asked for.
 *
 * @example
 * ```ts
 * import { type Lazy, lazy } from "oncely";
 *
 * const config: Lazy<Promise<string>> = lazy(async () => "production");
 * console.log(config.isReady, await config.get(), config.peek()); // false "production" "production"
 * ```
 */
export interface Lazy<T> extends AsyncDisposable {
  /** Returns the value, and runs the initialiser if that has not succeeded and is not under way. */
  get(): T;
  /** The value, unwrapped from any promise, if it is ready. */
  peek(): Awaited<T> | undefined;
  /** Whether it has its value. */
  readonly isReady: boolean;
  /** The latest attempt's signal. It aborts if that attempt times out, or is reset before it has finished. */
  readonly signal: AbortSignal;
  /** Resets it, then gives it a value or a promise of one. */
  set(value: T | Awaited<T>): void;
  /** Forgets its value and those of its dependants at once. The promise is for their disposal. */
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
  /** What errors call it. Default: the initialiser's name. */
  name?: string;
  /** How long an attempt may take, with its dependencies, before it fails with `TimeoutError`. Default: no limit. */
  timeout?: Duration;
  /** Lazy values to initialise first, or a function that returns them. A reset of one resets this. */
  dependsOn?: Needs | (() => Needs);
  /** Runs once for each value that leaves. Default: its own `Symbol.asyncDispose` or `Symbol.dispose`. */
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
