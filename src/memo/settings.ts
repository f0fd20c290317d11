import { atLeast, callable, check, count, flag, oneOf, readOptions, refuse } from "../support/checks.ts";
import { lifetime, span } from "../support/duration.ts";
import type { RunSource } from "./scope.ts";
import type { DisposeReason, MemoEvent } from "./types.ts";

export type Listener = (event: MemoEvent) => unknown;

/** `MemoizeOptions`, checked and parsed. */
export interface Settings {
  max?: number;
  ttl?: number;
  ttlResolution?: number;
  by?: "identity" | "value";
  key?: (...args: unknown[]) => unknown;
  length?: number;
  weak: boolean;
  track?: boolean;
  scope?: RunSource;
  dispose?: (value: unknown, args: unknown[], reason: DisposeReason) => unknown;
  onEvent?: Listener;
}

export function readSettings(options: object | undefined): Settings {
  const settings = readOptions("memoize", options, {
    max: count,
    ttl: lifetime,
    ttlResolution: span,
    by: oneOf("identity", "value"),
    key: callable,
    length: atLeast(0),
    weak: flag,
    track: flag,
    scope: check("made by createScope", (scope?: RunSource) => scope?.expose),
    dispose: callable,
    onEvent: callable,
  }) as Settings;
  // Evicting an entry and disposing of it both start from a list of the entries.
  const mustList = settings.max || settings.dispose;
  if (mustList && settings.weak) refuse(true, "weak", "memoize", "false with max or dispose");
  settings.weak ??= !mustList;
  return settings;
}
