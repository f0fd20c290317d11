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
import { lifetime, span } from "../support/duration.ts";
import type { DisposeReason, Scope } from "./types.ts";

export type Computation = (this: unknown, ...args: unknown[]) => unknown;

/** Gives the milliseconds for which to keep a result. 0 means not at all. */
export type TtlOf = (result: unknown, args: readonly unknown[]) => number;

/** `MemoizeOptions`, checked and parsed. Every field is present, so that the hit path meets one layout. */
export interface Settings {
  readonly max: number | undefined;
  readonly ttl: number | TtlOf;
  readonly ttlResolution: number;
  readonly timeout: number;
  readonly byValue: boolean;
  readonly key: Computation | undefined;
  readonly length: number | undefined;
  readonly weak: boolean;
  readonly track: boolean;
  readonly scope: Scope | undefined;
  readonly dispose:
    | ((value: unknown, args: readonly unknown[], reason: DisposeReason) => unknown)
    | undefined;
  readonly onEvent: ((event: object) => unknown) | undefined;
}

const ttlOption: Check<number | TtlOf> = (option, name, action) => {
  if (typeof option !== "function") return lifetime(option, name, action);
  return (result, args) => {
    const ttl = option(result, ...args);
    return typeof ttl === "number" && ttl <= 0 ? 0 : span(ttl, "what ttl returns", action);
  };
};

export function readSettings(options: object | undefined): Settings {
  const given: Partial<Settings> & { by?: string } = readOptions("memoize", options, {
    max: count,
    ttl: ttlOption,
    ttlResolution: span,
    timeout: lifetime,
    by: oneOf("identity", "value"),
    key: callable,
    length: atLeast(0),
    weak: flag,
    track: flag,
    scope: check<Scope>("made by createScope", (scope?: { memoInRun?: unknown }) => scope?.memoInRun),
    dispose: callable,
    onEvent: callable,
  });
  // Evicting an entry and disposing of it both start from a list of the entries.
  const mustList = !!(given.max || given.dispose);
  if (mustList && given.weak) refuse(true, "weak", "memoize", "false with max or dispose");
  return {
    max: given.max,
    ttl: given.ttl ?? Infinity,
    ttlResolution: given.ttlResolution ?? 0,
    timeout: given.timeout ?? Infinity,
    byValue: given.by === "value",
    key: given.key,
    length: given.length,
    weak: given.weak ?? !mustList,
    track: given.track ?? false,
    scope: given.scope,
    dispose: given.dispose,
    onEvent: given.onEvent,
  };
}

/** Whether a call's keys are simply its arguments. */
export function keysAreArguments({ key, byValue, length }: Settings): boolean {
  return !key && !byValue && length === undefined;
}
