import {
  atLeast,
  type Check,
  callable,
  check,
  count,
  flag,
  oneOf,
  readOptions,
  refuse,
} from "../core/checks.ts";
import { anyDuration, isNoTime, positiveDuration } from "../core/duration.ts";
import type { DisposeReason, Scope } from "./types.ts";

export type Computation = (this: unknown, ...args: unknown[]) => unknown;

/** Gives the milliseconds for which to keep a result. 0 means not at all. */
type TtlOf = (result: unknown, args: readonly unknown[]) => number;

/** `MemoizeOptions`, checked and parsed. */
export interface MemoSettings {
  /** It is never `Infinity`, which goes to `generation` instead. */
  readonly max?: number;
  /** Without `max`, how many entries a table takes before the one before it is evicted. */
  readonly generation: number;
  readonly ttl: number | TtlOf;
  readonly ttlResolution?: number;
  readonly timeout?: number;
  readonly by?: "identity" | "value";
  readonly key?: Computation;
  readonly length?: number;
  readonly weak: boolean;
  readonly track?: boolean;
  readonly scope?: Scope;
  readonly dispose?: (value: unknown, args: readonly unknown[], reason: DisposeReason) => unknown;
  readonly onEvent?: (event: object) => unknown;
}

const ttlOption: Check<number | TtlOf> = (option, name, action) => {
  if (typeof option !== "function") return positiveDuration(option, name, action);
  return (result, args) => {
    const ttl = option(result, ...args);
    return isNoTime(ttl) ? 0 : anyDuration(ttl, "what ttl returns", action);
  };
};

const GENERATION_SIZE = 100_000;

export function readSettings(options: object | undefined): MemoSettings {
  const given: Partial<MemoSettings> = readOptions("memoize", options, {
    max: (max, name, action) => (max === Infinity ? max : count(max, name, action)),
    ttl: ttlOption,
    ttlResolution: anyDuration,
    timeout: positiveDuration,
    by: oneOf("identity", "value"),
    key: callable,
    length: atLeast(0),
    weak: flag,
    track: flag,
    scope: check<Scope>("made by createScope", (scope?: Scope & { expose?: unknown }) => scope?.expose),
    dispose: callable,
    onEvent: callable,
  });
  const keepsAll = given.max === Infinity;
  const max = keepsAll ? undefined : given.max;
  // Evicting an entry and disposing of it both start from a list of the entries.
  const mustList = max || given.dispose;
  if (mustList && given.weak) refuse(true, "weak", "memoize", "false with max or dispose");
  const { ttl = Infinity, ttlResolution, timeout, by, key, length, weak = !mustList } = given;
  const { track, scope, dispose, onEvent } = given;
  const generation = keepsAll ? Infinity : GENERATION_SIZE;
  // Written out, as V8 gives each spread copy a layout of its own, which slows every call that reads it.
  return {
    max,
    generation,
    ttl,
    ttlResolution,
    timeout,
    by,
    key,
    length,
    weak,
    track,
    scope,
    dispose,
    onEvent,
  };
}
