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
} from "../support/checks.ts";
import { anyDuration, isNoTime, positiveDuration } from "../support/duration.ts";
import type { DisposeReason, Scope } from "./types.ts";

export type Computation = (this: unknown, ...args: unknown[]) => unknown;

/** Gives the milliseconds for which to keep a result. 0 means not at all. */
type TtlOf = (result: unknown, args: readonly unknown[]) => number;

/** `MemoizeOptions`, checked and parsed. */
export interface MemoSettings {
  readonly max?: number;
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

export function readSettings(options: object | undefined): MemoSettings {
  const given: Partial<MemoSettings> = readOptions("memoize", options, {
    max: count,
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
  // Evicting an entry and disposing of it both start from a list of the entries.
  const mustList = given.max || given.dispose;
  if (mustList && given.weak) refuse(true, "weak", "memoize", "false with max or dispose");
  return { ttl: Infinity, weak: !mustList, ...given };
}
